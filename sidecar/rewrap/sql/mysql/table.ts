/** MySQL and MariaDB. */
import type { ResultSetHeader } from 'mysql2/promise';
import type { SqlTarget } from '../../../../common/rotation/targets.js';
import { MAX_VALUE_BYTES } from '../../memory.js';
import { EntryError, groupBySize, type Key, MIB } from '../../pages/store.js';
import {
  CLOSE_TIMEOUT,
  digestOf,
  intactWrites,
  keysOf,
  LOCK_WAIT_SECONDS,
  QUERY_TIMEOUT,
  type Row,
  rowError,
  type Selection,
  type Table,
  type Write,
} from '../table.js';
import type { Connection } from '../url/parse.js';
import { type Column, type Layout, readLayout } from './catalogue.js';
import { type Client, connectTo, errnoOf, selectBytes, selectText } from './connect.js';
import { BINARY, bytesLiteral, keyLiteral, keyText, quote } from './literals.js';
import { primaryCheck } from './server.js';

/** Lock wait timeout, and MySQL's refusal of NOWAIT. Both come with the catch-all SQLSTATE. */
const LOCKED = [1205, 3572];
/** Room in a packet for what is not a row's key or value. */
const PACKET_OVERHEAD = 4096;
/** The server tries a statement's conditions one by one on each row, so its cost is a square. */
const ROWS_PER_STATEMENT = 125;
/** In these, a ciphertext is not stored as ASCII. */
const WIDE_CHARSET = /^(ucs2|utf16|utf32)/;

// Outside strict mode, a value too long for its column is cut short with only a warning. A sort
// reads only max_sort_length bytes of a key while `>` reads all, so paging would skip rows.
const SETTINGS = `SET NAMES utf8mb4, SESSION sql_mode = 'STRICT_ALL_TABLES', time_zone = '+00:00',
  autocommit = 1, innodb_lock_wait_timeout = ${LOCK_WAIT_SECONDS}, wait_timeout = 60,
  max_sort_length = 32768, sql_select_limit = 1000000`;

export async function openTable(connection: Connection, target: SqlTarget): Promise<Table> {
  const client = await connectTo(connection);
  try {
    await client.query(SETTINGS);
    await client.query('SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED');
    // A proxy sends what is outside a transaction to a replica.
    await client.query('START TRANSACTION');
    const checkPrimary = await primaryCheck(client, target);
    await checkPrimary();
    const layout = await readLayout(client, target, connection.database);
    const [[packet] = []] = await selectText(client, 'SELECT @@max_allowed_packet');
    await client.query('COMMIT');
    return new MysqlTable(client, layout, Number(packet) - PACKET_OVERHEAD, checkPrimary);
  } catch (error) {
    client.destroy();
    throw error;
  }
}

/**
 * The character set in which a column is read and written: its own where possible, because a
 * conversion turns what it cannot map into "?".
 */
function charsetOf({ type, charset }: Column): string {
  if (BINARY.test(type)) return 'binary';
  return charset === '' || WIDE_CHARSET.test(charset) ? 'utf8mb4' : charset;
}

function textOf(column: Column, charset = charsetOf(column)): string {
  const isAsStored = charset === column.charset || BINARY.test(column.type);
  return isAsStored ? quote(column.name) : `CONVERT(${quote(column.name)} USING ${charset})`;
}

class MysqlTable implements Table {
  readonly place: readonly string[];
  readonly key: readonly string[];
  readonly maxCellBytes: number;
  /** An update names each of its rows several times. */
  private readonly conditions = new Map<Key, string>();

  constructor(
    private readonly client: Client,
    private readonly layout: Layout,
    /** What fits in a packet. The server drops a connection that sends more. */
    private readonly packetBytes: number,
    private readonly checkPrimary: () => Promise<void>,
  ) {
    ({ place: this.place, key: this.key } = layout);
    this.maxCellBytes = Math.min(MAX_VALUE_BYTES, packetBytes);
  }

  async select({ after, upTo, limit, fields }: Selection): Promise<Row[]> {
    const { name, key, columnOf } = this.layout;
    const cells = fields.map(({ column, isContext, cap }) => {
      const text = textOf(columnOf(column), isContext ? 'utf8mb4' : undefined);
      // A function whose result would not fit a packet gives NULL, which must not pass for no value.
      const size = `COALESCE(LENGTH(${text}), LENGTH(${quote(column)}) + ${this.packetBytes})`;
      return `${size}, IF(LENGTH(${text}) <= ${cap}, CAST(${text} AS BINARY), NULL)`;
    });
    const range = [
      after ? this.beyond(after, '>') : 'TRUE',
      upTo ? `(${this.beyond(upTo, '<')} OR ${this.is(upTo)})` : 'TRUE',
    ];
    await this.run('START TRANSACTION');
    await this.checkPrimary();
    const rows = await selectBytes(
      this.client,
      `SELECT ${[...key.map(columnOf).map(keyText), ...cells].join()} FROM ${name}
       WHERE ${range.join(' AND ')} ORDER BY ${key.map(quote).join()} LIMIT ${limit}`,
    );
    await this.run('COMMIT');
    return rows.map((row) => ({
      key: row.slice(0, key.length).map(String),
      values: fields.map((_, at) => {
        const [size, bytes] = [row[key.length + 2 * at], row[key.length + 2 * at + 1]];
        return bytes ?? (size ? Number(String(size)) : null);
      }),
    }));
  }

