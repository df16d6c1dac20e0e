/** PostgreSQL. Settings and checks last one transaction each, so a pooler may sit in between. */
import pg from 'pg';
import { codeOf } from '../../../../common/errors.js';
import type { SqlTarget } from '../../../../common/rotation/targets.js';
import { MAX_VALUE_BYTES } from '../../memory.js';
import { BATCH_BYTES, EntryError, type Key } from '../../pages/store.js';
import {
  intactWrites,
  keysOf,
  LOCK_WAIT_SECONDS,
  notPrimary,
  type Row,
  rowError,
  type Selection,
  type Stored,
  type Table,
  type Value,
  type Write,
} from '../table.js';
import type { Connection } from '../url/parse.js';
import { type Layout, readLayout, setSearchPath } from './catalogue.js';
import { connectTo, disconnect } from './connect.js';
import { lockRows, selectRows, selectSlices, writeCells } from './statements.js';
import { lastingWriter, type Writer, WRITERS } from './writers.js';

// With row_security off, a policy that would hide rows raises an error instead.
const BEGIN = `BEGIN; SET LOCAL row_security = off; SET LOCAL lock_timeout = '${LOCK_WAIT_SECONDS}s';
  SET LOCAL idle_in_transaction_session_timeout = '10s'; SET LOCAL extra_float_digits = 3;
  SET LOCAL DateStyle = ISO; SET LOCAL bytea_output = hex; SET LOCAL jit = off`;

interface Server {
  readonly standby: boolean;
  readonly readOnly: boolean;
  readonly oid: string | null;
}

export async function openTable(connection: Connection, target: SqlTarget): Promise<Table> {
  const client = await connectTo(connection);
  try {
    const read = (): Promise<Layout> => readLayout(client, target, connection.searchPath);
    return new PostgresTable(client, await transaction(client, undefined, read));
  } catch (error) {
    await disconnect(client);
    throw error;
  }
}

async function transaction<T>(
  client: pg.Client,
  layout: Layout | undefined,
  work: () => Promise<T>,
): Promise<T> {
  try {
    const table = layout ? pg.escapeLiteral(layout.name) : 'NULL';
    const results = (await client.query(
      `${BEGIN}; ${layout ? setSearchPath(layout.searchPath) : ''};
      SELECT pg_is_in_recovery() AS standby, to_regclass(${table})::oid::text AS oid,
        current_setting('transaction_read_only')::boolean AS "readOnly"`,
    )) as unknown as pg.QueryResult<Server>[];
    const [server] = results.at(-1)?.rows as [Server];
    if (server.standby) throw notPrimary('a standby');
    if (server.readOnly) throw notPrimary('read-only');
    if (layout && server.oid !== layout.oid) {
      throw new Error(
        'the table was replaced during the pass, or the URL leads to several servers',
      );
    }
    const result = await work();
    await client.query('COMMIT');
    return result;
  } catch (error) {
    // After any other error the connection is closed, and it may not answer.
    const isAlive = error instanceof pg.DatabaseError || error instanceof EntryError;
    if (isAlive) await client.query('ROLLBACK').catch(() => null);
    throw error;
  }
}

class PostgresTable implements Table {
  readonly place: readonly string[];
  readonly identity: string;
  readonly key: readonly string[];
  readonly maxCellBytes = MAX_VALUE_BYTES;

  constructor(
    private readonly client: pg.Client,
    private readonly layout: Layout,
  ) {
    ({ place: this.place, oid: this.identity, key: this.key } = layout);
  }

  async select(selection: Selection): Promise<Row[]> {
    const { limit, fields } = selection;
    const isLarge = limit === 1 && (fields[0]?.cap ?? 0) > BATCH_BYTES;
    const statement = (isLarge ? selectSlices : selectRows)(this.layout, selection);
    const { rows } = await this.transaction(() =>
      this.client.query<Value[]>({ ...statement, rowMode: 'array' }),
    );
    const width = this.key.length;
    const rowOf = (row: readonly Value[]): Row => ({
      key: row.slice(0, width) as unknown as Key,
      values: fields.map((_, at) => row[width + 2 * at + 1] ?? row[width + 2 * at] ?? null),
    });
    const [first] = rows;
    if (!isLarge || !first?.[width + 1]) return rows.map(rowOf);
    return [
      rowOf(first.with(width + 1, Buffer.concat(rows.map((row) => row[width + 1] as Buffer)))),
    ];
  }

  async update(byColumn: ReadonlyMap<string, readonly Write[]>): Promise<number> {
    const keys = keysOf(byColumn);
    try {
      return await this.transaction(async () => {
        if (keys.length > 1) await this.client.query(lockRows(this.layout, keys));
        let written = 0;
        for (const [column, writes] of byColumn) written += await this.write(column, writes);
        return written;
      });
    } catch (error) {
      throw rowError(codeOf(error)) ?? error;
    }
  }

  lastingWriter(signal: AbortSignal): Promise<string | undefined> {
    const ask = (): Promise<pg.QueryResult<Writer>> =>
      this.client.query(WRITERS, [this.layout.oid]);
    return lastingWriter(async () => (await this.transaction(ask)).rows, signal);
  }

  close(): Promise<void> {
    return disconnect(this.client);
  }

  /** Gives the number of cells that now hold their new value. */
  private async write(column: string, writes: readonly Write[]): Promise<number> {
    const { update, count } = writeCells(this.layout, column, writes);
    const updated = (await this.client.query(update)).rowCount ?? 0;
    if (!this.layout.hasTriggers) return updated;
    const [stored] = (await this.client.query<Stored>(count)).rows as [Stored];
    return intactWrites(updated, stored);
  }

  private transaction<T>(work: () => Promise<T>): Promise<T> {
    return transaction(this.client, this.layout, work);
  }
}
