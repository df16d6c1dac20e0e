/** Changes that hold already, and that were too large to be carried out in their own commit. */
import { randomUUID } from 'node:crypto';
import { ApiError } from '../../../../common/api/error.js';
import { derivedFrom, type Storage } from '../../storage/table.js';
import { type PendingChanges, pendingChanges, deletions, type IdList } from './records.js';

/** So many ids fit into one commit. */
export const MAX_IDS = 30_000;
/** Each request of an entity in the namespace looks into every one of them. */
const MAX_UNFINISHED = 256;

const EMPTY: PendingChanges = { rosters: [], deletions: [] };

export const idsOn = derivedFrom((list: IdList): ReadonlySet<string> => new Set(list.ids));

export function idListOf(ids: Iterable<string>): IdList {
  return { version: randomUUID(), ids: [...ids].sort() };
}

export async function pendingChangesOf(storage: Storage): Promise<PendingChanges> {
  return (await storage.get(pendingChanges, '')) ?? EMPTY;
}

export function savePendingChanges(storage: Storage, pending: PendingChanges): void {
  const size = pending.rosters.length + pending.deletions.length;
  if (size > MAX_UNFINISHED) {
    throw new ApiError(503, 'too many large changes to identity are unfinished: try again shortly');
  }
  if (size === 0) storage.delete(pendingChanges, '');
  else storage.put(pendingChanges, '', pending);
}

/** Tells the entities whose records are only waiting to be removed. */
export async function deletedIn(storage: Storage): Promise<(id: string) => boolean> {
  const sets: ReadonlySet<string>[] = [];
  for (const name of (await pendingChangesOf(storage)).deletions) {
    const list = await storage.get(deletions, name);
    if (list) sets.push(idsOn(list));
  }
  return (id) => sets.some((ids) => ids.has(id));
}

const READS_AT_ONCE = 64;

/** Like `map`, with a bounded number of reads under way. */
export async function mapInBatches<T, R>(
  items: readonly T[],
  read: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  for (let at = 0; at < items.length; at += READS_AT_ONCE) {
    results.push(...(await Promise.all(items.slice(at, at + READS_AT_ONCE).map(read))));
  }
  return results;
}
