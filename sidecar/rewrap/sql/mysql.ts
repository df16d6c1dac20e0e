/**
 * MySQL and MariaDB. Values are written as literals of digits or hexadecimal, which need no
 * escaping, because a bound string is compared with a BIGINT as a double and so matches its
 * neighbours.
 */
import { isIP } from 'node:net';
import { type Connection as Client, createConnection, type ResultSetHeader } from 'mysql2/promise';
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
  readonly type: string;
  readonly nullable: boolean;
  /** Has ON UPDATE CURRENT_TIMESTAMP. */
  readonly stamped: boolean;
}

/** An ENUM sorts by its number, so it must be compared by its number too. */
const NUMERIC = /^((tiny|small|medium|big)?int|decimal|year|enum|set|bit)$/;
const BINARY = /binary$|blob$/;
const TEXTUAL = /char$|text$|^json$/;
const INEXACT = /^(float|double)$/;
/** Lock wait timeout, and MySQL's refusal of NOWAIT. Both come with the catch-all SQLSTATE. */
const LOCKED = [1205, 3572];

// Outside strict mode, a value too long for its column is cut short with only a warning. A sort
// reads only max_sort_length bytes of a key while `>` reads all, so paging would skip rows.
const SETTINGS = `SET SESSION sql_mode = 'STRICT_ALL_TABLES', time_zone = '+00:00', autocommit = 1,
  innodb_lock_wait_timeout = ${LOCK_WAIT_SECONDS}, wait_timeout = 60, max_sort_length = 32768`;

const quote = (name: string): string => `\`${name.replaceAll('`', '``')}\``;
const bytesLiteral = (bytes: Buffer): string => `X'${bytes.toString('hex')}'`;
const textLiteral = (text: string | Buffer): string =>
  `_utf8mb4 ${bytesLiteral(Buffer.from(text))}`;

export async function openTable(connection: Connection, target: SqlTarget): Promise<Table> {
  const client = await connectTo(connection);
  try {
    const select = async (sql: string): Promise<string[][]> =>
      (await selectRows(client, sql)).map((row) => row.map(String));
    await client.query(SETTINGS);
    await client.query('SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED');
    const name = [target.schema ?? [], target.table].flat().map(quote).join('.');
    const columns = (await select(`SHOW COLUMNS FROM ${name}`)).map(
      ([field = '', type = '', nullable, , , extra = '']) => ({
        name: field,
        type: /^\w*/.exec(type)?.[0] ?? '',
        nullable: nullable === 'YES',
        stamped: /on update/i.test(extra),
      }),
    );
    const indexes = new Map<string, string[]>();
    for (const row of await select(`SHOW INDEX FROM ${name} WHERE Non_unique = 0`)) {
      const [, , index = '', , column = '', , , prefixLength, , , kind] = row;
      // Only these two kinds can be on TEXT, BLOB or any other key that is too long to sort whole.
      const isOrdered = prefixLength === 'null' && kind !== 'HASH';
      indexes.set(index, [...(indexes.get(index) ?? []), isOrdered ? column : '']);
    }

    const columnOf = columnFinder(target, columns);
    const key = pagingKey(target, [...indexes.values()], columnOf);
    for (const { name: column, type } of target.columns.map(columnOf)) {
      if (TEXTUAL.test(type) || BINARY.test(type)) continue;
      throw new Error(`column ${column} has type ${type}; expected text, binary or JSON`);
    }
    const inexact = key.find((column) => INEXACT.test(columnOf(column).type));
    if (inexact !== undefined)
      throw new Error(`cannot page by the floating-point column ${inexact}`);
    return new MysqlTable(client, { name, key, columns, columnOf, values: valueColumns(target) });
  } catch (error) {
    client.destroy();
    throw error;
  }
}

async function connectTo(connection: Connection): Promise<Client> {
  const { url, host, ssl } = tlsOptions(connection);
  // Given an address, the driver would check the certificate against "localhost".
  if (ssl?.verifyIdentity && isIP(host)) {
    throw new Error("checking the server's name needs a DNS name in the URL, or sslmode=verify-ca");
  }
  const client = await createConnection({
    host,
    port: Number(url.port || 3306),
    user: url.searchParams.get('user') ?? decodeURIComponent(url.username),
    password: url.searchParams.get('password') ?? decodeURIComponent(url.password),
    database: decodeURIComponent(url.pathname.slice(1)),
    ssl,
    charset: 'utf8mb4',
    connectTimeout: CONNECT_TIMEOUT,
    // Without FOUND_ROWS, an update counts the rows that it changed, not those that it matched.
    flags: ['-LOCAL_FILES', '-FOUND_ROWS'],
  });
  // A lost connection also fails the query that is under way, or the next one.
  client.on('error', () => undefined);
  return client;
}

