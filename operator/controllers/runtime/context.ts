import { isDeepStrictEqual } from 'node:util';
import type { ApiClient } from '../../../common/api/client.js';
import { SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { storeNamespace } from '../../../common/names.js';
import type { Clock } from '../../../common/time.js';
import {
  type CommonStatus,
  DEFINITIONS,
  type Kind,
  readyCondition,
  type Resource,
  type StatusOf,
  type StoredResource,
} from '../../../crds/index.js';
import { check, type Checked } from '../../../crds/problems.js';
import type { Cluster, ClusterEvent, Secret } from '../../cluster/port.js';
import { findStore } from '../engine.js';
import { withAlarms } from './conditions.js';
import { engineTopic, objectTopic } from './interests.js';
import { type Alarm, NotReady, type OpenStore, type Services } from './types.js';

const LOOK_FOR_STORE = 10 * SECOND;

const parsed = new WeakMap<StoredResource, Checked<Resource<Kind>>>();

export function parseResource<K extends Kind>(stored: StoredResource): Checked<Resource<K>> {
  let result = parsed.get(stored);
  if (!result) {
    const { kind, metadata, status = {} } = stored;
    const { value: spec, problems } = check(DEFINITIONS[kind].spec, stored.spec, ['spec']);
    result = problems
      ? { problems }
      : { value: { kind, metadata, spec, status } as Resource<Kind> };
    parsed.set(stored, result);
  }
  return result as Checked<Resource<K>>;
}

/** The one place that writes to a resource. It keeps up with the versions that it makes. */
export class ResourceWriter {
  constructor(
    private readonly cluster: Cluster,
    public stored: StoredResource,
  ) {}

  async saveStatus(status: CommonStatus): Promise<void> {
    // As it will read back: without members that are undefined.
    const plain = JSON.parse(JSON.stringify(status)) as CommonStatus;
    if (isDeepStrictEqual(plain, this.stored.status ?? {})) return;
    this.stored = await this.cluster.writeStatus(this.stored, plain);
  }

  /** A write compares versions even when it changes nothing. */
  async confirmCurrent(): Promise<void> {
    this.stored = await this.cluster.writeStatus(this.stored, this.stored.status ?? {});
  }

  async setFinalizer(finalizer: string, wanted: boolean): Promise<void> {
    const { finalizers = [] } = this.stored.metadata;
    if (finalizers.includes(finalizer) === wanted) return;
    const next = wanted ? [...finalizers, finalizer] : finalizers.filter((f) => f !== finalizer);
    this.stored = await this.cluster.writeFinalizers(this.stored, next);
  }
}

/**
 * What one reconcile works with. Every lookup is confined to the resource's own namespace, and a
 * change to anything that was looked up, found or not, reconciles the resource again.
 */
export class ReconcileContext<K extends Kind> {
  readonly cluster: Cluster;
  readonly api: ApiClient;
  readonly logger: Logger;
  readonly clock: Clock;
  /** A copy to change. The runtime saves it if it differs, also when the reconcile throws. */
  readonly status: StatusOf<K>;
  private readonly namespace: string;

  constructor(
    services: Services,
    readonly resource: Resource<K>,
    private readonly writer: ResourceWriter,
    private readonly follow: (topic: string) => void,
  ) {
    ({ cluster: this.cluster, api: this.api, logger: this.logger, clock: this.clock } = services);
    this.status = structuredClone(resource.status);
    this.namespace = resource.metadata.namespace;
  }

  /** Saves the status now, for a fact that must outlive a crash in the rest of the reconcile. */
  saveStatus(): Promise<void> {
    return this.writer.saveStatus(this.status);
  }

  /** Rejects with a ConflictError if the resource has changed, which the cache may not know yet. */
  confirmCurrent(): Promise<void> {
    return this.writer.confirmCurrent();
  }

  /** Undefined also when that resource's spec is not valid. */
  get<O extends Kind>(kind: O, name: string): Resource<O> | undefined {
    const key = { namespace: this.namespace, name };
    this.follow(objectTopic(kind, key));
    const stored = this.cluster.get(kind, key);
    return stored && parseResource<O>(stored).value;
  }

  readSecret(name: string): Promise<Secret | undefined> {
    const key = { namespace: this.namespace, name };
    this.follow(objectTopic('Secret', key));
    return this.cluster.readSecret(key);
  }

  /** Throws NotReady until the store can be used. */
  async openStore(name: string): Promise<OpenStore> {
    const store = this.get('SecretStore', name);
    if (!store || store.metadata.deletionTimestamp) {
      throw new NotReady(
        'StoreNotFound',
        `There is no valid Keyturn SecretStore "${name}" in the namespace ${this.namespace}. ` +
          'Create it, or correct storeRef.',
      );
    }
    // A store that has its mounts can be used, even while one of its grants is wrong.
    const reason = readyCondition(store.status)?.reason;
    const isMade = store.status.engineNamespace && reason !== 'DataLost';
    // Never taken from the status: whoever may write that could name another team's store.
    const api = isMade && (await findStore(this.api, store.metadata));
    if (!api) {
      const cause = reason === undefined ? '' : `, which reports ${reason}`;
      const message = `Waiting for the Keyturn SecretStore "${name}"${cause}.`;
      // The store's status is behind the engine, so no change to it may announce the way back.
      throw new NotReady('StoreNotReady', message, isMade ? LOOK_FOR_STORE : undefined);
    }
    const namespace = storeNamespace(this.namespace, name);
    return {
      api,
      kvVersion: store.spec.kv.version,
      follow: (subject) => this.follow(engineTopic(namespace, subject)),
    };
  }

  /** Replaces the resource's alarms. A reconcile that does not get this far leaves them as they are. */
  setAlarms(alarms: readonly Alarm[]): void {
    const before = this.status.conditions ?? [];
    for (const { type, message } of alarms) {
      const isKnown = before.some((old) => old.type === type && old.message === message);
      if (!isKnown) this.event({ type: 'Warning', reason: type, message });
    }
    const { generation } = this.resource.metadata;
    this.status.conditions = withAlarms(before, alarms, generation, this.clock());
  }

  /** Records a Kubernetes Event, and logs it. */
  event(event: ClusterEvent): void {
    this.cluster.recordEvent(this.writer.stored, event);
    this.logger[event.type === 'Warning' ? 'warn' : 'info'](
      { reason: event.reason },
      event.message,
    );
  }
}