  async update(byColumn: ReadonlyMap<string, readonly Write[]>): Promise<number> {
    const { name, columnOf } = this.layout;
    const keys = keysOf(byColumn);
    await this.run('START TRANSACTION');
    try {
      for (const some of keys.length > 1 ? this.perStatement(keys, (key) => key) : []) {
        await this.run(`SELECT 1 FROM ${name} WHERE ${this.isAny(some)} FOR UPDATE NOWAIT`);
      }
      let written = 0;
      for (const [column, writes] of byColumn) {
        for (const some of this.perStatement(writes, ({ key, after }) => [...key, after])) {
          written += await this.write(columnOf(column), some);
        }
      }
      await this.run('COMMIT');
      return written;
    } catch (error) {
      const { sqlState } = error as { sqlState?: string };
      const state = LOCKED.includes(errnoOf(error)) ? '40001' : sqlState;
      const refusal = error instanceof EntryError ? error : rowError(state);
      if (refusal) await this.run('ROLLBACK');
      throw refusal ?? error;
    } finally {
      this.conditions.clear();
    }
  }

  async close(): Promise<void> {
    const timer = setTimeout(() => this.client.destroy(), CLOSE_TIMEOUT);
    await this.client.end().finally(() => clearTimeout(timer));
  }

  private async write(column: Column, writes: readonly Write[]): Promise<number> {
    const { name, columns } = this.layout;
    if (writes.some(({ after }) => after.length > this.packetBytes)) {
      throw new EntryError("the new value is larger than the server's max_allowed_packet");
    }
    // Hexadecimal would double a large value, so that goes as a parameter.
    const lone = writes.length === 1 ? writes[0]?.after : undefined;
    const large = lone && 4 * lone.length > this.statementBytes() ? lone : undefined;
    const cases = (result: (write: Write) => string): string =>
      `CASE ${writes.map((write) => `WHEN ${this.is(write.key)} THEN ${result(write)}`).join(' ')} END`;
    const bytes = cases(({ after }) => (after === large ? '?' : bytesLiteral(after)));
    const value = `CONVERT(CAST(${bytes} AS BINARY) USING ${charsetOf(column)})`;
    // To the app the row has not changed, so neither does its time of change.
    const kept = columns.filter(({ stamped }) => stamped).map((stamp) => quote(stamp.name));
    const sets = [`${quote(column.name)} = ${value}`, ...kept.map((k) => `${k} = ${k}`)];
    const rows = this.isAny(writes.map(({ key }) => key));
    const digest = `SHA2(${textOf(column)}, 256)`;
    const { affectedRows } = await this.run(
      `UPDATE ${name} SET ${sets.join()}
      WHERE ${rows} AND ${digest} = ${cases(({ before }) => `'${digestOf(before)}'`)}`,
      large,
    );

    // Triggers are hidden from a user who may not change them, so their effect is looked for.
    const countOf = async (side: 'before' | 'after'): Promise<number> => {
      const digests = writes.map((write) => `'${digestOf(write[side])}'`).join();
      const sql = `SELECT COUNT(*) FROM ${name} WHERE ${rows} AND ${digest} IN (${digests})`;
      return Number((await selectText(this.client, sql))[0]?.[0]);
    };
    const intact = await countOf('after');
    if (intact >= affectedRows) return affectedRows;
    return intactWrites(affectedRows, { before: await countOf('before'), after: intact });
  }

  private statementBytes(): number {
    return Math.min(this.packetBytes, MIB);
  }

  /** Splits rows among statements, by a generous guess at the text that each adds. */
  private perStatement<T>(
    rows: readonly T[],
    literalsOf: (row: T) => readonly (string | Buffer)[],
  ): Iterable<T[]> {
    const limit = this.statementBytes();
    const sizeOf = (literal: string | Buffer): number =>
      // A key's value comes three times, with its column's name.
      typeof literal === 'string' ? 6 * Buffer.byteLength(literal) + 1000 : 2 * literal.length;
    return groupBySize(
      rows,
      (row) =>
        Math.max(
          limit / ROWS_PER_STATEMENT,
          literalsOf(row).reduce((total, literal) => total + sizeOf(literal), 0),
        ),
      limit,
    );
  }

  private async run(sql: string, parameter?: Buffer): Promise<ResultSetHeader> {
    const options = { sql, timeout: QUERY_TIMEOUT };
    if (!parameter) return (await this.client.query<ResultSetHeader>(options))[0];
    try {
      return (await this.client.execute<ResultSetHeader>(options, [parameter]))[0];
    } finally {
      this.client.unprepare(options);
    }
  }

  private is(key: Key): string {
    const condition = this.conditions.get(key) ?? `(${this.compare(key, key.length - 1, '=')})`;
    this.conditions.set(key, condition);
    return condition;
  }

  private isAny(keys: readonly Key[]): string {
    return `(${keys.map((key) => this.is(key)).join(' OR ')})`;
  }

  /** Spelt out, because a comparison of tuples does not always use the index. */
  private beyond(key: Key, operator: '<' | '>'): string {
    return `(${this.key.map((_, last) => `(${this.compare(key, last, operator)})`).join(' OR ')})`;
  }

  /** Equal in the key's columns before `last`, and related by `operator` in that one. */
  private compare(key: Key, last: number, operator: '=' | '<' | '>'): string {
    const terms = key.slice(0, last + 1).map((value, at) => {
      const column = this.layout.columnOf(this.key[at] ?? '');
      return `${quote(column.name)} ${at === last ? operator : '='} ${keyLiteral(column, value)}`;
    });
    return terms.join(' AND ');
  }
}
