/**
 * Decides the JSON Patch for a pod. It looks nothing up and stores nothing, so a dry run is safe.
 * The API server may ask again about a pod that has been patched, and then only what is missing
 * is added.
 */
import type {
  V1Container,
  V1EnvVar,
  V1Pod,
  V1PodSpec,
  V1VolumeMount,
} from '@kubernetes/client-node';
import { AGENT_STATUS } from '../../common/annotations/agent.js';
import {
  AnnotationError,
  type Annotations,
  INJECTION_ANNOTATIONS,
} from '../../common/annotations/index.js';
import { parseAnnotations, STORE_ANNOTATION } from '../../common/annotations/index.js';
import { SECRETS_DIR } from '../../common/pod.js';
import { parseAnnotated } from '../../common/template/index.js';
import { agentMounts, getsFiles, redirected, templateMounts, tuneForAgent } from './agent.js';
import { rewrapAccess } from './rewrap-volumes.js';
import { annotationsVariable, IDENTITY_VOLUME, SECRETS_VOLUME, SIDECAR_NAME } from './sidecar.js';
import { sidecarContainer, type SidecarDefaults, VOLUMES } from './sidecar.js';
import { portsFor, resourcesFor } from './tuning.js';
import { isSignalled, userFor } from './user.js';

export interface PatchOperation {
  readonly op: 'add' | 'replace';
  readonly path: string;
  readonly value: unknown;
}

const SHARE_PROCESSES: PatchOperation = {
  op: 'add',
  path: '/spec/shareProcessNamespace',
  value: true,
};

const MESH_PROXIES = ['istio-proxy', 'linkerd-proxy'];
const MESH_CONTAINERS = [
  ...MESH_PROXIES,
  'istio-init',
  'istio-validation',
  'linkerd-init',
  'linkerd-network-validator',
];
const MESH_BYPASS = [
  'traffic.sidecar.istio.io/excludeOutboundPorts',
  'config.linkerd.io/skip-outbound-ports',
];

/** Empty for a pod that did not opt in. Throws an AnnotationError to refuse the pod. */
export function inject(
  pod: V1Pod,
  defaults: SidecarDefaults,
  ca: string,
  warn: (warning: string) => void = () => undefined,
): PatchOperation[] {
  const { spec, metadata: { annotations = {} } = {} } = pod;
  if (!spec) return [];
  const { containers, initContainers = [] } = spec;
  const injectedAt = findSidecar(spec);
  const hasRealAgent = annotations[AGENT_STATUS] === 'injected' && injectedAt < 0;
  const agentStore = hasRealAgent ? undefined : defaults.vaultAgentStore;
  // First, because it limits the size of all that is parsed below.
  const variable = annotationsVariable(annotations, agentStore);
  const settings = parseAnnotations(annotations, agentStore);
  if (!settings) return [];
  const { secrets, agent } = settings;
  for (const file of secrets) if ('template' in file) parseAnnotated(file);
  const tuned = tuneForAgent(annotations, agent, defaults.resources);
  checkFit(spec, injectedAt >= 0, secrets.some(isSignalled));

  const isApp = ({ name }: V1Container): boolean =>
    name !== SIDECAR_NAME && !MESH_CONTAINERS.includes(name);
  const apps = [...containers, ...initContainers].filter(isApp);
  const ports = portsFor(tuned.annotations, apps);
  // A mesh captures traffic before its proxy is up. So we start after it, or go around it.
  const meshAt = initContainers.findLastIndex(
    ({ name, restartPolicy }) => MESH_PROXIES.includes(name) && restartPolicy === 'Always',
  );
  const bypass = meshAt < 0 ? meshBypass(annotations, new URL(defaults.engineUrl).port) : {};

  // Vault's injector then leaves the pod alone, and a RotationPolicy sees that it has a sidecar.
  const status: Annotations = agent
    ? { [AGENT_STATUS]: 'injected', [STORE_ANNOTATION]: settings.store }
    : {};
  const mounts = [
    { name: SECRETS_VOLUME, mountPath: SECRETS_DIR, readOnly: true },
    ...agentMounts(agent),
  ];
  const sharing = secrets.some(isSignalled) || agent?.sharesProcesses;
  const connectApp = (app: V1Container, path: string): PatchOperation[] => {
    const volumeMounts = app.volumeMounts?.map((mount) => redirected(mount, spec, agent));
    const wanted = getsFiles(app.name, spec, agent) ? mounts : [];
    return [
      ...(volumeMounts?.some((mount, index) => mount !== app.volumeMounts?.[index])
        ? [{ op: 'replace', path: `${path}/volumeMounts`, value: volumeMounts } as const]
        : []),
      ...connect({ ...app, volumeMounts }, path, ports.proxy, wanted),
    ];
  };

  const patch = [
    ...annotate(annotations, { [INJECTION_ANNOTATIONS.engineCa]: ca, ...bypass, ...status }),
    ...(sharing && !spec.shareProcessNamespace && !spec.hostPID ? [SHARE_PROCESSES] : []),
    ...Object.entries({ containers, initContainers }).flatMap(([list, members]) =>
      members.flatMap((app, index) =>
        isApp(app) ? connectApp(app, `/spec/${list}/${index}`) : [],
      ),
    ),
  ];
  if (injectedAt >= 0) return [...patch, ...refresh(initContainers, injectedAt, variable)];

  const resources = resourcesFor(tuned.annotations, defaults.resources);
  const rewrap = rewrapAccess(settings.rewrapVolumes, apps);
  const user = userFor(settings, spec, apps[0], rewrap);
  const plan = { env: [variable, ...tuned.env], templateMounts: templateMounts(settings, apps) };
  const sidecar = sidecarContainer(spec, { ...plan, user, ports, resources, rewrap }, defaults);
  for (const warning of [...tuned.warnings, ...user.warnings]) warn(warning);
  const pullSecrets = defaults.imagePullSecrets
    .filter((name) => !spec.imagePullSecrets?.some((secret) => secret.name === name))
    .map((name) => ({ name }));
  return [
    ...patch,
    ...insert('/spec/volumes', spec.volumes, VOLUMES),
    ...insert('/spec/imagePullSecrets', spec.imagePullSecrets, pullSecrets),
    // Last, because it shifts the indexes that the operations above use.
    ...insert('/spec/initContainers', spec.initContainers, [sidecar], meshAt + 1),
  ];
}

