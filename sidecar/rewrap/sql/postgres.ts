/** PostgreSQL. Settings last one transaction each, so a pooler may sit in between. */
import pg from 'pg';
import { codeOf } from '../../../common/errors.js';
import type { SqlTarget } from '../../../common/rotation.js';
import {
  type Change,
  columnFinder,
  CONNECT_TIMEOUT,
  type Connection,
  LOCK_WAIT_SECONDS,
  pagingKey,
  QUERY_TIMEOUT,
  type Row,
  rowError,
  type Table,
  valueColumns,
} from './table.js';
import { tlsOptions } from './tls.js';

interface Column {
  readonly name: string;
  /** Without a length, since a cast to `varchar(n)` cuts a longer value short in silence. */
  readonly type: string;
  readonly textual: boolean;
  readonly nullable: boolean;
}

const quote = pg.escapeIdentifier;

// With row_security off, a policy that would hide rows raises an error instead.
const BEGIN = `BEGIN; SET LOCAL row_security = off; SET LOCAL lock_timeout = '${LOCK_WAIT_SECONDS}s';
  SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL extra_float_digits = 3;
  SET LOCAL DateStyle = ISO; SET LOCAL bytea_output = hex`;

const COLUMNS = `
  SELECT a.attname AS name, format_type(a.atttypid, -1) AS type, t.typcategory = 'S' AS textual,
    NOT a.attnotnull AS nullable
  FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
  WHERE a.attrelid = to_regclass($1) AND a.attnum > 0 AND NOT a.attisdropped`;

// An index does not span the tables that inherit from its own, though it does span partitions.
const UNIQUE_INDEXES = `
  SELECT array(
    SELECT a.attname::text FROM unnest(i.indkey::int2[]) WITH ORDINALITY k(number, place)
    JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number
    WHERE k.place <= i.indnkeyatts ORDER BY k.place) AS names
  FROM pg_index i JOIN pg_class c ON c.oid = i.indrelid
  WHERE i.indrelid = to_regclass($1) AND i.indisunique AND i.indisvalid
    AND i.indpred IS NULL AND i.indexprs IS NULL
    AND (c.relkind = 'p' OR NOT EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid))
  ORDER BY i.indisprimary DESC, i.indexrelid`;

const OPERATOR_SCHEMAS = `
  SELECT DISTINCT n.nspname AS name, has_schema_privilege(n.oid, 'USAGE') AS usable
  FROM pg_index i JOIN pg_opclass o ON o.oid = ANY (i.indclass::oid[])
    JOIN pg_namespace n ON n.oid = o.opcnamespace
  WHERE i.indrelid = to_regclass($1) AND i.indisunique AND n.nspname <> 'pg_catalog'`;

/**
 * ORDER BY always uses a type's own order, but `>` is looked up on the search path. Without the
 * schema of an extension such as citext, it would compare as text, and paging would skip rows.
 */
async function beginningFor(client: pg.Client, table: string): Promise<string> {
  const { rows } = await client.query<{ name: string; usable: boolean }>(OPERATOR_SCHEMAS, [table]);
  if (rows.length === 0) return BEGIN;
  const denied = rows.find(({ usable }) => !usable);
  if (denied) throw new Error(`to compare keys, the user needs USAGE on schema ${denied.name}`);
  const schemas = pg.escapeLiteral(rows.map(({ name }) => quote(name)).join());
  const path = `concat_ws(',', nullif(current_setting('search_path'), ''), ${schemas})`;
  return `${BEGIN}; SELECT set_config('search_path', ${path}, true)`;
}

export async function openTable(connection: Connection, target: SqlTarget): Promise<Table> {
  const { url, ssl } = tlsOptions(connection);
  const client = new pg.Client({
    connectionString: url.href,
    ssl: ssl ?? false,
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    query_timeout: QUERY_TIMEOUT,
    fallback_application_name: 'keyturn',
  });
  // A lost connection also fails the query that is under way, or the next one.
  client.on('error', () => undefined);
  try {
    await client.connect();
    const name = [target.schema ?? [], target.table].flat().map(quote).join('.');
    const columnOf = columnFinder(target, (await client.query<Column>(COLUMNS, [name])).rows);
    const { rows } = await client.query<{ names: string[] }>(UNIQUE_INDEXES, [name]);
    const key = pagingKey(
      target,
      rows.map(({ names }) => names),
      columnOf,
    );
    for (const column of target.columns) fromBytes(columnOf(column), '');
    const values = valueColumns(target).map(columnOf);
    return new PostgresTable(client, await beginningFor(client, name), name, key, values, columnOf);
  } catch (error) {
    await client.end();
    throw error;
  }
}

