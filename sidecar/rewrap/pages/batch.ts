/** Rewraps one batch of entries, and accounts for each of them. */
import { addTallies, NOTHING, type Tally } from '../../../common/rotation/protocol.js';
import { noteGarbage } from '../memory.js';
import type { Rewrapper } from '../rewrapper.js';
import {
  type AnyCell,
  BATCH_BYTES,
  type Change,
  type Entry,
  EntryError,
  type Key,
  type Store,
} from './store.js';

export interface BatchJob<C extends AnyCell> {
  readonly store: Store<C>;
  readonly rewrapper: Rewrapper;
  /** Is told of each failure, and may hear of one entry several times. */
  readonly fail: (key: Key, cause: string) => void;
}

const ATTEMPTS = 3;
const COLLECT_EVERY = 200;

/** Counts ciphertexts and cells. Entries are the caller's to count, since one can span batches. */
export async function rewrapBatch<C extends AnyCell>(
  job: BatchJob<C>,
  entries: readonly Entry<C>[],
  attempt = 1,
): Promise<Tally> {
  if (entries.length === 0) return NOTHING;
  const { counts, changes } = await prepare(job, entries);
  // The texts from which the new values were made.
  await noteGarbage(changes.reduce((bytes, { after }) => bytes + 2 * after.length, 0));
  const isLastAttempt = attempt === ATTEMPTS;
  const { written, unsure } = await write(job, changes, isLastAttempt);
  // Only what the store takes counts as rewrapped.
  let tally: Tally = { ...counts, rewrapped: written };
  if (unsure.length === 0 || isLastAttempt) return tally;

  // A cell that the app changed meanwhile can still hold an old ciphertext, as a document can.
  await job.rewrapper.inTurn(async () => {
    for await (const batch of job.store.reread(unsure)) {
      const again = await rewrapBatch(job, batch.entries, attempt + 1);
      tally = addTallies(tally, { ...again, found: 0, skipped: 0 });
    }
  });
  return tally;
}

async function prepare<C extends AnyCell>(
  { rewrapper, fail }: BatchJob<C>,
  entries: readonly Entry<C>[],
): Promise<{ counts: Tally; changes: Change<C>[] }> {
  const pieces = entries.flatMap(({ key, cells, problem }) => {
    if (problem !== undefined) fail(key, problem);
    return cells.map((cell) => {
      // Latin-1 maps each byte to one character and back.
      const text = typeof cell.value === 'string' ? cell.value : cell.value.toString('latin1');
      return { key, cell, text, context: cell.context, parts: cell.parts };
    });
  });

  const bytes = pieces.reduce((sum, { text }) => sum + text.length, 0);
  const results = await collectingMeanwhile(bytes, () => rewrapper.rewrap(pieces));
  let counts = NOTHING;
  const changes: Change<C>[] = [];
  for (const [{ key, cell, text }, result] of results) {
    counts = addTallies(counts, result.counts);
    if (result.problem) fail(key, `${cell.name}, ${result.problem}`);
    if (result.text === text) continue;
    changes.push({ key, cell, after: Buffer.from(result.text, 'latin1') });
  }
  return { counts, changes };
}

/** The copies that sent a large ciphertext must be gone before the engine's answer makes more. */
async function collectingMeanwhile<T>(bytes: number, work: () => Promise<T>): Promise<T> {
  if (bytes <= 2 * BATCH_BYTES) return work();
  const timer = setInterval(() => void noteGarbage(bytes), COLLECT_EVERY);
  return work().finally(() => clearInterval(timer));
}

/**
 * Halves changes that fail, until the cause stands alone. `unsure` are those among which some were
 * skipped, because a store gives only a count.
 */
async function write<C extends AnyCell>(
  job: BatchJob<C>,
  changes: readonly Change<C>[],
  isLastAttempt: boolean,
): Promise<{ written: number; unsure: readonly Change<C>[] }> {
  const [first] = changes;
  if (!first) return { written: 0, unsure: [] };
  // By the last attempt, each entry that is not written must be named.
  if (changes.length === 1 || !isLastAttempt) {
    try {
      const written = await job.store.update(changes);
      if (written >= changes.length) return { written, unsure: [] };
      if (!isLastAttempt) return { written, unsure: changes };
      throw new EntryError('the value keeps changing, or the update has no effect');
    } catch (error) {
      if (!(error instanceof EntryError)) throw error;
      if (changes.length === 1) {
        job.fail(first.key, `${first.cell.name}, ${error.message}`);
        return { written: 0, unsure: [] };
      }
    }
  }
  const half = changes.length >> 1;
  const front = await write(job, changes.slice(0, half), isLastAttempt);
  const back = await write(job, changes.slice(half), isLastAttempt);
  return { written: front.written + back.written, unsure: [...front.unsure, ...back.unsure] };
}
