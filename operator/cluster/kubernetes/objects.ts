/**
 * The library's client for any kind, made to leave objects as plain JSON. Its models drop the
 * fields that they do not know, which an update would erase, and turn only some times into Dates.
 */
import { type KubernetesObject, KubernetesObjectApi } from '@kubernetes/client-node';
import type { Configuration, ResponseContext } from '@kubernetes/client-node';
import { ObjectSerializer } from '@kubernetes/client-node/dist/serializer.js';
import { API_VERSION } from '../../../crds/definition.js';
import { KINDS } from '../../../crds/index.js';

export const KINDS_BY_VERSION = {
  [API_VERSION]: KINDS,
  v1: ['Event', 'PersistentVolumeClaim', 'Pod', 'Secret'],
  'apps/v1': ['DaemonSet', 'Deployment', 'StatefulSet'],
  'batch/v1': ['CronJob', 'Job'],
  'discovery.k8s.io/v1': ['EndpointSlice'],
  'coordination.k8s.io/v1': ['Lease'],
  'authentication.k8s.io/v1': ['TokenReview'],
  'admissionregistration.k8s.io/v1': [
    'MutatingWebhookConfiguration',
    'ValidatingWebhookConfiguration',
  ],
} as const;

export type ApiKind = (typeof KINDS_BY_VERSION)[keyof typeof KINDS_BY_VERSION][number];

const versions = new Map<string, string>();
for (const [apiVersion, kinds] of Object.entries(KINDS_BY_VERSION)) {
  const [version = '', group = ''] = apiVersion.split('/').reverse();
  const same = (object: object): object => object;
  for (const kind of kinds) {
    versions.set(kind, apiVersion);
    ObjectSerializer.registerModel(
      { group, version, kind },
      { serialize: same, deserialize: same },
    );
  }
}

export function typed<T>(kind: ApiKind, object: T): T & { apiVersion: string; kind: string } {
  return { ...object, apiVersion: versions.get(kind) ?? '', kind };
}

export class ObjectApi extends KubernetesObjectApi {
  /** `discovered` is shared by the clients of one server. */
  constructor(configuration: Configuration, discovered: ObjectApi['apiVersionResourceCache']) {
    super(configuration);
    this.apiVersionResourceCache = discovered;
  }

  /** Names come from users' resources, and must not lead to another object or a collection. */
  override async specUriPath(
    spec: KubernetesObject,
    action: Parameters<KubernetesObjectApi['specUriPath']>[1],
  ): Promise<string> {
    for (const name of [spec.metadata?.namespace, spec.metadata?.name]) {
      // The library puts paths in lower case.
      if (name !== undefined && /^\.{0,2}$|[A-Z]/.test(name)) {
        throw new Error(`"${name}" is not the name of a Kubernetes object`);
      }
    }
    return super.specUriPath(spec, action);
  }

  protected override async processResponse<T>(response: ResponseContext): Promise<T> {
    const text = await response.body.text();
    try {
      return JSON.parse(text) as T;
    } catch {
      // The parser's message would quote the text.
      throw new Error('the answer from Kubernetes is not JSON');
    }
  }
}
