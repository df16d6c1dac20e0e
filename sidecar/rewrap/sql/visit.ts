/** A pass over a SQL target. */
import type { Checkpoint } from '../../../common/rotation/protocol.js';
import type { SqlTarget } from '../../../common/rotation/targets.js';
import type { Job } from '../driver.js';
import { readAccess } from '../pages/access.js';
import { fingerprintOf } from '../pages/store.js';
import { visitStore } from '../pages/visit.js';
import { TableStore } from './store.js';
import type { OpenTable } from './table.js';
import { parseConnection } from './url/parse.js';

const DRIVERS: Record<SqlTarget['driver'], () => Promise<{ openTable: OpenTable }>> = {
  postgres: () => import('./postgres/table.js'),
  mysql: () => import('./mysql/table.js'),
};

export async function* visitTable(
  job: Job<SqlTarget>,
  from: Checkpoint,
): AsyncGenerator<Checkpoint> {
  const { spec: sql, kv } = job;
  const connection = parseConnection(await readAccess(kv, sql), sql);
  const table = await (await DRIVERS[sql.driver]()).openTable(connection, sql);
  const source = fingerprintOf(connection.host.toLowerCase(), connection.port, ...table.place);
  const pace = { batchSize: sql.batchSize, perSecond: sql.rowsPerSecond };
  yield* visitStore(job, new TableStore(table, sql, source), pace, from);
}
