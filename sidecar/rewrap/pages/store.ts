/** What a pass needs of a place whose entries have keys: a table, a collection or an app. */
import { hash } from 'node:crypto';

export const MIB = 1024 * 1024;
/** The cells of a batch add up to no more than this, unless it has only one. */
export const BATCH_BYTES = 2 * MIB;

/** As text that the store can turn back without loss. */
export type Key = readonly string[];

export interface Cell<Value = Buffer> {
  /** For people, such as `column secret`. No other cell of its entry has it. */
  readonly name: string;
  /** The declared columns or fields that it belongs to. */
  readonly parts: readonly string[];
  readonly value: Value;
  /** In base64, for a derived key. */
  readonly context?: string;
}

/** A store that gives a value as text, with a character for each byte, spares a copy of it. */
export type AnyCell = Cell<Buffer | string>;

/** A row, a document or an item. */
export interface Entry<C extends AnyCell = Cell> {
  readonly key: Key;
  readonly cells: readonly C[];
  /** Why some of it was left out. The entry then counts as failed. */
  readonly problem?: string;
}

export interface Batch<C extends AnyCell = Cell> {
  readonly entries: readonly Entry<C>[];
  /** Where a later pass may go on. Absent while the last entry has more cells to come. */
  readonly cursor?: readonly string[];
  /**
   * Without this promise, the next batch is read, rewrapped and written in one turn, during which
   * the sidecar's other targets wait.
   */
  readonly isNextSmall?: boolean;
}

export interface Change<C extends AnyCell = Cell> {
  readonly key: Key;
  readonly cell: C;
  readonly after: Buffer;
}

export interface Store<C extends AnyCell = Cell> {
  /** From `fingerprintOf`. A cursor counts only in the source that gave it. */
  readonly source: string;
  /** Whatever else must be the same for a cursor to count, such as the columns of the key. */
  readonly order?: readonly string[];
  /** Names an entry for people, such as `row id=7`. */
  describe(key: Key): string;
  /** Waits for the writes that are under way. Gives an error if some may still be hidden. */
  awaitWriters?(signal: AbortSignal): Promise<Error | undefined>;
  /** Every entry after the cursor, in batches of at most `limit` entries and BATCH_BYTES. */
  read(cursor: readonly string[] | undefined, limit: number): AsyncIterable<Batch<C>>;
  /** At least the cells of these changes as they are now, bounded alike. What is gone is left out. */
  reread(changes: readonly Change<C>[]): AsyncIterable<Batch<C>>;
  /**
   * Writes each change only where the cell still holds what was read, and gives how many it wrote.
   * Rejects with an EntryError when one of the entries is the cause.
   */
  update(changes: readonly Change<C>[]): Promise<number>;
  /** May be called twice, and must end a call that hangs. */
  close(): Promise<void>;
}

/** Holds a database's code and never its message, which can quote other cells of the entry. */
export class EntryError extends Error {}

/** Give it what says which data is read, and no credentials. */
export function fingerprintOf(...place: readonly (string | number)[]): string {
  return hash('sha256', JSON.stringify(place)).slice(0, 16);
}

/** The context that a stored value stands for. */
export function contextOf(value: Buffer, encoding: 'raw' | 'base64'): string {
  return value.toString(encoding === 'raw' ? 'base64' : 'latin1');
}

/** Splits a list, in order, into groups within `limit`. A larger item stands alone. */
export function* groupBySize<T>(
  items: Iterable<T>,
  sizeOf: (item: T) => number,
  limit = BATCH_BYTES,
): Generator<T[]> {
  let group: T[] = [];
  let total = 0;
  for (const item of items) {
    const size = sizeOf(item);
    if (group.length > 0 && total + size > limit) {
      yield group;
      [group, total] = [[], 0];
    }
    group.push(item);
    total += size;
  }
  if (group.length > 0) yield group;
}
