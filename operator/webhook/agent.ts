/** What a pod with Vault Agent's annotations needs beyond what every pod gets. */
import { posix } from 'node:path';
import type { V1Container, V1EnvVar, V1PodSpec, V1VolumeMount } from '@kubernetes/client-node';
import { AGENT_PREFIX, type AgentSettings, ignored } from '../../common/annotations/agent.js';
import { AnnotationError, type Annotations, pathBelow } from '../../common/annotations/files.js';
import { INJECTION_ANNOTATIONS, type PodSettings } from '../../common/annotations/index.js';
import { member } from '../../common/json.js';
import { LOG_LEVELS } from '../../common/logger.js';
import { TEMPLATES_DIR } from '../../common/pod.js';
import { SECRETS_VOLUME } from './sidecar.js';
import { amountOf, portsFor, type Resources, resourcesFor } from './tuning.js';

/** Vault's injector adds a volume of this name, and some pods mount a file from it themselves. */
const AGENT_VOLUME = 'vault-secrets';
/** A limit that suits Vault Agent may be too low for Node.js to start in. */
const LEAST_MEMORY = '128Mi';

const { cpuRequest, cpuLimit, memoryRequest, memoryLimit, proxyPort } = INJECTION_ANNOTATIONS;
/** Limits come first: a request is checked against its limit. */
const EQUIVALENTS = {
  'agent-limits-cpu': cpuLimit,
  'agent-limits-mem': memoryLimit,
  'agent-requests-cpu': cpuRequest,
  'agent-requests-mem': memoryRequest,
  'agent-cache-listener-port': proxyPort,
};

export interface AgentTuning {
  /** The pod's own, and Keyturn's equivalents of Vault Agent's. */
  readonly annotations: Annotations;
  readonly env: readonly V1EnvVar[];
  readonly warnings: readonly string[];
}

/** A value that Keyturn would refuse in its own annotation only gives a warning here. */
export function tuneForAgent(
  own: Annotations,
  agent: AgentSettings | undefined,
  resources: Resources,
): AgentTuning {
  if (!agent) return { annotations: own, env: [], warnings: [] };
  const warnings = [...agent.warnings];
  let annotations = own;
  for (const [name, equivalent] of Object.entries(EQUIVALENTS)) {
    const value = member(agent.tuning, name);
    if (!value || equivalent in own) continue;
    const candidate = { ...annotations, [equivalent]: value };
    try {
      resourcesFor(candidate, resources);
      if (equivalent === proxyPort) portsFor(candidate, []);
      if (equivalent === memoryLimit && amountOf(value) < amountOf(LEAST_MEMORY)) {
        throw new AnnotationError(equivalent, `the sidecar needs at least ${LEAST_MEMORY}`);
      }
      annotations = candidate;
    } catch (error) {
      if (!(error instanceof AnnotationError)) throw error;
      warnings.push(ignored(name, error.problem));
    }
  }

  const env: V1EnvVar[] = [
    { name: 'HOST_IP', valueFrom: { fieldRef: { fieldPath: 'status.hostIP' } } },
  ];
  const asked = agent.tuning['log-level']?.toLowerCase().replace(/^trace$/, 'debug');
  const level = LOG_LEVELS.find((known) => known === asked);
  if (level) env.push({ name: 'KEYTURN_LOG_LEVEL', value: level });
  else if (asked) warnings.push(ignored('log-level', 'expected trace, debug, info, warn or error'));
  return { annotations, env, warnings };
}

/** Init containers always get the files, as they do from Vault's injector. */
export function getsFiles(name: string, spec: V1PodSpec, agent?: AgentSettings): boolean {
  return (
    agent?.containers?.includes(name) !== false || !spec.containers.some((c) => c.name === name)
  );
}

/** Where a container would have Vault Agent's files. */
export function agentMounts(agent: AgentSettings | undefined): V1VolumeMount[] {
  return (agent?.folders ?? []).map(({ mountPath, subPath }) => ({
    name: SECRETS_VOLUME,
    mountPath,
    subPath: subPath || undefined,
    readOnly: true,
  }));
}

/** The mount, with Keyturn's volume in place of the one that Vault's injector would have added. */
export function redirected(
  mount: V1VolumeMount,
  { volumes = [] }: V1PodSpec,
  agent: AgentSettings | undefined,
): V1VolumeMount {
  const isAgents = mount.name === AGENT_VOLUME && !volumes.some(({ name }) => name === mount.name);
  return agent && isAgents ? { ...mount, name: SECRETS_VOLUME, readOnly: true } : mount;
}

/** The sidecar borrows only the volumes that hold a template, and cannot write to them. */
export function templateMounts(
  { secrets, agent }: PodSettings,
  apps: readonly V1Container[],
): V1VolumeMount[] {
  const lent = apps.find(({ name }) => name === agent?.templatesFrom)?.volumeMounts ?? [];
  const needed = secrets
    .filter((file) => 'templatePath' in file)
    .map(({ annotation, templatePath }) => {
      const [innermost] = lent
        .filter(
          ({ mountPath }) => pathBelow(posix.resolve('/', mountPath), templatePath) !== undefined,
        )
        .sort((a, b) => b.mountPath.length - a.mountPath.length);
      if (innermost) return innermost;
      const remedy = `name a container that mounts it in ${AGENT_PREFIX}agent-copy-volume-mounts`;
      throw new AnnotationError(annotation, `the sidecar cannot see this file; ${remedy}`);
    });
  return [...new Set(needed)].map(({ name, subPath, mountPath }) => ({
    name,
    subPath,
    mountPath: TEMPLATES_DIR + posix.resolve('/', mountPath),
    readOnly: true,
  }));
}
