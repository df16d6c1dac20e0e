/** The log of events is the history of `head`. */
import { ApiError } from '../../../../common/api/error.js';
import type { ApiEvent } from '../../../../common/api/types.js';
import type { Namespace } from '../../sdk/context.js';
import { Cache } from '../../storage/cache.js';
import type { Database } from '../../storage/database.js';
import { eventsOf, HEAD_KEY } from '../../storage/head.js';
import { only } from '../../storage/keys.js';
import { type Change, hasFault, StoreError } from '../../storage/store.js';
import { Transaction } from '../../storage/transaction.js';
import { View } from '../../storage/view.js';
import { namespaceExists } from '../namespaces.js';
import { cloudEvent, type StoredEvent } from './event.js';

/** More than this is quicker to read afresh, and would not fit a subscriber's buffer. */
export const MAX_REPLAY = 5000;
const REPLAY_PATIENCE = 10_000;

export function eventsIn(database: Database, changes: readonly Change[]): ApiEvent[] {
  return changes.flatMap(({ key, value, revision }) => {
    if (key !== HEAD_KEY || !value) return [];
    const events = eventsOf(database.barrier, value) as unknown as StoredEvent[];
    return events.map((event) => cloudEvent(event, revision));
  });
}

export function cannotResume(from: number, cause: string): ApiError {
  return new ApiError(
    410,
    `cannot resume from revision ${from}: ${cause}. Subscribe anew, then read the current state`,
  );
}

/** Events name their namespace by its path, which an earlier namespace may have had. */
async function existedAt(
  { store, barrier }: Database,
  namespace: Namespace,
  revision: number,
): Promise<boolean> {
  const follower = { cache: new Cache(), revision, generation: 0 };
  return namespaceExists(new View(new Transaction({ store, barrier, follower })), namespace);
}

/** The wanted events from one revision up to another, which must be that of a commit. */
export async function replay(
  database: Database,
  { from, through, namespace }: { from: number; through: number; namespace: Namespace },
  isWanted: (event: ApiEvent) => boolean,
): Promise<ApiEvent[]> {
  if (from > through) return [];
  const gone = cannotResume(from, 'storage no longer has it');
  const existed = await existedAt(database, namespace, from).catch((error: unknown) => {
    throw hasFault(error, 'compacted') ? gone : error;
  });
  if (!existed) throw cannotResume(from, 'the namespace was made later');

  const events: ApiEvent[] = [];
  let outcome: 'done' | Error | undefined;
  const finish = (how: 'done' | Error): void => {
    outcome ??= how;
    watch.close();
  };
  const watch = database.store.watch(only(HEAD_KEY), from, (changes) => {
    try {
      const due = changes.filter(({ revision }) => revision <= through);
      for (const event of eventsIn(database, due)) if (isWanted(event)) events.push(event);
      if (events.length > MAX_REPLAY)
        throw cannotResume(from, `over ${MAX_REPLAY} events followed`);
      if (changes.some(({ revision }) => revision >= through)) finish('done');
    } catch (error) {
      finish(error as Error);
    }
  });
  const timer = setTimeout(() => {
    finish(new StoreError('unavailable', 'storage is too slow to replay the events'));
  }, REPLAY_PATIENCE);
  const ending = await watch.ended;
  clearTimeout(timer);
  if (outcome === 'done') return events;
  if (hasFault(ending, 'compacted')) throw gone;
  throw outcome ?? ending;
}
