/** What the engine's parts see of storage: typed records, inside one transaction. */
import { ApiError } from '../../../common/api/error.js';
import { leastJsonLength, stringifyJson } from '../../../common/json.js';

/** A kind of record. Its prefix and every format that it ever had are permanent. */
export interface Table<T> {
  /** Starts the key of each record, such as `policies/`. */
  readonly prefix: string;
  /**
   * The STORAGE_FORMAT of the release that last changed it in a way that earlier ones must not
   * pass over. It is stored with each record. One of a later format is refused, never guessed at.
   */
  readonly format: number;
  /** The earliest format that can hold this record, so that the rest need not wait for an upgrade. */
  formatOf?(record: T): number;
  /** Reads a record of an earlier format. Required once the table has had two. */
  readonly upgrade?: (record: unknown, format: number) => T;
}

export function defineTable<T>(table: Table<T>): Table<T> {
  return table;
}

/** Stands for every record, whatever its table. */
export const everything: Table<unknown> = { prefix: '', format: 1 };

export interface Page {
  /** Only what sorts after this, by UTF-8 bytes. */
  readonly after?: string;
  readonly limit?: number;
}

/**
 * Reads see one snapshot, and this transaction's own writes. Writes take effect together or not at
 * all, and only if nothing that was read has changed; otherwise the whole transaction runs again.
 *
 * A record is plain JSON data. Its name is stored in the clear, so a name is never a secret. What a
 * read returns is shared with other requests and must not be changed; it stays the same object
 * while the record is cached and unchanged, so a WeakMap can hold what is derived from it.
 */
export interface Storage {
  get<T>(table: Table<T>, name: string): Promise<T | undefined>;
  put<T>(table: Table<T>, name: string, record: T): void;
  delete(table: Table<unknown>, name: string): void;
  /** The records whose names start with `prefix`, in order. Names and `after` are whole names. */
  list<T>(table: Table<T>, prefix: string, page?: Page): Promise<[name: string, record: T][]>;
  /** What lies directly in `folder` (empty, or ending in a slash): `a` for a record, `b/` for more. */
  children(table: Table<unknown>, folder: string, page?: Page): Promise<string[]>;
  /** Commits only if no record under `prefix` was written since the snapshot. */
  guard(table: Table<unknown>, prefix: string): void;
  /**
   * Removes every record under `prefix` soon after the commit, however many there are. Until then
   * they can be read, so the prefix must hold a random id that nothing refers to any more.
   */
  discard(table: Table<unknown>, prefix: string): void;
  /** The revision of the commit that last wrote the record, or Infinity if none has. */
  revisionOf(table: Table<unknown>, name: string): Promise<number>;
  /** False while a live replica cannot read the table's format. A commit of it then gets a 503. */
  mayWrite(table: Table<unknown>): Promise<boolean>;
  /** The same transaction, confined to the keys under `prefix`. */
  within(prefix: string): Storage;
  /**
   * The same records, for more reads than a commit can depend on. All come from the snapshot, but
   * the commit checks what `get` read here only if it has room for that, and never a list.
   */
  unguarded(): Storage;
}

/** One transaction can read and write at most this many records, if it writes at all. */
export const MAX_RECORDS_PER_COMMIT = 120;

/** The most that one transaction can write, in bytes. */
export const MAX_COMMIT_BYTES = 1_400_000;

export function commitTooLarge(): ApiError {
  return new ApiError(413, `one request can store at most ${MAX_COMMIT_BYTES} bytes`);
}

/** Refuses first what cannot fit, since a few copies of the largest body would fill the heap. */
export function storableJson(value: unknown): string {
  if (leastJsonLength(value) > MAX_COMMIT_BYTES) throw commitTooLarge();
  return stringifyJson(value);
}

const RECORDS_IN_MEMORY = 512;

/** The records whose names start with `prefix`, `limit` at a time. The last page may be empty. */
export async function* recordPages<T>(
  storage: Storage,
  table: Table<T>,
  prefix: string,
  limit: number,
): AsyncGenerator<T[]> {
  for (let after: string | undefined = ''; after !== undefined;) {
    const page: [string, T][] = await storage.list(table, prefix, { after, limit });
    yield page.map(([, record]) => record);
    after = page[limit - 1]?.[0];
  }
}

/** Every record whose name starts with `prefix`, with one page in memory at a time. */
export async function* recordsOf<T>(
  storage: Storage,
  table: Table<T>,
  prefix: string,
): AsyncGenerator<T> {
  for await (const page of recordPages(storage, table, prefix, RECORDS_IN_MEMORY)) yield* page;
}

/** Remembers what `derive` made of a record, for as long as that record is in use. */
export function derivedFrom<R extends object, T>(derive: (record: R) => T): (record: R) => T {
  const known = new WeakMap<R, T>();
  return (record) => {
    let value = known.get(record);
    if (value === undefined) known.set(record, (value = derive(record)));
    return value;
  };
}
