/** Pods, workloads and claims, cut down to what the port shows. */
import type {
  V1ObjectMeta,
  V1PersistentVolumeClaim,
  V1Pod,
  V1PodTemplateSpec,
} from '@kubernetes/client-node';
import type { ObjectKey, Pod, VolumeClaim, Workload, WorkloadKind } from '../port.js';

export const WORKLOAD_KINDS: readonly WorkloadKind[] = [
  'Deployment',
  'StatefulSet',
  'DaemonSet',
  'Job',
  'CronJob',
];

const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';

export interface WorkloadObject {
  readonly metadata: V1ObjectMeta;
  readonly spec: {
    readonly replicas?: number;
    readonly template?: V1PodTemplateSpec;
    readonly jobTemplate?: { readonly spec?: { readonly template: V1PodTemplateSpec } };
    readonly volumeClaimTemplates?: readonly V1PersistentVolumeClaim[];
  };
}

export function toPod(pod: Readonly<V1Pod>): Pod {
  const key = keyOf(pod.metadata);
  const template = toTemplate(pod);
  // Kubernetes makes a claim for a generic ephemeral volume, and names it after the pod.
  const ephemeral = (pod.spec?.volumes ?? []).flatMap(({ name, ephemeral }) =>
    ephemeral ? [[name, `${key.name}-${name}`] as const] : [],
  );
  return {
    ...key,
    ...template,
    uid: pod.metadata?.uid ?? '',
    phase: (pod.status?.phase ?? 'Unknown') as Pod['phase'],
    claims: { ...template.claims, ...Object.fromEntries(ephemeral) },
  };
}

export function toWorkload(kind: WorkloadKind, { metadata, spec }: WorkloadObject): Workload {
  return {
    kind,
    ...keyOf(metadata),
    replicas: spec.replicas,
    template: toTemplate(spec.template ?? spec.jobTemplate?.spec?.template ?? {}),
    claimTemplates: (spec.volumeClaimTemplates ?? []).map((claim) => keyOf(claim.metadata).name),
  };
}

export function toVolumeClaim({ metadata }: Readonly<V1PersistentVolumeClaim>): VolumeClaim {
  return { ...keyOf(metadata), labels: metadata?.labels ?? {} };
}

function toTemplate({ metadata, spec }: Pick<V1Pod, 'metadata' | 'spec'>): Workload['template'] {
  const claims = (spec?.volumes ?? []).flatMap(({ name, persistentVolumeClaim }) =>
    persistentVolumeClaim ? [[name, persistentVolumeClaim.claimName] as const] : [],
  );
  const subPathsOf = (volume: string): string[] =>
    [...(spec?.initContainers ?? []), ...(spec?.containers ?? [])]
      .flatMap(({ volumeMounts = [] }) => volumeMounts)
      .filter(({ name }) => name === volume)
      .map(({ subPath, subPathExpr }) => subPath ?? subPathExpr ?? '');
  // kubectl's copy of the whole object would be most of what is cached.
  const { [LAST_APPLIED]: _, ...annotations } = metadata?.annotations ?? {};
  return {
    labels: metadata?.labels ?? {},
    annotations,
    serviceAccountName: spec?.serviceAccountName ?? 'default',
    claims: Object.fromEntries(claims),
    subPaths: Object.fromEntries(claims.map(([volume]) => [volume, subPathsOf(volume)])),
  };
}

function keyOf(metadata: V1ObjectMeta | undefined): ObjectKey {
  return { namespace: metadata?.namespace ?? '', name: metadata?.name ?? '' };
}
