/**
 * Each unsealed replica says now and then that it is there. To do so it must reach a quorum, hold
 * the keyring and commit, which is all that serving takes. No decision rests on these records.
 */
import { HOUR, SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { type Clock, sleep } from '../../../common/time.js';
import { VERSION } from '../../../common/version.js';
import type { Database } from '../storage/database.js';
import { defineTable, type Storage } from '../storage/table.js';
import { View } from '../storage/view.js';

export type Heartbeat = {
  readonly version: string;
  readonly startedAt: number;
  readonly seenAt: number;
};

export const heartbeats = defineTable<Heartbeat>({ prefix: 'heartbeats/', format: 1 });

const BEAT_EVERY = 10 * SECOND;
export const SILENT_AFTER = 3 * BEAT_EVERY;
export const FORGOTTEN_AFTER = HOUR;
const LOOK_WHILE_SEALED = SECOND / 4;
/** Storage may be away, and must not hold up a stop. */
const FAREWELL_PATIENCE = SECOND;
const MAX_SWEPT = 50;

export class Presence {
  private readonly stopping = new AbortController();
  private running: Promise<void> | undefined;

  constructor(
    /** Undefined while the replica is sealed. */
    private readonly database: () => Database | undefined,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {}

  /** The name is stored in the clear, and tells this replica from the others. */
  start(name: string): void {
    this.running ??= this.run(name);
  }

  /** A replica that stops in good order is not missed. */
  async stop(): Promise<void> {
    this.stopping.abort();
    const waited = new AbortController();
    await Promise.race([this.running, sleep(FAREWELL_PATIENCE, waited.signal)]);
    waited.abort();
  }

  private async run(name: string): Promise<void> {
    const { signal } = this.stopping;
    const startedAt = this.clock();
    while (!signal.aborted) {
      const pause = this.database() ? BEAT_EVERY : LOOK_WHILE_SEALED;
      await this.commit(async (root) => {
        const seenAt = this.clock();
        for (const [other, beat] of await root.list(heartbeats, '', { limit: MAX_SWEPT })) {
          if (seenAt - beat.seenAt > FORGOTTEN_AFTER) root.delete(heartbeats, other);
        }
        root.put(heartbeats, name, { version: VERSION, startedAt, seenAt });
      });
      await sleep(pause, signal);
    }
    await this.commit((root) => {
      root.delete(heartbeats, name);
      return Promise.resolve();
    });
  }

  private async commit(work: (root: Storage) => Promise<void>): Promise<void> {
    await this.database()
      ?.transact((transaction) => work(new View(transaction)))
      .catch((error: unknown) => this.logger.debug({ err: error }, 'missed a heartbeat'));
  }
}
