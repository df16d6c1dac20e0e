/** A pass over a SQL target: read a page in key order, rewrap it, write back what is unchanged. */
import { SECOND } from '../../../common/duration.js';
import {
  addTallies,
  type Checkpoint,
  NOTHING,
  type SecretKey,
  type SqlTarget,
} from '../../../common/rotation.js';
import { sleep } from '../../../common/time.js';
import { type KvReader, valueOf } from '../../kv.js';
import type { Rewrapper } from '../rewrapper.js';
import { rewrapPage } from './page.js';
import type { OpenTable } from './table.js';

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
      const rows = await table.read(after, limit);
      const reread = table.read.bind(table, after, limit);
      tally = addTallies(tally, await rewrapPage({ ...job, table, reread }, rows));
      after = rows.at(-1)?.key ?? after;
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