function toBytes({ name, type }: Column): string {
  return type === 'bytea' ? `t.${quote(name)}` : `convert_to(t.${quote(name)}::text, 'UTF8')`;
}

function fromBytes({ name, type, textual }: Column, bytes: string): string {
  if (type === 'bytea') return bytes;
  if (textual) return `convert_from(${bytes}, 'UTF8')`;
  if (type === 'json' || type === 'jsonb') return `convert_from(${bytes}, 'UTF8')::${type}`;
  throw new Error(`column ${name} has type ${type}; expected text, bytea or JSON`);
}

class PostgresTable implements Table {
  constructor(
    private readonly client: pg.Client,
    private readonly begin: string,
    private readonly name: string,
    readonly key: readonly string[],
    private readonly values: readonly Column[],
    private readonly columnOf: (name: string) => Column,
  ) {}

  async read(after: readonly string[] | undefined, limit: number): Promise<Row[]> {
    const key = this.key.map((name) => `t.${quote(name)}`);
    const selected = [...key.map((column) => `${column}::text`), ...this.values.map(toBytes)];
    const bound = this.key.map((name, at) => `$${at + 1}::text::${this.columnOf(name).type}`);
    const where = after ? `WHERE (${key.join()}) > (${bound.join()})` : '';
    const text = `SELECT ${selected.join()} FROM ${this.name} t ${where}
      ORDER BY ${key.join()} LIMIT ${limit}`;
    const { rows } = await this.transaction(() =>
      this.client.query<unknown[]>({ text, values: [...(after ?? [])], rowMode: 'array' }),
    );
    return rows.map((row) => ({
      key: row.slice(0, key.length) as string[],
      cells: row.slice(key.length) as Row['cells'],
    }));
  }

  async update(name: string, changes: readonly Change[]): Promise<number> {
    const column = this.columnOf(name);
    const keys = this.key.map((_, at) => changes.map(({ key }) => key[at]));
    const keyArrays = this.key.map((_, at) => `$${at + 1}::text[]`).join();
    const keyNames = this.key.map((_, at) => `k${at}`).join();
    const sameRow = this.key
      .map((part, at) => `t.${quote(part)} = v.k${at}::${this.columnOf(part).type}`)
      .join(' AND ');
    const lock = `SELECT FROM ${this.name} t, unnest(${keyArrays}) v(${keyNames})
      WHERE ${sameRow} FOR NO KEY UPDATE OF t NOWAIT`;
    const update = `UPDATE ${this.name} t SET ${quote(name)} = ${fromBytes(column, 'v.after')}
      FROM unnest(${keyArrays}, $${keys.length + 1}::bytea[], $${keys.length + 2}::bytea[])
        v(${keyNames}, before, after)
      WHERE ${sameRow} AND ${toBytes(column)} = v.before`;
    const values = [changes.map(({ before }) => before), changes.map(({ after }) => after)];
    try {
      return await this.transaction(async () => {
        if (changes.length > 1) await this.client.query(lock, keys);
        return (await this.client.query(update, [...keys, ...values])).rowCount ?? 0;
      });
    } catch (error) {
      throw rowError(codeOf(error)) ?? error;
    }
  }

  close(): Promise<void> {
    return this.client.end();
  }

  private async transaction<T>(work: () => Promise<T>): Promise<T> {
    await this.client.query(this.begin);
    try {
      const result = await work();
      await this.client.query('COMMIT');
      return result;
    } catch (error) {
      if (error instanceof pg.DatabaseError) await this.client.query('ROLLBACK').catch(() => null);
      throw error;
    }
  }
}
