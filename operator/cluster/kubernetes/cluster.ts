import type { V1PersistentVolumeClaim, V1Pod } from '@kubernetes/client-node';
import type { Logger } from '../../../common/logger.js';
import { API_VERSION } from '../../../crds/definition.js';
import { type CommonStatus, type Kind, KINDS, type StoredResource } from '../../../crds/index.js';
import { type Change, type Cluster, type ClusterEvent, ConflictError } from '../port.js';
import type { ObjectKey, Pod, Secret, VolumeClaim, Workload, WorkloadKey } from '../port.js';
import { hasStatus, type KubernetesApi } from './api.js';
import { Informer, type Versioned } from './informer.js';
import { pathOf } from './paths.js';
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

  private constructor(private readonly options: KubernetesClusterOptions) {
    this.api = options.api;
  }

  /** Resolves when the caches are filled, or the signal has aborted. Watches until it does. */
  static async open(options: KubernetesClusterOptions, signal: AbortSignal): Promise<Cluster> {
    const cluster = new KubernetesCluster(options);
    for (const kind of KINDS) {
      cluster.resources.set(
        kind,
        cluster.informer<StoredResource>(kind, (object) => ({
          ...object,
          metadata: { ...object.metadata, managedFields: undefined },
        })),
      );
    }
    // An annotation can hold a copy of the Secret's data, so not even those are kept.
    const secrets = cluster.informer(
      'Secret',
      ({ metadata: { namespace, name, resourceVersion } }) => ({
        metadata: { namespace, name, resourceVersion },
      }),
    );
    const informers = [...cluster.resources.values(), ...(options.secrets ? [secrets] : [])];
    await Promise.all(informers.map((informer) => informer.start(signal)));
    return cluster;
  }

  get(kind: Kind, key: ObjectKey): StoredResource | undefined {
    return this.resources.get(kind)?.get(key);
  }

  list(kind: Kind, namespace?: string): readonly StoredResource[] {
    const all = this.resources.get(kind)?.list() ?? [];
    return namespace === undefined ? all : all.filter((r) => r.metadata.namespace === namespace);
  }

  watch(listener: (change: Change) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  writeStatus(resource: StoredResource, status: CommonStatus): Promise<StoredResource> {
    const path = `${pathOf(resource.kind, resource.metadata)}/status`;
    return conditional(this.api.write('PUT', path, { ...resource, status }));
  }

  writeFinalizers(
    resource: StoredResource,
    finalizers: readonly string[],
  ): Promise<StoredResource> {
    const metadata = { resourceVersion: resource.metadata.resourceVersion, finalizers };
    return conditional(
      this.api.write('PATCH', pathOf(resource.kind, resource.metadata), { metadata }),
    );
  }

  recordEvent({ kind, metadata }: StoredResource, { type, reason, message }: ClusterEvent): void {
    const { namespace, name, uid } = metadata;
    const now = new Date().toISOString();
    this.api
      .write('POST', pathOf('Event', { namespace }), {
        metadata: { generateName: `${name.slice(0, 50).replace(/[.-]+$/, '')}-` },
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

  async listPods(namespace: string): Promise<readonly Pod[]> {
    return (await this.api.list<V1Pod>(pathOf('Pod', { namespace }))).items.map(toPod);
  }

  async listWorkloads(namespace: string): Promise<readonly Workload[]> {
    const lists = WORKLOAD_KINDS.map(async (kind) => {
      const { items } = await this.api.list<WorkloadObject>(pathOf(kind, { namespace }));
      return items.map((item) => toWorkload(kind, item));
    });
    return (await Promise.all(lists)).flat();
  }

  async listVolumeClaims(namespace: string): Promise<readonly VolumeClaim[]> {
    const path = pathOf('PersistentVolumeClaim', { namespace });
    return (await this.api.list<V1PersistentVolumeClaim>(path)).items.map(toVolumeClaim);
  }

  async rollWorkload(workload: WorkloadKey, annotations: Pod['annotations']): Promise<boolean> {
    const path = pathOf(workload.kind, workload);
    const current = await this.api.get<WorkloadObject>(path);
    if (!current) return false;
    const present = toWorkload(workload.kind, current).template.annotations;
    if (Object.entries(annotations).some(([name, value]) => present[name] !== value)) {
      await this.api.write('PATCH', path, { spec: { template: { metadata: { annotations } } } });
    }
    return true;
  }

  async readSecret(key: ObjectKey): Promise<Secret | undefined> {
    const secret = await this.api.get<SecretObject>(this.secretPath(key));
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
    this.checkSecretsIn(namespace);
    const ownerReferences = [
      { apiVersion: API_VERSION, kind, name: ownerName, uid, controller: true },
    ];
    await conditional(
      this.api.write('POST', pathOf('Secret', { namespace }), {
        metadata: { name, labels: MANAGED_LABELS, ownerReferences },
        data: encodeData(data),
      }),
    );
  }

  async updateSecret(secret: Secret, data: Secret['data']): Promise<void> {
    const removed = Object.fromEntries(Object.keys(secret.data).map((key) => [key, null]));
    await conditional(
      this.api.write('PATCH', this.secretPath(secret), {
        metadata: { resourceVersion: secret.resourceVersion },
        data: { ...removed, ...encodeData(data) },
      }),
    );
  }

  async deleteSecret(secret: Secret): Promise<void> {
    const preconditions = { resourceVersion: secret.resourceVersion };
    await conditional(this.api.write('DELETE', this.secretPath(secret), { preconditions }));
  }

  private secretPath(key: ObjectKey): string {
    this.checkSecretsIn(key.namespace);
    return pathOf('Secret', key);
  }

  private checkSecretsIn(namespace: string): void {
    if (!this.options.secrets) {
      throw new Error('Keyturn was installed with rbac.secrets=false, so it cannot use Secrets');
    }
    if (namespace === this.options.ownNamespace) {
      throw new Error(`resources cannot use Secrets in Keyturn's own namespace, ${namespace}`);
    }
  }

  private informer<T extends Versioned>(kind: Change['kind'], keep: (object: T) => T): Informer<T> {
    const changed = ({ namespace, name }: ObjectKey): void => {
      for (const listener of this.listeners) listener({ kind, namespace, name });
    };
    const metadataOnly = kind === 'Secret';
    return new Informer({ ...this.options, path: pathOf(kind), metadataOnly, keep, changed });
  }
}

async function conditional<T>(write: Promise<T>): Promise<T> {
  try {
    return await write;
  } catch (error) {
    throw hasStatus(error, 404, 409) ? new ConflictError('the object has changed or gone') : error;
  }
}
