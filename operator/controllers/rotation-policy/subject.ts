/** The thing that a policy rotates, a key or a secret, behind one interface. */
import { createHmac } from 'node:crypto';
import type { ApiClient } from '../../../common/api/client.js';
import { member, stringifyJson } from '../../../common/json.js';
import { KV_MOUNT, TRANSIT_MOUNT } from '../../../common/names.js';
import { readyCondition, type Resource } from '../../../crds/index.js';
import { KvEntry } from '../kv-secret/entry.js';
import { generatedKeysOf } from '../kv-secret/generate.js';
import { regenerate } from '../kv-secret/regenerate.js';
import { NotReady, type OpenStore, type Pass, Stalled } from '../runtime/types.js';
import { rethrowAsConflict } from './ledger.js';

export interface Observation {
  readonly version: number;
  /** Changes exactly when the values of these keys do. Without keys, when anything does. */
  mark(keys?: readonly string[]): string;
}

export interface Subject {
  readonly store: OpenStore;
  /** The keys of a secret that a rotation changes. */
  readonly keys?: readonly string[];
  observe(): Promise<Observation>;
  /** Rejects with a ConflictError unless the subject is still as observed. */
  rotate(from: Observation): Promise<void>;
}

export interface KeyUsage {
  readonly latest_version: number;
  readonly min_decryption_version: number;
  /** By version, a time after which it has not decrypted or verified anything. */
  readonly last_used: Readonly<Record<string, string>>;
}

export function openSubject(pass: Pass<'RotationPolicy'>): Subject {
  const { kind, name } = pass.resource.spec.targetRef;
  const target = pass.get(kind, name);
  if (!target || target.metadata.deletionTimestamp) {
    const message = `There is no valid ${kind} "${name}". Create it, or correct targetRef.`;
    throw new NotReady('TargetNotFound', message);
  }
  const ready = readyCondition(target.status);
  if (ready?.status !== 'True') {
    const cause = ready ? `, which reports ${ready.reason}` : '';
    throw new NotReady('TargetNotReady', `Waiting for ${kind} "${name}"${cause}.`);
  }
  const store = pass.openStore(target.spec.storeRef.name);
  return kind === 'TransitKey'
    ? keySubject(store, name)
    : secretSubject(store, target as Resource<'KvSecret'>, pass.resource.metadata.uid);
}

export async function readUsage(api: ApiClient, key: string): Promise<KeyUsage> {
  const usage = await api.read<KeyUsage>(`${TRANSIT_MOUNT}/keys/${key}/usage`);
  if (!usage) throw new NotReady('TargetNotReady', `The engine has no key "${key}".`);
  return usage;
}

function keySubject(store: OpenStore, name: string): Subject {
  store.follow(`${TRANSIT_MOUNT}/${name}`);
  return {
    store,
    async observe() {
      const { latest_version: version } = await readUsage(store.api, name);
      return { version, mark: () => String(version) };
    },
    async rotate({ version }) {
      const path = `${TRANSIT_MOUNT}/keys/${name}/rotate`;
      await store.api.write(path, { cas: version }).catch(rethrowAsConflict);
    },
  };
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
  return {
    store,
    keys,
    async observe() {
      const { number, data } = await new KvEntry(store.api, store.kvVersion, spec.path).current();
      if (!data) throw new NotReady('TargetNotReady', `Waiting for KvSecret "${metadata.name}".`);
      const mark = (names: readonly string[] = Object.keys(data).sort()): string =>
        createHmac('sha256', salt)
          .update(stringifyJson(names.map((key) => [key, member(data, key)])))
          .digest('base64url');
      return { version: number, mark };
    },
    async rotate({ version }) {
      await regenerate(store, secret, version).catch(rethrowAsConflict);
    },
  };
}
