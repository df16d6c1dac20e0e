/** The generated values of a KvSecret. The store has the say: one that it holds is never replaced. */
import { type Json, type JsonObject, member } from '../../../common/json.js';
import type { Resource, StatusOf } from '../../../crds/index.js';
import { dataLost } from '../data-lost.js';
import type { KvEntry, Version } from './entry.js';
import { generatedKeysOf, generateValue } from './generate.js';

const REMEDY = 'Restore the engine from a backup, or write the right value with "vault kv put"';

export async function generatedValues(
  { spec, status }: Resource<'KvSecret'>,
  entry: KvEntry,
  current: Version,
): Promise<JsonObject> {
  const { version: seen = current.number, generatedKeys = [] } = status;
  const values: [string, Json][] = [];
  for (const [key, how] of generatedKeysOf(spec)) {
    const existed = generatedKeys.includes(key);
    if (existed && wentBack(status, current)) {
      const what = `This secret had reached version ${seen}, and the engine has only ${current.number}.`;
      throw dataLost(what, REMEDY);
    }
    const stored = await lastValue(entry, key, current, existed ? seen : current.number);
    if (stored === undefined && existed) {
      throw dataLost(`The engine no longer has the generated value of "${key}".`, REMEDY);
    }
    values.push([key, stored ?? generateValue(how)]);
  }
  return Object.fromEntries(values);
}

/** A person's write is newer than all that status has seen. An old backup is not. */
export function wentBack(status: StatusOf<'KvSecret'>, { number, createdTime }: Version): boolean {
  const isOlder = Date.parse(createdTime ?? '') < Date.parse(status.versionTime ?? '');
  return isOlder && number < (status.version ?? 0);
}

/**
 * Looks behind writes that dropped the key, as far as the version `oldest`. It stops at a version
 * that cannot be read: that one may have held a newer value, which is the one in use.
 */
async function lastValue(
  entry: KvEntry,
  key: string,
  from: Version,
  oldest: number,
): Promise<Json | undefined> {
  let version: Version | undefined = from;
  while (version?.data) {
    const value = member(version.data, key) ?? undefined;
    if (value !== undefined || version.number <= oldest) return value;
    version = await entry.read(version.number - 1);
  }
  return undefined;
}