function findSidecar({ initContainers = [], volumes = [] }: V1PodSpec): number {
  if (!volumes.some(({ name }) => name === IDENTITY_VOLUME)) return -1;
  return initContainers.findIndex(({ name }) => name === SIDECAR_NAME);
}

function checkFit(spec: V1PodSpec, injected: boolean, signals: boolean): void {
  const refuse = (problem: string): never => {
    throw new AnnotationError(STORE_ANNOTATION, problem);
  };
  if (spec.hostNetwork) {
    refuse(
      "a pod with hostNetwork cannot have the sidecar: all on the node could use the pod's access",
    );
  }
  if (spec.hostPID && signals) {
    refuse('a pod with hostPID cannot ask for a signal: it would reach other pods too');
  }
  const all = [...spec.containers, ...(spec.initContainers ?? [])];
  // With the sidecar's identity, a container could report a rewrap that never happened.
  const holder = all.find(
    ({ name, volumeMounts }) =>
      name !== SIDECAR_NAME && volumeMounts?.some((mount) => mount.name === IDENTITY_VOLUME),
  );
  if (holder) refuse(`only the sidecar may mount ${IDENTITY_VOLUME}, and ${holder.name} does`);
  if (injected) return;
  const taken = [
    ...all.filter(({ name }) => name === SIDECAR_NAME),
    ...(spec.volumes ?? []).filter(({ name }) => VOLUMES.some((ours) => ours.name === name)),
  ];
  if (taken[0]) refuse(`the name ${taken[0].name} is needed for the sidecar`);
}

function meshBypass(annotations: Annotations, port: string): Annotations {
  return Object.fromEntries(
    MESH_BYPASS.map((name) => {
      const listed = annotations[name]?.split(',').map((each) => each.trim()) ?? [];
      return [name, [...new Set([...listed, port])].filter(Boolean).join(',')];
    }),
  );
}

function annotate(present: Annotations, wanted: Annotations): PatchOperation[] {
  return Object.entries(wanted)
    .filter(([name, value]) => present[name] !== value)
    .map(([name, value]) => ({
      op: 'add',
      path: `/metadata/annotations/${name.replace('/', '~1')}`,
      value,
    }));
}

/** Gives one of the app's containers the files and the API's address. */
function connect(
  { name: app, volumeMounts, env }: V1Container,
  path: string,
  port: number,
  mounts: readonly V1VolumeMount[],
): PatchOperation[] {
  const address = { name: 'VAULT_ADDR', value: `http://127.0.0.1:${port}` };
  const missing = mounts.filter(({ mountPath }) => {
    const there = volumeMounts?.find((mount) =>
      [mountPath, `${mountPath}/`].includes(mount.mountPath),
    );
    if (!there || there.name === SECRETS_VOLUME) return !there;
    const problem = `the container ${app} mounts another volume at ${mountPath}`;
    throw new AnnotationError(STORE_ANNOTATION, problem);
  });
  const hasAddress = env?.some(({ name }) => name === address.name);
  return [
    ...insert(`${path}/volumeMounts`, volumeMounts, missing),
    // First, so that the app's own variables can refer to it.
    ...insert(`${path}/env`, env, hasAddress ? [] : [address], 0),
  ];
}

/** A copy of an injected pod may have other annotations. What other webhooks changed is kept. */
function refresh(all: readonly V1Container[], at: number, value: V1EnvVar): PatchOperation[] {
  return (all[at]?.env ?? []).flatMap((variable, index) =>
    variable.name === value.name && variable.value !== value.value
      ? [{ op: 'replace', path: `/spec/initContainers/${at}/env/${index}`, value }]
      : [],
  );
}

function insert(
  path: string,
  present: readonly unknown[] | undefined,
  values: readonly unknown[],
  at = present?.length ?? 0,
): PatchOperation[] {
  if (values.length === 0) return [];
  if (!present) return [{ op: 'add', path, value: values }];
  return values.map((value, index) => ({ op: 'add', path: `${path}/${at + index}`, value }));
}
