/** The cluster port over manifests held in memory. Each workload stands for one running pod. */
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from '../../../common/logger.js';
import type { Clock } from '../../../common/time.js';
import type { CommonStatus, Kind, StoredResource } from '../../../crds/index.js';
import {
  type Change,
  type Cluster,
  ConflictError,
  type ObjectKey,
  type Pod,
  type Secret,
  type VolumeClaim,
  type Workload,
  type WorkloadKey,
} from '../port.js';
import { isResource, type Located, type WorkloadManifest } from './manifests.js';
import type { Problem } from './problem.js';
import { idOf, ResourceTable } from './resources.js';
import type { StateFile } from './state-file.js';

/** The same after a restart, as a StatefulSet's pod is: its folders are. */
export function podOf(workload: WorkloadManifest): Pod {
  const { kind, namespace, name, labels, annotations, serviceAccountName } = workload;
  const uid = `${kind.toLowerCase()}.${namespace}.${name}`;
  const phase = 'Running';
  return { namespace, name, uid, labels, annotations, serviceAccountName, phase, claims: {} };
}

export class FolderCluster implements Cluster {
  private readonly resources: ResourceTable;
  private readonly secrets = new Map<string, Secret>();
  private readonly workloadsById = new Map<string, WorkloadManifest>();
  /** What `rollWorkload` has added to each pod template. */
  private readonly rolls = new Map<string, Pod['annotations']>();
  private readonly listeners = new Set<(change: Change) => void>();
  private secretVersion = 0;

  constructor(
    stateFile: StateFile,
    clock: Clock,
    private readonly logger: Logger,
  ) {
    this.resources = new ResourceTable(stateFile, clock, ({ kind, metadata }, removed) => {
      for (const secret of removed ? this.secrets.values() : []) {
        if (secret.ownerUid === metadata.uid) this.setSecret(secret, undefined);
      }
      this.notify(kind, metadata);
    });
  }

  /** As `kubectl apply`. */
  apply(located: Located): Problem[] {
    const { manifest } = located;
    if (isResource(manifest)) return this.resources.apply({ ...located, manifest });
    const id = idOf(manifest.kind, manifest);
    if (manifest.kind !== 'Secret') {
      this.workloadsById.set(id, manifest);
    } else {
      const { data, ownerUid } = this.secrets.get(id) ?? {};
      if (ownerUid || !isDeepStrictEqual(data, manifest.data)) this.setSecret(manifest, manifest);
    }
    return [];
  }

  /** As `kubectl delete`. */
  remove(id: string): void {
    this.resources.remove(id);
    this.workloadsById.delete(id);
    this.rolls.delete(id);
    const secret = this.secrets.get(id);
    if (secret) this.setSecret(secret, undefined);
  }

  workloads(): WorkloadManifest[] {
    return [...this.workloadsById.values()];
  }

  get(kind: Kind, key: ObjectKey): StoredResource | undefined {
    return this.resources.get(idOf(kind, key));
  }

  list(kind: Kind, namespace?: string): StoredResource[] {
    return this.resources.list(kind, namespace);
  }

  watch(listener: (change: Change) => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  writeStatus(resource: StoredResource, status: CommonStatus): Promise<StoredResource> {
    return this.resources.update(resource, { status: { ...status } });
  }

  writeFinalizers(
    resource: StoredResource,
    finalizers: readonly string[],
  ): Promise<StoredResource> {
    return this.resources.update(resource, { finalizers });
  }

  recordEvent(): void {
    // There is nowhere to keep one, and the controllers log each.
  }

  listPods(namespace: string): Promise<Pod[]> {
    return Promise.resolve(this.workloadsIn(namespace).map(podOf));
  }

  listWorkloads(namespace: string): Promise<Workload[]> {
    const workloads = this.workloadsIn(namespace).flatMap((workload) => {
      const { kind, name } = workload;
      if (kind === 'Pod') return [];
      const replicas = kind === 'Deployment' || kind === 'StatefulSet' ? 1 : undefined;
      return [{ kind, namespace, name, replicas, template: podOf(workload), claimTemplates: [] }];
    });
    return Promise.resolve(workloads);
  }

  listVolumeClaims(): Promise<VolumeClaim[]> {
    return Promise.resolve([]);
  }

  rollWorkload(workload: WorkloadKey, annotations: Pod['annotations']): Promise<boolean> {
    const id = idOf(workload.kind, workload);
    const exists = this.workloadsById.has(id);
    const rolled = { ...this.rolls.get(id), ...annotations };
    if (exists && !isDeepStrictEqual(rolled, this.rolls.get(id))) {
      this.rolls.set(id, rolled);
      this.logger.info({ resource: id }, 'In a cluster, its pods would be replaced now.');
    }
    return Promise.resolve(exists);
  }

  readSecret(key: ObjectKey): Promise<Secret | undefined> {
    return Promise.resolve(this.secrets.get(idOf('Secret', key)));
  }

  createSecret({ metadata }: StoredResource, name: string, data: Secret['data']): Promise<void> {
    const key = { namespace: metadata.namespace, name };
    return this.swapSecret(key, undefined, { data, ownerUid: metadata.uid });
  }

  updateSecret(secret: Secret, data: Secret['data']): Promise<void> {
    return this.swapSecret(secret, secret.resourceVersion, { data, ownerUid: secret.ownerUid });
  }

  deleteSecret(secret: Secret): Promise<void> {
    return this.swapSecret(secret, secret.resourceVersion, undefined);
  }

  private workloadsIn(namespace: string): WorkloadManifest[] {
    return [...this.workloadsById]
      .filter(([, workload]) => workload.namespace === namespace)
      .map(([id, workload]) => ({
        ...workload,
        annotations: { ...workload.annotations, ...this.rolls.get(id) },
      }));
  }

  private swapSecret(key: ObjectKey, expected?: string, content?: SecretContent): Promise<void> {
    const id = idOf('Secret', key);
    if (this.secrets.get(id)?.resourceVersion !== expected) {
      return Promise.reject(new ConflictError(`${id} has changed`));
    }
    this.setSecret(key, content);
    return Promise.resolve();
  }

  private setSecret({ namespace, name }: ObjectKey, content: SecretContent | undefined): void {
    const id = idOf('Secret', { namespace, name });
    if (content) {
      const { data, ownerUid } = content;
      const resourceVersion = String(++this.secretVersion);
      this.secrets.set(id, { namespace, name, resourceVersion, data, ownerUid });
    } else {
      this.secrets.delete(id);
    }
    this.notify('Secret', { namespace, name });
  }

  private notify(kind: Change['kind'], { namespace, name }: ObjectKey): void {
    for (const listener of this.listeners) listener({ kind, namespace, name });
  }
}

type SecretContent = Pick<Secret, 'data' | 'ownerUid'>;
