/**
 * How KV is stored. Both API versions use this one layout: to version 2, a secret of version 1 is a
 * secret with a single version. So an upgrade changes the mount's options and moves no data.
 */
import { randomBytes } from 'node:crypto';
import { ApiError } from '../../../../../common/api/error.js';
import {
  type JsonObject,
  leastJsonLength,
  parseJson,
  stringifyJson,
} from '../../../../../common/json.js';
import type { MountContext } from '../../../sdk/context.js';
import { defineTable, derivedFrom, type Storage } from '../../../sdk/storage.js';
import { NO_SETTINGS, type Secret, type Settings, storedVersions } from './secret.js';

/** Text, because a record is plain JSON and a value's numbers must stay as they were written. */
interface Value {
  readonly json: string;
}

/** Values that nothing refers to any more, and that one commit could not remove. */
interface Erasure {
  readonly id: string;
  readonly versions: readonly number[];
}

const settings = defineTable<Settings>({ prefix: 'settings/', format: 1 });
/** Named by path. */
export const secrets = defineTable<Secret>({ prefix: 'secrets/', format: 1 });
/** Named `<secret id>/<version>`. */
const values = defineTable<Value>({ prefix: 'values/', format: 1 });
/** Named at random. The name is the argument of an `erase` job. */
const erasures = defineTable<Erasure>({ prefix: 'erasures/', format: 1 });

const MAX_VALUE_BYTES = 1024 * 1024;

/** Leaves room in the commit for the token, its policies and the rest of the request. */
const ERASED_PER_COMMIT = 40;

export function newId(): string {
  return randomBytes(12).toString('base64url');
}

export async function mountSettings(storage: Storage): Promise<Settings> {
  return (await storage.get(settings, 'mount')) ?? NO_SETTINGS;
}

export function putMountSettings(storage: Storage, record: Settings): void {
  storage.put(settings, 'mount', record);
}

export async function secretExists(
  { storage }: MountContext,
  { path }: { path: string },
): Promise<boolean> {
  return (await storage.get(secrets, path)) !== undefined;
}

const parsed = derivedFrom((value: Value) => parseJson(value.json) as JsonObject);

export async function getValue(
  storage: Storage,
  secret: Secret,
  version: number,
): Promise<JsonObject> {
  const value = await storage.get(values, `${secret.id}/${version}`);
  if (!value) throw new ApiError(500, `the value of version ${version} is missing from storage`);
  return parsed(value);
}

/** Stores the secret, with `data` as the value of its current version. */
export function putCurrent(storage: Storage, path: string, secret: Secret, data: JsonObject): void {
  putValue(storage, secret, secret.current, data);
  storage.put(secrets, path, secret);
}

export function putValue(
  storage: Storage,
  secret: Secret,
  version: number,
  data: JsonObject,
): void {
  const json = leastJsonLength(data) > MAX_VALUE_BYTES ? undefined : stringifyJson(data);
  if (json === undefined || Buffer.byteLength(json) > MAX_VALUE_BYTES) {
    throw new ApiError(413, `a secret can hold at most ${MAX_VALUE_BYTES} bytes of JSON`);
  }
  storage.put(values, `${secret.id}/${version}`, { json });
}

/** Removes values with this commit, and by a job as far as they do not fit in it. */
export function erase(context: MountContext, id: string, versions: readonly number[]): void {
  for (const version of versions.slice(0, ERASED_PER_COMMIT)) {
    context.storage.delete(values, `${id}/${version}`);
  }
  if (versions.length <= ERASED_PER_COMMIT) return;
  const name = newId();
  context.storage.put(erasures, name, { id, versions: versions.slice(ERASED_PER_COMMIT) });
  context.schedule({ name: 'erase', argument: name, at: context.now });
}

export async function continueErasing(context: MountContext, name: string): Promise<void> {
  const erasure = await context.storage.get(erasures, name);
  if (!erasure) return;
  context.storage.delete(erasures, name);
  erase(context, erasure.id, erasure.versions);
}

/** Removes a secret with all its values. False when there was none. */
export async function removeSecret(context: MountContext, path: string): Promise<boolean> {
  const secret = await context.storage.get(secrets, path);
  if (!secret) return false;
  context.storage.delete(secrets, path);
  erase(context, secret.id, storedVersions(secret));
  return true;
}
