/** What a pass needs of a database, and the checks that both drivers make before it starts. */
import { SECOND } from '../../../common/duration.js';
import type { SqlTarget } from '../../../common/rotation.js';

export const CONNECT_TIMEOUT = 10 * SECOND;
export const QUERY_TIMEOUT = 60 * SECOND;
/** How long a single row that the app has locked is waited for. */
export const LOCK_WAIT_SECONDS = 2;

export interface Row {
  /** The values of `Table.key`, as text that the driver can turn back without loss. */
  readonly key: readonly string[];
  /** The target's columns, and then its context column if it has one. */
  readonly cells: readonly (Buffer | null)[];
}

export interface Change {
  readonly key: readonly string[];
  readonly before: Buffer;
  readonly after: Buffer;
}

export interface Table {
  /** The columns that rows are ordered by. */
  readonly key: readonly string[];
  read(after: readonly string[] | undefined, limit: number): Promise<Row[]>;
  /**
   * Writes each change only where the column still holds `before`, and gives how many it wrote.
   * Several rows are locked at once or not at all, so that it can never deadlock with the app.
   * Rejects with a RowError when one of the rows is the cause.
   */
  update(column: string, changes: readonly Change[]): Promise<number>;
  close(): Promise<void>;
}

export interface Connection {
  readonly url: URL;
  /** PEM. With it, TLS is required and the server's certificate is checked. */
  readonly ca?: string;
}

export type OpenTable = (connection: Connection, target: SqlTarget) => Promise<Table>;

/** Holds the database's code and never its message, which can quote other columns of the row. */
export class RowError extends Error {}

const ROW_STATES: readonly [RegExp, string][] = [
  [/^22001/, 'the new ciphertext does not fit the column'],
  [/^(55P03|40)/, 'the row is locked'],
  [/^(09|22|23|27|44|45|P0)/, 'the database refused the update'],
];

/** Undefined for an error that is about the connection or the whole table. */
export function rowError(sqlState: string | undefined): RowError | undefined {
  const cause = ROW_STATES.find(([states]) => states.test(sqlState ?? ''))?.[1];
  return cause === undefined ? undefined : new RowError(`${cause} (SQLSTATE ${sqlState ?? ''})`);
}

export function valueColumns({ columns, contextColumn }: SqlTarget): readonly string[] {
  return contextColumn === undefined ? columns : [...columns, contextColumn];
}

/** Looks a column up in what the catalogue says of the table. */
export function columnFinder<C extends { name: string }>(
  { table }: SqlTarget,
  columns: readonly C[],
): (name: string) => C {
  if (columns.length === 0) throw new Error(`table ${table} does not exist, or is not visible`);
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
