/** Changes that hold already, and that were too large to be carried out in their own commit. */
import { randomUUID } from 'node:crypto';
import { ApiError } from '../../../../common/api/error.js';
import { derivedFrom, type Storage } from '../../storage/table.js';
import { type Backlog, backlogs, deletions, type Roll } from './records.js';

/** So many ids fit into one commit. */
export const MAX_IDS = 30_000;
/** Each request of an entity in the namespace looks into every one of them. */
const MAX_UNFINISHED = 256;

const EMPTY: Backlog = { rosters: [], deletions: [] };

export const idsOn = derivedFrom((roll: Roll): ReadonlySet<string> => new Set(roll.ids));

export function rollOf(ids: Iterable<string>): Roll {
  return { version: randomUUID(), ids: [...ids].sort() };
}

export async function backlogOf(storage: Storage): Promise<Backlog> {
  return (await storage.get(backlogs, '')) ?? EMPTY;
}

export function saveBacklog(storage: Storage, backlog: Backlog): void {
  const size = backlog.rosters.length + backlog.deletions.length;
  if (size > MAX_UNFINISHED) {
    throw new ApiError(503, 'too many large changes to identity are unfinished: try again shortly');
  }
  if (size === 0) storage.delete(backlogs, '');
  else storage.put(backlogs, '', backlog);
}

/** Tells the entities whose records are only waiting to be removed. */
export async function deletedIn(storage: Storage): Promise<(id: string) => boolean> {
  const sets: ReadonlySet<string>[] = [];
  for (const name of (await backlogOf(storage)).deletions) {
    const roll = await storage.get(deletions, name);
    if (roll) sets.push(idsOn(roll));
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
