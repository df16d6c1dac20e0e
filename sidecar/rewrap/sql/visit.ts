/** A pass over a SQL target: read a page in key order, rewrap it, write back what is unchanged. */
import { SECOND } from '../../../common/duration.js';
import {
  addTallies,
  type Checkpoint,
  NOTHING,
  type SecretKey,
  type SqlTarget,
  type Tally,
} from '../../../common/rotation.js';
import { sleep } from '../../../common/time.js';
import { type KvReader, valueOf } from '../../kv.js';
import type { Rewrapper } from '../rewrapper.js';
import { type Change, type OpenTable, type Row, RowError, type Table } from './table.js';

export interface TableJob {
  readonly sql: SqlTarget;
  readonly kv: KvReader;
  readonly rewrapper: Rewrapper;
  readonly signal: AbortSignal;
}

const DRIVERS: Record<SqlTarget['driver'], [RegExp, () => Promise<{ openTable: OpenTable }>]> = {
  postgres: [/^postgres(ql)?(\+\w+)?:$/, () => import('./postgres.js')],
  mysql: [/^(mysql2?|mariadb)(\+\w+)?:$/, () => import('./mysql.js')],
};

export async function* visitTable(job: TableJob, from: Checkpoint): AsyncGenerator<Checkpoint> {
  const { sql, kv, signal } = job;
  const secret = async ({ path, key }: SecretKey): Promise<string> =>
    valueOf((await kv.read(path)).data, key);
  const [scheme, load] = DRIVERS[sql.driver];
  const url = parseUrl(await secret(sql.urlFrom), scheme, sql);
  const ca = sql.caFrom && (await secret(sql.caFrom));
  const table = await (await load()).openTable({ url, ca }, sql);
  // Closing ends a query that hangs.
  const close = (): Promise<void> => table.close().catch(() => undefined);
  const abandon = (): void => void close();
  signal.addEventListener('abort', abandon);
  try {
    // A place in one database's table says nothing about another's.
    const source = `${url.host}${url.pathname} ${table.key.join()}`;
    const [cursorSource, ...cursor] = from.cursor ?? [];
    let after: readonly string[] | undefined = cursorSource === source ? cursor : undefined;
    let tally = after ? from.tally : NOTHING;
    const limit = Math.min(sql.batchSize, sql.rowsPerSecond ?? Infinity);
    for (;;) {
      const started = performance.now();
      const rows: Row[] = await table.read(after, limit);
      after = rows.at(-1)?.key ?? after;
      tally = addTallies(tally, await rewrapRows(job, table, rows));
      yield { tally, cursor: after && [source, ...after] };
      if (rows.length < limit) return;
      if (sql.rowsPerSecond === undefined) continue;
      await sleep(started + (limit / sql.rowsPerSecond) * SECOND - performance.now(), signal);
    }
  } finally {
    signal.removeEventListener('abort', abandon);
    await close();
  }
}

/** The URL holds a password, so no error quotes it. */
function parseUrl(text: string, scheme: RegExp, { driver, urlFrom }: SqlTarget): URL {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : undefined;
  // A password with a bare "/", "?" or "#" would be taken for the host, and appear in errors.
  const misread = (url ? url.pathname + url.search + url.hash : '').includes('@');
  if (url && scheme.test(url.protocol) && url.hostname !== '' && !misread) return url;
  throw new Error(
    `${urlFrom.path}#${urlFrom.key} is not a URL such as ${driver}://user:password@host/database, ` +
      'with special characters percent-encoded',
  );
}

async function rewrapRows(job: TableJob, table: Table, rows: readonly Row[]): Promise<Tally> {
  const { columns, contextColumn, contextEncoding } = job.sql;
  const contextOf = ({ cells }: Row): string | undefined =>
    contextColumn === undefined
      ? undefined
      : cells.at(-1)?.toString(contextEncoding === 'raw' ? 'base64' : 'latin1');
  const pieces = rows.flatMap((row) =>
    columns.flatMap((column, at) => {
      const before = row.cells[at];
      if (!before) return [];
      // Latin-1 maps each byte to one character and back.
      return {
        key: row.key,
        column,
        before,
        text: before.toString('latin1'),
        context: contextOf(row),
      };
    }),
  );

  let tally = NOTHING;
  const problems = new Map<Row['key'], string>();
  const changes = new Map<string, Change[]>(columns.map((column) => [column, []]));
  for (const [{ key, column, before, text }, result] of await job.rewrapper.rewrap(pieces)) {
    tally = addTallies(tally, { ...result.counts, rewrapped: 0 });
    if (result.problem) problems.set(key, `column ${column}, ${result.problem}`);
    if (result.text === text) continue;
    changes.get(column)?.push({ key, before, after: Buffer.from(result.text, 'latin1') });
  }

  /** Halves a batch that fails, until the rows that are the cause stand alone. */
  const write = async (column: string, batch: readonly Change[]): Promise<number> => {
    const [first] = batch;
    if (!first) return 0;
    try {
      return await table.update(column, batch);
    } catch (error) {
      if (!(error instanceof RowError)) throw error;
      if (batch.length === 1) problems.set(first.key, `column ${column}, ${error.message}`);
      if (batch.length === 1) return 0;
      const half = batch.length >> 1;
      return (await write(column, batch.slice(0, half))) + (await write(column, batch.slice(half)));
    }
  };
  let rewrapped = 0;
  for (const [column, batch] of changes) rewrapped += await write(column, batch);

  const failures = [...problems].map(([key, problem]) => {
    const name = table.key.map((column, at) => `${column}=${key[at]?.slice(0, 80) ?? ''}`);
    return `row ${name.join(', ')}: ${problem}`;
  });
  return addTallies(tally, { scanned: rows.length, rewrapped, failed: failures.length, failures });
}
