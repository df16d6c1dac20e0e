/** The log of events is the history of `head`. */
import { ApiError } from '../../../../common/api/error.js';
import type { ApiEvent } from '../../../../common/api/types.js';
import type { Namespace } from '../../sdk/context.js';
import { Cache } from '../../storage/cache.js';
import type { Database } from '../../storage/database.js';
import { eventsOf, HEAD_KEY } from '../../storage/head.js';
import { only } from '../../storage/keys.js';
import { type Change, hasFault, type Store, StoreError } from '../../storage/store.js';
import { Transaction } from '../../storage/transaction.js';
import { View } from '../../storage/view.js';
import { namespaceExists } from '../namespaces.js';
import { cloudEvent, type StoredEvent } from './event.js';

/** More than this is quicker to read afresh, and would not fit a subscriber's buffer. */
export const MAX_REPLAY = 5000;
/** For each thousand revisions of a watch, etcd scans all later ones, and holds up commits meanwhile. */
export const MAX_REVISIONS_BACK = 100_000;
/** A watch cannot be slowed down, so it is closed when this much waits to be read. */
const PAGE_BYTES = 16 * 2 ** 20;
/** What a commit takes in memory beside its value. */
const BYTES_PER_COMMIT = 200;
const LONGEST_SILENCE = 10_000;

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

export function isGone(from: number): ApiError {
  return cannotResume(from, 'storage no longer has it');
}

/** What a replica remembers changes nothing here, so that all replicas give one answer. */
export async function checkResumable(
  database: Database,
  namespace: Namespace,
  from: number,
): Promise<void> {
  try {
    // The root's existence takes no read, which would show that the revision is gone.
    if (namespace.path === '')
      await database.store.get(HEAD_KEY, { revision: from, keysOnly: true });
    if (await existedAt(database, namespace, from)) return;
  } catch (error) {
    throw hasFault(error, 'compacted') ? isGone(from) : error;
  }
  throw cannotResume(from, 'the namespace was made later');
}

/** The writes of `head` in a span, as they arrive. There must be one at `through` or after it. */
export async function* commitsBetween(
  store: Store,
  from: number,
  through: number,
  stopping: AbortSignal,
): AsyncGenerator<Change[]> {
  for (let next = from; next <= through;) {
    const unread: Change[][] = [];
    let unreadBytes = 0;
    let isPageOver = false as boolean;
    let failure: StoreError | undefined;
    let wake = (): void => undefined;
    const watch = store.watch(only(HEAD_KEY), next, (changes) => {
      if (isPageOver) return;
      const due = changes.filter(({ revision }) => revision <= through);
      unread.push(due);
      unreadBytes += sizeOf(due);
      next = (changes.at(-1)?.revision ?? next - 1) + 1;
      isPageOver = next > through || unreadBytes > PAGE_BYTES;
      if (isPageOver) watch.close();
      silence.refresh();
      wake();
    });
    const fail = (cause: StoreError): void => {
      failure ??= cause;
      wake();
    };
    void watch.ended.then(fail);
    const silence = setTimeout(() => {
      fail(new StoreError('unavailable', 'storage is too slow to replay the events'));
    }, LONGEST_SILENCE);
    try {
      for (;;) {
        stopping.throwIfAborted();
        const commits = unread.shift();
        if (commits) {
          unreadBytes -= sizeOf(commits);
          yield commits;
        } else if (isPageOver) break;
        else if (failure) throw failure;
        else await new Promise<void>((resolve) => (wake = resolve));
      }
    } finally {
      clearTimeout(silence);
      watch.close();
    }
  }
}

function sizeOf(commits: readonly Change[]): number {
  return commits.reduce((sum, { value }) => sum + BYTES_PER_COMMIT + (value?.length ?? 0), 0);
}
