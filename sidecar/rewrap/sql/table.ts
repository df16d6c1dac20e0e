/** What a pass needs of a database, and the checks that both drivers make before it starts. */
import { hash } from 'node:crypto';
import { SECOND } from '../../../common/duration.js';
import type { SqlTarget } from '../../../common/rotation/targets.js';
import { EntryError, type Key } from '../pages/store.js';
import type { Connection } from './url/parse.js';

export const CONNECT_TIMEOUT = 10 * SECOND;
export const CLOSE_TIMEOUT = SECOND;
export const QUERY_TIMEOUT = 60 * SECOND;
/** How long a single row that the app has locked is waited for. */
export const LOCK_WAIT_SECONDS = 2;

/** A cell's bytes; only their number, if that is above the cap that was asked for; or NULL. */
export type Value = Buffer | number | null;

export interface Row {
  readonly key: Key;
  readonly values: readonly Value[];
}

export interface Field {
  readonly column: string;
  /** Read in UTF-8, whatever the column's own character set. */
  readonly isContext?: boolean;
  readonly cap: number;
}

export interface Selection {
  readonly after?: Key;
  readonly upTo?: Key;
  readonly limit: number;
  readonly fields: readonly Field[];
}

export interface Write {
  readonly key: Key;
  /** With a character for each byte. */
  readonly before: string;
  readonly after: Buffer;
}

export interface Table {
  /** The database, the schema and the table that the names turned out to mean. */
  readonly place: readonly string[];
  /** Changes when another table takes this one's name, as far as the server shows that. */
  readonly identity?: string;
  /** The columns that rows are ordered by. */
  readonly key: readonly string[];
  readonly maxCellBytes: number;
  /** Rows in key order. Rejects if the server that answers is not the primary. */
  select(selection: Selection): Promise<Row[]>;
  /**
   * Writes each value only where its column still holds `before`, and gives how many it wrote.
   * All rows are locked at once or not at all, so that it can never deadlock with the app.
   * Rejects with an EntryError, having written nothing, when one of the rows is the cause.
   */
  update(byColumn: ReadonlyMap<string, readonly Write[]>): Promise<number>;
  /**
   * Waits a while for the transactions that have written to the table, and names one that is still
   * open. Absent where the server does not show them to an ordinary user.
   */
  lastingWriter?(signal: AbortSignal): Promise<string | undefined>;
  close(): Promise<void>;
}

export type OpenTable = (connection: Connection, target: SqlTarget) => Promise<Table>;

/** Stands for a value in a comparison, so that the value need not be sent again. */
export function digestOf(value: Buffer | string): string {
  // Text is hashed as UTF-8, which for ASCII is the same and needs no copy.
  const needsCopy = typeof value === 'string' && Buffer.byteLength(value) !== value.length;
  return hash('sha256', needsCopy ? Buffer.from(value, 'latin1') : value);
}

/** The keys of the rows that an update touches, each once. */
export function keysOf(byColumn: ReadonlyMap<string, readonly Write[]>): Key[] {
  const [first = [], ...others] = byColumn.values();
  const keys = first.concat(...others).map(({ key }) => key);
  if (others.length === 0) return keys;
  return [...new Map(keys.map((key) => [JSON.stringify(key), key])).values()];
}

/** A copy can lack rows, or lag, and a pass that finds nothing to write would never notice. */
export function notPrimary(state: string): Error {
  return new Error(`the server is ${state}, so a pass proves nothing; use the primary's URL`);
}

/** Unlike a read-only server, this could be one of two primaries. */
export function writableReplica(what: string): Error {
  return new Error(
    `${what} is a replica, so a pass proves nothing; use the primary's URL, ` +
      'or set sql.allowReplica if this is where the app writes',
  );
}

/** After an update, how many of its cells hold their old value, and how many their new one. */
export interface Stored {
  readonly before: number;
  readonly after: number;
}

/** A trigger can undo a write, or store something else, which may no longer decrypt. */
export function intactWrites(updated: number, { before, after }: Stored): number {
  if (before + after >= updated) return Math.min(after, updated);
  throw new EntryError('a trigger or rule altered the new value, so the update was rolled back');
}

const ROW_STATES: readonly [RegExp, string][] = [
  [/^22001/, 'the new ciphertext does not fit the column'],
  [/^(55P03|40)/, 'the row is locked'],
  [/^(09|22|23|27|44|45|P0)/, 'the database refused the update'],
];

/** Undefined for an error that is about the connection or the whole table. */
export function rowError(sqlState: string | undefined): EntryError | undefined {
  const cause = ROW_STATES.find(([states]) => states.test(sqlState ?? ''))?.[1];
  return cause === undefined ? undefined : new EntryError(`${cause} (SQLSTATE ${sqlState ?? ''})`);
}

/** Looks a column up in what the catalogue says of the table. */
export function columnFinder<C extends { name: string }>(
  { table }: SqlTarget,
  columns: readonly C[],
): (name: string) => C {
  return (name) => {
    const column = columns.find((candidate) => candidate.name === name);
    if (!column) throw new Error(`table ${table} has no column ${name}; names are case-sensitive`);
    return column;
  };
}

/**
 * Paging by a key that can repeat or be NULL would skip rows without a trace, and they would be
 * lost at retirement. So the key must be that of a unique index, whose order is then used.
 */
export function pagingKey(
  { table, primaryKey }: SqlTarget,
  uniqueIndexes: readonly (readonly string[])[],
  columnOf: (name: string) => { nullable: boolean },
): readonly string[] {
  const nullable = primaryKey.find((name) => columnOf(name).nullable);
  if (nullable !== undefined) throw new Error(`primaryKey column ${nullable} can be NULL`);
  const index = uniqueIndexes.find((names) => names.every((name) => primaryKey.includes(name)));
  if (!index)
    throw new Error(
      `table ${table} has no unique index on (${primaryKey.join(', ')}) that orders whole values`,
    );
  return index;
}

export function checkWritable(
  { name, type, generated }: { name: string; type: string; generated: boolean },
  isSupported: boolean,
): void {
  if (generated) {
    throw new Error(`column ${name} is generated; name the column that it is computed from`);
  }
  if (isSupported) return;
  throw new Error(
    `column ${name} has type ${type}; name a text, binary or JSON column, ` +
      'or rewrap this one through an app target',
  );
}
