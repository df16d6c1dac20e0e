import { setMaxListeners } from 'node:events';
import type { Logger } from '../../../common/logger.js';
import { API_VERSION } from '../../../crds/definition.js';
import { type CommonStatus, type Kind, KINDS, type StoredResource } from '../../../crds/index.js';
import { type Change, type Cluster, type ClusterEvent, ConflictError } from '../port.js';
import type { ObjectKey, Pod, ReadOptions, Secret } from '../port.js';
import type { VolumeClaim, Workload, WorkloadKey } from '../port.js';
import { hasStatus, type KubernetesApi } from './api.js';
import { Informer, type Versioned } from './informer.js';
import { NamespaceCache } from './namespace-cache.js';
import { decodeData, encodeData, MANAGED_LABELS, type SecretObject } from './secrets.js';
import {
  toPod,
  toVolumeClaim,
  toWorkload,
  WORKLOAD_KINDS,
  type WorkloadObject,
} from './workloads.js';

export interface KubernetesClusterOptions {
  readonly api: KubernetesApi;
  readonly logger: Logger;
  /** Its Secrets include the seal key, so no resource may use any of them. */
  readonly ownNamespace: string;
  /** False when the operator has no rights on other namespaces' Secrets. */
  readonly secrets: boolean;
  readonly watchSeconds?: number;
}

/** The API server refuses a longer one. */
const MAX_EVENT_MESSAGE = 1024;

export class KubernetesCluster implements Cluster {
  private readonly api: KubernetesApi;
  private readonly resources = new Map<Kind, Informer<StoredResource>>();
  private readonly listeners = new Set<(change: Change) => void>();
  private readonly pods: NamespaceCache<Versioned, Pod>;
  private readonly workloads: NamespaceCache<WorkloadObject & Versioned, Workload>[];
  private readonly claims: NamespaceCache<Versioned, VolumeClaim>;

  private constructor(
    private readonly options: KubernetesClusterOptions,
    signal: AbortSignal,
  ) {
    this.api = options.api;
    // Each informer and cache listens to it.
    setMaxListeners(0, signal);
    const shared = { ...options, signal };
    this.pods = new NamespaceCache({ ...shared, kind: 'Pod', keep: toPod });
    this.workloads = WORKLOAD_KINDS.map(
      (kind) => new NamespaceCache({ ...shared, kind, keep: (object) => toWorkload(kind, object) }),
    );
    this.claims = new NamespaceCache({
      ...shared,
      kind: 'PersistentVolumeClaim',
      keep: toVolumeClaim,
    });
  }

  /** Resolves when the caches are filled, or the signal has aborted. Watches until it does. */
  static async open(options: KubernetesClusterOptions, signal: AbortSignal): Promise<Cluster> {
    const cluster = new KubernetesCluster(options, signal);
    if (signal.aborted) return cluster;
    const inform = <Kept>(
      kind: Change['kind'],
      keep: (object: StoredResource) => Kept,
    ): Informer<StoredResource, Kept> => {
      const changed = ({ namespace, name }: ObjectKey): void => {
        for (const listener of cluster.listeners) listener({ kind, namespace, name });
      };
      const metadataOnly = kind === 'Secret';
      return new Informer({ ...options, signal, kind, metadataOnly, keep, changed });
    };
    for (const kind of KINDS) {
      cluster.resources.set(
        kind,
        inform(kind, (object) => ({
          ...object,
          metadata: { ...object.metadata, managedFields: undefined },
        })),
      );
    }
    // An annotation can hold a copy of the Secret's data, so not even those are kept.
    const secrets = options.secrets ? [inform('Secret', () => undefined)] : [];
    await Promise.all([...cluster.resources.values(), ...secrets].map(({ started }) => started));
    return cluster;
  }

  get(kind: Kind, key: ObjectKey): StoredResource | undefined {
    return this.resources.get(kind)?.get(key);
  }

  list(kind: Kind, namespace?: string): readonly StoredResource[] {
    return this.resources.get(kind)?.list(namespace) ?? [];
  }

