/** Waits for the transactions whose writes a pass cannot see yet. It takes no lock of theirs. */
import { SECOND } from '../../../../common/duration.js';
import { sleep } from '../../../../common/time.js';

export interface Writer {
  readonly transaction: string;
  /** Null for a prepared transaction. */
  readonly pid: number | null;
}

const WAIT = 5 * SECOND;
const POLL_EVERY = 50;

// Vacuum and SELECT FOR UPDATE take other modes. A write through a parent locks the partition too.
export const WRITERS = `
  SELECT DISTINCT virtualtransaction AS transaction, pid FROM pg_locks
  WHERE locktype = 'relation'
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
    AND relation IN (SELECT $1::oid UNION SELECT relid FROM pg_partition_tree($1::oid))
    AND mode IN ('RowExclusiveLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')`;

/**
 * Names a writer of this moment that does not end in time. Those that begin later are not waited
 * for, so a table that is never idle is no obstacle.
 */
export async function lastingWriter(
  list: () => Promise<readonly Writer[]>,
  signal: AbortSignal,
): Promise<string | undefined> {
  const deadline = performance.now() + WAIT;
  const outlast = async (writers: readonly Writer[]): Promise<Writer | undefined> => {
    let open = writers;
    while (open.length > 0 && performance.now() < deadline) {
      await sleep(POLL_EVERY, signal);
      signal.throwIfAborted();
      const awaited = new Set(open.map(({ transaction }) => transaction));
      open = (await list()).filter(({ transaction }) => awaited.has(transaction));
    }
    return open[0];
  };
  // A transaction that is prepared meanwhile can get another ID, and would seem to have ended.
  const writer =
    (await outlast(await list())) ??
    (await outlast((await list()).filter(({ pid }) => pid === null)));
  if (!writer) return undefined;
  return writer.pid === null ? 'prepared; see pg_prepared_xacts' : `process ${writer.pid}`;
}
