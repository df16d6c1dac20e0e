import type { Resource } from '../../../crds/index.js';
import { NotReady, type OpenStore } from '../runtime/types.js';
import { KvEntry } from './entry.js';
import { generatedKeysOf, generateValue } from './generate.js';

/**
 * Gives every generated key a new value, as one new version, and resolves with its number.
 * With `after`, it fails unless that is still the current version.
 */
export async function regenerate(
  store: OpenStore,
  { metadata, spec }: Resource<'KvSecret'>,
  after?: number,
): Promise<number> {
  const entry = new KvEntry(store.api, store.kvVersion, spec.path);
  const current = await entry.current();
  if (!current.data) {
    throw new NotReady('TargetNotReady', `Waiting for KvSecret "${metadata.name}" to be stored.`);
  }
  const fresh = generatedKeysOf(spec).map(([key, how]) => [key, generateValue(how)] as const);
  const data = { ...current.data, ...Object.fromEntries(fresh) };
  return (await entry.write(data, after ?? current.number)).number;
}
