/** All that the controllers know of where resources come from: Kubernetes, or a folder. */
import type { CommonStatus, Kind, StoredResource } from '../../crds/index.js';

export interface ObjectKey {
  readonly namespace: string;
  readonly name: string;
}

type Strings = Readonly<Record<string, string>>;

/** The object has changed or gone since it was read. The caller reads again and retries. */
export class ConflictError extends Error {}

export interface ClusterEvent {
  readonly type: 'Normal' | 'Warning';
  readonly reason: string;
  readonly message: string;
}

export interface Pod extends ObjectKey {
  readonly uid: string;
  readonly labels: Strings;
  readonly annotations: Strings;
  readonly serviceAccountName: string;
  readonly phase: 'Pending' | 'Running' | 'Succeeded' | 'Failed' | 'Unknown';
  /** The name of the PersistentVolumeClaim behind each volume that has one, by volume name. */
  readonly claims: Strings;
  /** By volume name, each `subPath` or `subPathExpr` at which it is mounted. Empty text for all of it. */
  readonly subPaths?: Readonly<Record<string, readonly string[]>>;
}

export type WorkloadKind = 'Deployment' | 'StatefulSet' | 'DaemonSet' | 'Job' | 'CronJob';

export interface WorkloadKey extends ObjectKey {
  readonly kind: WorkloadKind;
}

export interface Workload extends WorkloadKey {
  /** The wanted number of pods. Only a Deployment and a StatefulSet have one. */
  readonly replicas?: number;
  readonly template: Pick<
    Pod,
    'labels' | 'annotations' | 'serviceAccountName' | 'claims' | 'subPaths'
  >;
  /** Names of a StatefulSet's volumeClaimTemplates. Its claims are `<this>-<name>-<ordinal>`. */
  readonly claimTemplates: readonly string[];
}

export interface VolumeClaim extends ObjectKey {
  readonly labels: Strings;
}

export interface Secret extends ObjectKey {
  readonly resourceVersion: string;
  /** The uid in the owner reference that has `controller: true`. */
  readonly ownerUid?: string;
  readonly data: Readonly<Record<string, Buffer>>;
}

export interface ReadOptions {
  /** Reads the source, and so sees all that was done before the call. */
  readonly fresh?: boolean;
}

/** An object was added, changed or removed. */
export interface Change extends ObjectKey {
  readonly kind: Kind | 'Secret';
}

/**
 * An adapter is handed over with its cache of the four resources filled. The cache may lag, so
 * each write is conditional on the `resourceVersion` of the object passed in, and rejects with a
 * ConflictError when that is stale or the object is gone.
 */
export interface Cluster {
  /** From the cache. The same object comes back until it changes, and must not be modified. */
  get(kind: Kind, key: ObjectKey): StoredResource | undefined;
  /** From the cache. Without a namespace, in all of them. */
  list(kind: Kind, namespace?: string): readonly StoredResource[];
  /** Calls the listener after each change has reached the cache. Returns a way to stop. */
  watch(listener: (change: Change) => void): () => void;

  /** Replaces the whole status. Resolves with the resource as it then is. */
  writeStatus(resource: StoredResource, status: CommonStatus): Promise<StoredResource>;
  /** Replaces `metadata.finalizers`, and touches nothing else. */
  writeFinalizers(resource: StoredResource, finalizers: readonly string[]): Promise<StoredResource>;
  /** Best effort: never throws, and nobody waits for it. */
  recordEvent(resource: StoredResource, event: ClusterEvent): void;

  // From a cache that may lag. They reject rather than answer from one that is not being kept up.
  listPods(namespace: string, options?: ReadOptions): Promise<readonly Pod[]>;
  listWorkloads(namespace: string, options?: ReadOptions): Promise<readonly Workload[]>;
  listVolumeClaims(namespace: string, options?: ReadOptions): Promise<readonly VolumeClaim[]>;
  /**
   * Merges annotations into the pod template, which replaces the pods if any value is new.
   * False when there is no such workload.
   */
  rollWorkload(workload: WorkloadKey, annotations: Strings): Promise<boolean>;

  /** Reads the source. For Secrets, `watch` needs only their metadata. */
  readSecret(key: ObjectKey): Promise<Secret | undefined>;
  /** An Opaque Secret in the owner's namespace, that goes when the owner does. Never replaces. */
  createSecret(owner: StoredResource, name: string, data: Secret['data']): Promise<void>;
  /** Replaces all of the data, and keeps labels and annotations. */
  updateSecret(secret: Secret, data: Secret['data']): Promise<void>;
  deleteSecret(secret: Secret): Promise<void>;
}
