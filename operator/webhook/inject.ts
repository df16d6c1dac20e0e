/**
 * Decides the JSON Patch for a pod. It looks nothing up and stores nothing, so a dry run is safe.
 * The API server may ask again about a pod that has been patched, and then only what is missing
 * is added.
 */
import type { V1Container, V1Pod, V1PodSpec } from '@kubernetes/client-node';
import {
  AnnotationError,
  type Annotations,
  INJECTION_ANNOTATIONS,
} from '../../common/annotations.js';
import { parseAnnotations, STORE_ANNOTATION } from '../../common/annotations.js';
import { SECRETS_DIR } from '../../common/pod.js';
import { rewrapAccess } from './rewrap-volumes.js';
import { annotationsVariable, IDENTITY_VOLUME, SECRETS_VOLUME, SIDECAR_NAME } from './sidecar.js';
import { sidecarContainer, type SidecarDefaults, VOLUMES } from './sidecar.js';
import { portsFor, resourcesFor } from './tuning.js';

export interface PatchOperation {
  readonly op: 'add' | 'replace';
  readonly path: string;
  readonly value: unknown;
}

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
export function inject(pod: V1Pod, defaults: SidecarDefaults, ca: string): PatchOperation[] {
  const { spec, metadata: { annotations = {} } = {} } = pod;
  const settings = parseAnnotations(annotations);
  if (!settings || !spec) return [];
  const { containers, initContainers = [] } = spec;
  const injectedAt = findSidecar(spec);
  checkFit(spec, injectedAt >= 0);

  const isApp = ({ name }: V1Container): boolean =>
    name !== SIDECAR_NAME && !MESH_CONTAINERS.includes(name);
  const apps = [...containers, ...initContainers].filter(isApp);
  const ports = portsFor(annotations, apps);
  // A mesh captures traffic before its proxy is up. So we start after it, or go around it.
  const meshAt = initContainers.findLastIndex(
    ({ name, restartPolicy }) => MESH_PROXIES.includes(name) && restartPolicy === 'Always',
  );
  const bypass = meshAt < 0 ? meshBypass(annotations, new URL(defaults.engineUrl).port) : {};

  const patch = [
    ...annotate(annotations, { [INJECTION_ANNOTATIONS.engineCa]: ca, ...bypass }),
    ...Object.entries({ containers, initContainers }).flatMap(([list, members]) =>
      members.flatMap((app, index) =>
        isApp(app) ? connect(app, `/spec/${list}/${index}`, ports.proxy) : [],
      ),
    ),
  ];
  if (injectedAt >= 0) return [...patch, ...refresh(initContainers, injectedAt, annotations)];

  const resources = resourcesFor(annotations, defaults.resources);
  const rewrap = rewrapAccess(settings.rewrapVolumes, apps);
  const sidecar = sidecarContainer(spec, { annotations, ports, resources, rewrap }, defaults);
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

function checkFit(spec: V1PodSpec, injected: boolean): void {
  const refuse = (problem: string): never => {
    throw new AnnotationError(STORE_ANNOTATION, problem);
  };
  if (spec.hostNetwork) {
    refuse(
      "a pod with hostNetwork cannot have the sidecar: all on the node could use the pod's access",
    );
  }
  const all = [...spec.containers, ...(spec.initContainers ?? [])];
  for (const { name, volumeMounts = [] } of all) {
    if (
      volumeMounts.some((mount) => mount.mountPath === SECRETS_DIR && mount.name !== SECRETS_VOLUME)
    ) {
      refuse(`the container ${name} mounts another volume at ${SECRETS_DIR}`);
    }
  }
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
function connect({ volumeMounts, env }: V1Container, path: string, port: number): PatchOperation[] {
  const mount = { name: SECRETS_VOLUME, mountPath: SECRETS_DIR, readOnly: true };
  const address = { name: 'VAULT_ADDR', value: `http://127.0.0.1:${port}` };
  const hasMount = volumeMounts?.some(({ mountPath }) => mountPath === SECRETS_DIR);
  const hasAddress = env?.some(({ name }) => name === address.name);
  return [
    ...insert(`${path}/volumeMounts`, volumeMounts, hasMount ? [] : [mount]),
    // First, so that the app's own variables can refer to it.
    ...insert(`${path}/env`, env, hasAddress ? [] : [address], 0),
  ];
}

/** A copy of an injected pod may have other annotations. What other webhooks changed is kept. */
function refresh(
  all: readonly V1Container[],
  at: number,
  annotations: Annotations,
): PatchOperation[] {
  const value = annotationsVariable(annotations);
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