  watch(listener: (change: Change) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  writeStatus(resource: StoredResource, status: CommonStatus): Promise<StoredResource> {
    const options = { subresource: 'status' } as const;
    return conditional(this.api.replace(resource.kind, { ...resource, status }, options));
  }

  writeFinalizers(
    resource: StoredResource,
    finalizers: readonly string[],
  ): Promise<StoredResource> {
    const { namespace, name, resourceVersion } = resource.metadata;
    const metadata = { namespace, name, resourceVersion, finalizers };
    return conditional(this.api.patch(resource.kind, { metadata }));
  }

  recordEvent({ kind, metadata }: StoredResource, { type, reason, message }: ClusterEvent): void {
    const { namespace, name, uid } = metadata;
    const now = new Date().toISOString();
    this.api
      .create('Event', {
        metadata: { namespace, generateName: `${name.slice(0, 50).replace(/[.-]+$/, '')}-` },
        involvedObject: { apiVersion: API_VERSION, kind, namespace, name, uid },
        type,
        reason,
        message: message.slice(0, MAX_EVENT_MESSAGE),
        source: { component: 'keyturn' },
        firstTimestamp: now,
        lastTimestamp: now,
        count: 1,
      })
      .catch((error: unknown) => this.options.logger.debug({ err: error }, 'dropped an Event'));
  }

  listPods(namespace: string, options?: ReadOptions): Promise<readonly Pod[]> {
    return this.pods.list(namespace, options);
  }

  async listWorkloads(namespace: string, options?: ReadOptions): Promise<readonly Workload[]> {
    return (await Promise.all(this.workloads.map((kind) => kind.list(namespace, options)))).flat();
  }

  listVolumeClaims(namespace: string, options?: ReadOptions): Promise<readonly VolumeClaim[]> {
    return this.claims.list(namespace, options);
  }

  async rollWorkload(workload: WorkloadKey, annotations: Pod['annotations']): Promise<boolean> {
    const { kind, namespace, name } = workload;
    const metadata = { namespace, name };
    const current = await this.api.get<WorkloadObject>(kind, metadata);
    if (!current) return false;
    const present = toWorkload(kind, current).template.annotations;
    if (Object.entries(annotations).some(([key, value]) => present[key] !== value)) {
      await this.api.patch(kind, { metadata, spec: { template: { metadata: { annotations } } } });
    }
    return true;
  }

  async readSecret(key: ObjectKey): Promise<Secret | undefined> {
    const secret = await this.api.get<SecretObject>('Secret', this.secretKey(key));
    if (!secret) return undefined;
    const { namespace, name, resourceVersion = '', ownerReferences = [] } = secret.metadata;
    const ownerUid = ownerReferences.find(({ controller }) => controller)?.uid;
    return { namespace, name, resourceVersion, ownerUid, data: decodeData(secret) };
  }

  async createSecret(owner: StoredResource, name: string, data: Secret['data']): Promise<void> {
    const {
      kind,
      metadata: { namespace, name: ownerName, uid },
    } = owner;
    const ownerReferences = [
      { apiVersion: API_VERSION, kind, name: ownerName, uid, controller: true },
    ];
    await conditional(
      this.api.create('Secret', {
        metadata: {
          ...this.secretKey({ namespace, name }),
          labels: MANAGED_LABELS,
          ownerReferences,
        },
        data: encodeData(data),
      }),
    );
  }

  async updateSecret(secret: Secret, data: Secret['data']): Promise<void> {
    const removed = Object.fromEntries(Object.keys(secret.data).map((key) => [key, null]));
    await conditional(
      this.api.patch('Secret', {
        metadata: { ...this.secretKey(secret), resourceVersion: secret.resourceVersion },
        data: { ...removed, ...encodeData(data) },
      }),
    );
  }

  async deleteSecret(secret: Secret): Promise<void> {
    await conditional(this.api.delete('Secret', this.secretKey(secret), secret.resourceVersion));
  }

  /** Refuses a Secret that no resource may use. */
  private secretKey({ namespace, name }: ObjectKey): ObjectKey {
    if (!this.options.secrets) {
      throw new Error('Keyturn was installed with rbac.secrets=false, so it cannot use Secrets');
    }
    if (namespace === this.options.ownNamespace) {
      throw new Error(`resources cannot use Secrets in Keyturn's own namespace, ${namespace}`);
    }
    return { namespace, name };
  }
}

async function conditional<T>(write: Promise<T>): Promise<T> {
  try {
    return await write;
  } catch (error) {
    throw hasStatus(error, 404, 409) ? new ConflictError('the object has changed or gone') : error;
  }
}
