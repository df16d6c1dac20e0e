/** The thing that a policy rotates, a key or a secret, behind one interface. */
import { createHmac } from 'node:crypto';
import { member, stringifyJson } from '../../../common/json.js';
import { KV_MOUNT, TRANSIT_MOUNT } from '../../../common/names.js';
import type { KeyUsage } from '../../../common/rotation/key-usage.js';
import { readyCondition, type Resource } from '../../../crds/index.js';
import type { Blocker } from '../../../crds/rotation-policy.js';
import { KvEntry } from '../kv-secret/entry.js';
import { generatedKeysOf, generateValue } from '../kv-secret/generate.js';
import { wentBack } from '../kv-secret/generated.js';
import { NotReady, type OpenStore, Stalled } from '../runtime/types.js';
import { readUsage } from '../transit-key/usage.js';
import { type PolicyContext, rethrowAsConflict } from './record.js';

export interface Observation {
  readonly version: number;
  /** Changes exactly when the values of these keys do. Without keys, when anything does. */
  mark(keys?: readonly string[]): string;
  /** Absent for a secret. */
  readonly key?: KeyObservation;
}

export interface KeyObservation {
  readonly resource: Resource<'TransitKey'>;
  readonly usage: KeyUsage;
  /** The TransitKey knows of a version that the engine lacks. */
  readonly loss?: Blocker;
  /** It does, or another witness has told the engine of one. */
  readonly hasLostVersions: boolean;
}

export interface Subject {
  readonly store: OpenStore;
  /** The keys of a secret that a rotation changes. */
  readonly keys?: readonly string[];
  observe(): Promise<Observation>;
  /** Rejects with a ConflictError unless the subject is still as observed. One that is scheduled may leave it so. */
  rotate(from: Observation, isScheduled: boolean): Promise<void>;
}

export async function openSubject(context: PolicyContext): Promise<Subject> {
  const { kind, name } = context.resource.spec.targetRef;
  const target = context.get(kind, name);
  if (!target || target.metadata.deletionTimestamp) {
    const message = `There is no valid ${kind} "${name}". Create it, or correct targetRef.`;
    throw new NotReady('TargetNotFound', message);
  }
  const ready = readyCondition(target.status);
  // The targets of a key that has lost versions are still checked, to show what that has cost.
  if (ready?.status !== 'True' && !(kind === 'TransitKey' && ready?.reason === 'DataLost')) {
    const cause = ready ? `, which reports ${ready.reason}` : '';
    throw new NotReady('TargetNotReady', `Waiting for ${kind} "${name}"${cause}.`);
  }
  const store = await context.openStore(target.spec.storeRef.name);
  return kind === 'TransitKey'
    ? keySubject(store, target as Resource<'TransitKey'>)
    : secretSubject(store, target as Resource<'KvSecret'>, context.resource.metadata.uid);
}

function keySubject(store: OpenStore, resource: Resource<'TransitKey'>): Subject {
  const { name } = resource.metadata;
  store.follow(`${TRANSIT_MOUNT}/${name}`);
  return {
    store,
    async observe() {
      const usage = await readUsage(store.api, name);
      const { latest_version: version } = usage;
      const loss = lossOf(resource, usage);
      const hasLostVersions = loss !== undefined || usage.lost_version !== undefined;
      const key = { resource, usage, loss, hasLostVersions };
      return { version, mark: () => String(version), key };
    },
    async rotate({ version }, isScheduled) {
      const path = `${TRANSIT_MOUNT}/keys/${name}/rotate`;
      const body = { cas: version, after_backup: isScheduled };
      await store.api.write(path, body).catch(rethrowAsConflict);
    },
  };
}

/** Just after a restore, the TransitKey's own controller may not have reconciled it yet. */
function lossOf(
  { metadata, status }: Resource<'TransitKey'>,
  usage: KeyUsage,
): Blocker | undefined {
  const isBehind = (status.latestVersion ?? 0) > (usage.prepared_version ?? usage.latest_version);
  if (!isBehind && readyCondition(status)?.reason !== 'DataLost') return undefined;
  const message =
    `TransitKey "${metadata.name}" has lost versions, and its status says what to do. Until then ` +
    'nothing is rotated or retired.';
  return { reason: 'DataLost', message };
}

/** A new version is not proof of a rotation, since an edit makes one too. So values are compared. */
function secretSubject(store: OpenStore, secret: Resource<'KvSecret'>, salt: string): Subject {
  const { metadata, spec } = secret;
  const keys = generatedKeysOf(spec).map(([key]) => key);
  if (keys.length === 0) {
    const message = `KvSecret "${metadata.name}" has no key with "generate", so nothing can rotate.`;
    throw new Stalled('NothingToRotate', message);
  }
  store.follow(`${KV_MOUNT}/${spec.path}`);
  const entry = new KvEntry(store.api, store.kvVersion, spec.path);
  return {
    store,
    keys,
    async observe() {
      const current = await entry.current();
      const { number, data } = current;
      // Just after a restore, a new version would hide the loss from the KvSecret's own controller.
      if (!data || wentBack(secret.status, current)) {
        throw new NotReady('TargetNotReady', `Waiting for KvSecret "${metadata.name}".`);
      }
      const mark = (names: readonly string[] = Object.keys(data).sort()): string =>
        createHmac('sha256', salt)
          .update(stringifyJson(names.map((key) => [key, member(data, key)])))
          .digest('base64url');
      return { version: number, mark };
    },
    async rotate({ version }) {
      const { data } = await entry.current();
      if (!data) {
        throw new NotReady(
          'TargetNotReady',
          `Waiting for KvSecret "${metadata.name}" to be stored.`,
        );
      }
      const fresh = generatedKeysOf(spec).map(([key, how]) => [key, generateValue(how)] as const);
      const next = { ...data, ...Object.fromEntries(fresh) };
      await entry.write(next, version).catch(rethrowAsConflict);
    },
  };
}
