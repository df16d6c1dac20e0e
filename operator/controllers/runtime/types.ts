import type { ApiClient } from '../../../common/api/client.js';
import type { Subscribe } from '../../../common/api/types.js';
import type { Logger } from '../../../common/logger.js';
import type { Clock } from '../../../common/time.js';
import type { Kind, StoredResource } from '../../../crds/index.js';
import type { Cluster, ObjectKey } from '../../cluster/port.js';
import type { ReconcileContext } from './context.js';

export interface Services {
  readonly cluster: Cluster;
  /** In the root namespace, with a token that has CONTROLLER_POLICY. */
  readonly api: ApiClient;
  /** Requests come without a token: whoever supplies this function adds that same one. */
  readonly subscribe: Subscribe;
  readonly logger: Logger;
  readonly clock: Clock;
}

/** A SecretStore that exists in the engine. */
export interface OpenStore {
  /** Confined to the store's engine namespace. */
  readonly api: ApiClient;
  readonly kvVersion: number;
  /**
   * Reconciles again after an engine event about the subject or anything below it. An event's
   * subject is its path without the second segment: `secret/db/main` for `secret/data/db/main`,
   * `transit/orders` for `transit/keys/orders`. A mount's name alone covers all of its events.
   */
  follow(subject: string): void;
}

/** A condition beside Ready that is there only while it is true. Each new message is an Event. */
export interface Alarm {
  readonly type: string;
  readonly reason: string;
  readonly message: string;
}

/** The resource is Ready. */
export interface Outcome {
  readonly message: string;
  /** Milliseconds until the next reconcile, if nothing changes before. */
  readonly requeueAfter?: number;
}

export interface Controller<K extends Kind> {
  readonly kind: K;
  /**
   * Level-triggered, and never run twice at once for one resource in one process. Throws NotReady
   * or Stalled for what it can explain. Any other error is reported and retried with backoff.
   */
  reconcile(context: ReconcileContext<K>): Promise<Outcome>;
  /** Removes the data of a deleted resource that has `deletionPolicy: Delete`. */
  deleteData?(context: ReconcileContext<K>): Promise<void>;
  /** Tidies the engine after a resource that is gone, with no finalizer. Retried if it throws. */
  removed?(services: Services, key: ObjectKey): Promise<void>;
  /** Runs in the place of `reconcile` for a resource whose spec cannot be read. */
  invalid?(services: Services, stored: StoredResource): Promise<void>;
  /** The resources that the engine holds something for. Each that is gone gets its `removed`. */
  listInEngine?(services: Services): Promise<ObjectKey[]>;
}

/** Waits for something that may come by itself. The message says what, and holds no secret. */
export class NotReady extends Error {
  constructor(
    readonly reason: string,
    message: string,
    readonly requeueAfter?: number,
  ) {
    super(message);
  }
}

/** Waits for a person. The message says what they can do. */
export class Stalled extends NotReady {}
