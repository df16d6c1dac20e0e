/** A pass over a store: read a batch in key order, rewrap it, write back what is unchanged. */
import { SECOND } from '../../../common/duration.js';
import {
  addTallies,
  type Checkpoint,
  NOTHING,
  type Tally,
} from '../../../common/rotation/protocol.js';
import { sleep } from '../../../common/time.js';
import type { Job } from '../driver.js';
import { rewrapBatch } from './batch.js';
import { type AnyCell, type Batch, type Key, fingerprintOf, type Store } from './store.js';

export interface Pace {
  readonly batchSize: number;
  /** The most entries to read a second. */
  readonly perSecond?: number;
}

/** Undefined after the last batch. */
type Visited = Omit<Batch, 'entries'> | undefined;

/** Closes the store at the end. */
export async function* visitStore<C extends AnyCell>(
  { rewrapper, signal }: Pick<Job<unknown>, 'rewrapper' | 'signal'>,
  store: Store<C>,
  { batchSize, perSecond = Infinity }: Pace,
  from: Checkpoint,
): AsyncGenerator<Checkpoint> {
  // Closing ends a query that hangs.
  const close = (): Promise<void> => store.close().catch(() => undefined);
  const abandon = (): void => void close();
  signal.addEventListener('abort', abandon);
  try {
    signal.throwIfAborted();
    // A place in one database's table says nothing about another's.
    const { source, order = [] } = store;
    const mark = fingerprintOf(source, ...order);
    const resumed = from.cursor?.[0] === mark ? from.cursor.slice(1) : undefined;
    // A pass that may miss entries still rewraps the others, but leaves no place to go on from.
    const hiddenWrites = resumed ? undefined : await store.awaitWriters?.(signal);
    let tally: Tally = resumed ? from.tally : { ...NOTHING, foundIn: [], source };
    yield { tally, cursor: resumed && from.cursor };

    /** The entries since the last checkpoint, each with its failure if it has one. */
    const seen = new Map<string, string | undefined>();
    const fail = (key: Key, cause: string): void => {
      const id = JSON.stringify(key);
      seen.set(id, seen.get(id) ?? `${store.describe(key)}: ${cause}`);
    };
    const settle = (): void => {
      const failures = [...seen.values()].filter((failure) => failure !== undefined);
      tally = addTallies(tally, { scanned: seen.size, failed: failures.length, failures });
      seen.clear();
    };

    const batches = store.read(resumed, Math.min(batchSize, perSecond))[Symbol.asyncIterator]();
    /** Gives nothing of a batch's entries back, so that they are garbage when the turn ends. */
    const visitNext = async (): Promise<Visited> => {
      const next = await batches.next();
      if (next.done) return undefined;
      const { entries, ...rest } = next.value;
      for (const id of entries.map(({ key }) => JSON.stringify(key))) seen.set(id, seen.get(id));
      tally = addTallies(tally, await rewrapBatch({ store, rewrapper, fail }, entries));
      return rest;
    };

    let started = performance.now();
    for (let isSmall = false; ;) {
      const batch: Visited = await (isSmall ? visitNext() : rewrapper.inTurn(visitNext));
      if (!batch) break;
      const { cursor } = batch;
      isSmall = batch.isNextSmall ?? false;
      if (!cursor) continue;
      const due = started + (seen.size / perSecond) * SECOND;
      settle();
      yield { tally, cursor: hiddenWrites ? undefined : [mark, ...cursor] };
      if (due > performance.now()) await sleep(due - performance.now(), signal);
      started = performance.now();
    }
    if (seen.size > 0) {
      settle();
      yield { tally };
    }
    if (hiddenWrites) throw hiddenWrites;
  } finally {
    signal.removeEventListener('abort', abandon);
    await close();
  }
}
