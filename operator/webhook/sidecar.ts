/** The container and volumes that an injected pod gains. */
import type {
  V1Container,
  V1EnvVar,
  V1PodSpec,
  V1Volume,
  V1VolumeMount,
} from '@kubernetes/client-node';
import {
  type Annotations,
  encodeAnnotations,
  INJECTION_ANNOTATIONS,
} from '../../common/annotations/index.js';
import { TOKEN_AUDIENCE } from '../../common/names.js';
import { LIVENESS_PROBE_PATH, SECRETS_DIR, STARTUP_PROBE_PATH } from '../../common/pod.js';
import type { RewrapAccess } from './rewrap-volumes.js';
import type { Ports, Resources } from './tuning.js';
import type { SidecarUser } from './user.js';

export const SIDECAR_NAME = 'keyturn-sidecar';
export const SECRETS_VOLUME = 'keyturn-secrets';
export const IDENTITY_VOLUME = 'keyturn-identity';
const IDENTITY_DIR = '/keyturn/identity';

/** The same for every pod in the cluster. */
export interface SidecarDefaults {
  readonly image: string;
  readonly imagePullPolicy: string;
  readonly imagePullSecrets: readonly string[];
  readonly resources: Resources;
  readonly engineUrl: string;
  /** With this, pods that ask for Vault Agent are served too, from this store. */
  readonly vaultAgentStore?: string;
}

export interface SidecarPlan {
  /** The settings, and whatever else this pod's sidecar needs. */
  readonly env: readonly V1EnvVar[];
  readonly templateMounts: readonly V1VolumeMount[];
  readonly user: SidecarUser;
  readonly ports: Ports;
  readonly resources: Resources;
  readonly rewrap: RewrapAccess;
}

export const VOLUMES: readonly V1Volume[] = [
  { name: SECRETS_VOLUME, emptyDir: { medium: 'Memory' } },
  {
    name: IDENTITY_VOLUME,
    projected: {
      sources: [
        {
          serviceAccountToken: { path: 'token', audience: TOKEN_AUDIENCE, expirationSeconds: 3600 },
        },
        {
          downwardAPI: {
            items: [
              {
                path: 'ca.crt',
                fieldRef: {
                  fieldPath: `metadata.annotations['${INJECTION_ANNOTATIONS.engineCa}']`,
                },
              },
            ],
          },
        },
      ],
    },
  },
];

export function annotationsVariable(annotations: Annotations, agentStore?: string): V1EnvVar {
  return { name: 'KEYTURN_ANNOTATIONS', value: encodeAnnotations(annotations, agentStore) };
}

export function sidecarContainer(
  spec: V1PodSpec,
  { env, templateMounts, user: { runAsUser, runAsGroup }, ports, resources, rewrap }: SidecarPlan,
  defaults: SidecarDefaults,
): V1Container {
  const field = (name: string, fieldPath: string): V1EnvVar => ({
    name,
    valueFrom: { fieldRef: { fieldPath } },
  });
  const probe = (path: string): object => ({
    httpGet: { path, port: ports.probe },
    timeoutSeconds: 5,
  });
  // No user is named here, so the pod's, the platform's or the image's applies.
  const user = runAsUser ?? spec.securityContext?.runAsUser;
  return {
    name: SIDECAR_NAME,
    image: defaults.image,
    imagePullPolicy: defaults.imagePullPolicy,
    args: ['sidecar'],
    restartPolicy: 'Always',
    env: [
      field('POD_IP', 'status.podIP'),
      field('KEYTURN_POD_NAMESPACE', 'metadata.namespace'),
      field('KEYTURN_SERVICE_ACCOUNT', 'spec.serviceAccountName'),
      { name: 'KEYTURN_ENGINE', value: defaults.engineUrl },
      { name: 'KEYTURN_CA_FILE', value: `${IDENTITY_DIR}/ca.crt` },
      { name: 'KEYTURN_TOKEN_FILE', value: `${IDENTITY_DIR}/token` },
      { name: 'KEYTURN_LISTEN', value: `127.0.0.1:${ports.proxy}` },
      { name: 'KEYTURN_PROBE_LISTEN', value: `[$(POD_IP)]:${ports.probe}` },
      // glibc would keep the large buffers of a rewrap after they are freed.
      { name: 'MALLOC_MMAP_THRESHOLD_', value: String(256 * 1024) },
      // The kubelet would expand a `$(...)` in a path.
      {
        name: 'KEYTURN_REWRAP_MOUNTS',
        value: JSON.stringify(rewrap.folders).replaceAll('$', '\\u0024'),
      },
      ...env,
    ],
    ports: [{ name: 'keyturn-metrics', containerPort: ports.probe }],
    volumeMounts: [
      { name: SECRETS_VOLUME, mountPath: SECRETS_DIR },
      { name: IDENTITY_VOLUME, mountPath: IDENTITY_DIR, readOnly: true },
      ...rewrap.mounts,
      ...templateMounts,
    ],
    // It waits for a grant or a secret that is still to come. A restart would only add a back-off.
    startupProbe: { ...probe(STARTUP_PROBE_PATH), periodSeconds: 1, failureThreshold: 3600 },
    livenessProbe: { ...probe(LIVENESS_PROBE_PATH), periodSeconds: 20 },
    resources,
    terminationMessagePolicy: 'FallbackToLogsOnError',
    securityContext: {
      runAsUser,
      runAsGroup,
      // The kubelet would refuse to start it in a pod that asks for root.
      runAsNonRoot: user !== 0,
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
      seccompProfile: spec.securityContext?.seccompProfile ? undefined : { type: 'RuntimeDefault' },
    },
  };
}