/** Every cell as the bytes that the server sent. */
async function selectRows(client: Client, sql: string): Promise<(Buffer | null)[][]> {
  const options = { sql, timeout: QUERY_TIMEOUT, rowsAsArray: true, typeCast: false };
  return (await client.query(options))[0] as unknown as (Buffer | null)[][];
}

interface Layout {
  readonly name: string;
  readonly key: readonly string[];
  readonly values: readonly string[];
  readonly columns: readonly Column[];
  readonly columnOf: (name: string) => Column;
}

class MysqlTable implements Table {
  readonly key: readonly string[];

  constructor(
    private readonly client: Client,
    private readonly layout: Layout,
  ) {
    this.key = layout.key;
  }

  async read(after: readonly string[] | undefined, limit: number): Promise<Row[]> {
    const { name, key, values, columnOf } = this.layout;
    const keyText = key.map(columnOf).map(({ name: column, type }) => {
      if (NUMERIC.test(type)) return `${quote(column)} + 0`;
      return BINARY.test(type) ? `HEX(${quote(column)})` : quote(column);
    });
    // Spelt out, because a comparison of tuples does not always use the index.
    const later = key.map((_, last) => `(${this.compare(after ?? [], last, '>')})`);
    const rows = await selectRows(
      this.client,
      `SELECT ${[...keyText, ...values.map(quote)].join()} FROM ${name}
       ${after ? `WHERE ${later.join(' OR ')}` : ''} ORDER BY ${key.map(quote).join()} LIMIT ${limit}`,
    );
    return rows.map((row) => ({
      key: row.slice(0, key.length).map(String),
      cells: row.slice(key.length),
    }));
  }

  async update(column: string, changes: readonly Change[]): Promise<number> {
    const { name, columns, columnOf } = this.layout;
    const binary = BINARY.test(columnOf(column).type);
    // As bytes, since the column's collation may not tell `a` from `A`.
    const stored = binary
      ? quote(column)
      : `CAST(CONVERT(${quote(column)} USING utf8mb4) AS BINARY)`;
    const rows = changes.map(({ key, before, after }) => ({
      is: this.compare(key, key.length - 1, '='),
      unchanged: `${stored} = ${bytesLiteral(before)}`,
      after: binary ? bytesLiteral(after) : textLiteral(after),
    }));
    const cases = rows.map(({ is, after }) => `WHEN ${is} THEN ${after}`).join(' ');
    // To the app the row has not changed, so neither does its time of change.
    const kept = columns.filter(({ stamped }) => stamped).map((stamp) => quote(stamp.name));
    const sets = [`${quote(column)} = CASE ${cases} END`, ...kept.map((k) => `${k} = ${k}`)];
    const query = (sql: string): Promise<[ResultSetHeader, unknown]> =>
      this.client.query({ sql, timeout: QUERY_TIMEOUT });

    await query('START TRANSACTION');
    try {
      const anyRow = rows.map(({ is }) => `(${is})`).join(' OR ');
      if (rows.length > 1) await query(`SELECT 1 FROM ${name} WHERE ${anyRow} FOR UPDATE NOWAIT`);
      const where = rows.map(({ is, unchanged }) => `(${is} AND ${unchanged})`).join(' OR ');
      const [{ affectedRows }] = await query(`UPDATE ${name} SET ${sets.join()} WHERE ${where}`);
      await query('COMMIT');
      return affectedRows;
    } catch (error) {
      const { errno = 0, sqlState } = error as { errno?: number; sqlState?: string };
      const refusal = rowError(LOCKED.includes(errno) ? '40001' : sqlState);
      if (refusal) await query('ROLLBACK');
      throw refusal ?? error;
    }
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => this.client.destroy(), CONNECT_TIMEOUT / 10);
    await this.client.end().finally(() => clearTimeout(timer));
  }

  /** Equal in the key's columns before `last`, and related by `operator` in that one. */
  private compare(values: readonly string[], last: number, operator: '=' | '>'): string {
    const terms = values.slice(0, last + 1).map((value, at) => {
      const column = this.layout.columnOf(this.key[at] ?? '');
      return `${quote(column.name)} ${at === last ? operator : '='} ${keyLiteral(column, value)}`;
    });
    return terms.join(' AND ');
  }
}

/** A cursor comes back through the engine, so its form is checked rather than trusted. */
function keyLiteral({ name, type }: Column, value: string): string {
  if (BINARY.test(type)) return bytesLiteral(Buffer.from(value, 'hex'));
  if (!NUMERIC.test(type)) return textLiteral(value);
  if (!/^-?\d+(\.\d+)?$/.test(value)) throw new Error(`column ${name} gave no number`);
  return value;
}
