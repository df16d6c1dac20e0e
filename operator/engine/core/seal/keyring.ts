/**
 * Adds a term to the keyring long before the active one has made the 2^32 encryptions that AES-GCM
 * allows with random nonces. Each replica counts its own, and adds them to a shared total in bulk.
 */
import { SECOND } from '../../../../common/duration.js';
import type { Logger } from '../../../../common/logger.js';
import { type Clock, isInFuture, sleep } from '../../../../common/time.js';
import { KEYRING_KEY, type Term } from '../../storage/barrier.js';
import type { Database } from '../../storage/database.js';
import { StoreError } from '../../storage/store.js';
import { defineTable } from '../../storage/table.js';
import type { Transaction } from '../../storage/transaction.js';
import { Turns } from '../../storage/turns.js';
import { custodyStorage } from './record.js';

export interface RotationSettings {
  readonly enabled: boolean;
  readonly maxOperations: number;
  /** Milliseconds. Zero means that age does not count. */
  readonly interval: number;
}

export interface KeyStatus extends Term {
  readonly encryptions: number;
}

/** Nine tenths of the bound. It holds even while automatic rotation is turned off. */
export const MOST_OPERATIONS = 3_865_470_566;
const DEFAULTS: RotationSettings = { enabled: true, maxOperations: 2 ** 31, interval: 0 };
/** About the most that a replica takes with it when it ends. */
export const REPORT_AFTER = 10_000;

const settingsTable = defineTable<RotationSettings>({ prefix: 'rotation', format: 1 });
export const usageTable = defineTable<{ readonly term: number; readonly encryptions: number }>({
  prefix: 'usage',
  format: 1,
});

export async function getRotationSettings(transaction: Transaction): Promise<RotationSettings> {
  return (await custodyStorage(transaction).get(settingsTable, '')) ?? DEFAULTS;
}

export function putRotationSettings(transaction: Transaction, settings: RotationSettings): void {
  custodyStorage(transaction).put(settingsTable, '', settings);
}

export async function keyStatus(transaction: Transaction): Promise<KeyStatus> {
  const usage = await custodyStorage(transaction).get(usageTable, '');
  const { active, encryptions } = transaction.barrier;
  const reported = usage?.term === active.term ? usage.encryptions : 0;
  return { ...active, encryptions: reported + encryptions };
}

/** Every replica uses the new term from its next request on. */
export async function rotateKeyring(transaction: Transaction, now: number): Promise<void> {
  // Read, so that a term which is added meanwhile is not lost.
  await transaction.getBytes(KEYRING_KEY);
  transaction.putBytes(KEYRING_KEY, transaction.barrier.rotated(now));
}

function isDue(status: KeyStatus, settings: RotationSettings, now: number): boolean {
  const { enabled, maxOperations, interval } = settings;
  if (!enabled) return status.encryptions >= MOST_OPERATIONS;
  // Nobody knows the age of a term that a wrong clock has dated.
  const isOld = now >= status.installed + interval || isInFuture(status.installed, now);
  return status.encryptions >= maxOperations || (interval > 0 && isOld);
}

/** Looks only after this replica has encrypted something, so an idle store is left alone. */
export class KeyringKeeper {
  private readonly stopping = new AbortController();
  private lastSeen = '';
  private readonly turns = new Turns();

  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
    private readonly logger: Logger,
    private readonly isPaused: () => boolean = () => false,
  ) {
    void this.poll();
  }

  stop(): void {
    this.stopping.abort();
  }

  /** One at a time, or two would report the same encryptions. */
  check(): Promise<void> {
    return this.turns.run('check', () => this.rotateOrReport());
  }

  private async poll(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      await sleep(SECOND, signal);
      await this.check().catch((error: unknown) => {
        // Storage reports its own outages.
        if (!(error instanceof StoreError)) this.logger.error({ err: error }, 'cannot rotate');
      });
    }
  }

  private async rotateOrReport(): Promise<void> {
    if (this.isPaused()) return;
    const { barrier } = this.database;
    const seen = `${barrier.active.term}/${barrier.encryptions}`;
    if (this.stopping.signal.aborted || barrier.encryptions === 0 || seen === this.lastSeen) return;

    const { term, rotated, reported } = await this.database.transact(async (transaction) => {
      const settings = await getRotationSettings(transaction);
      const status = await keyStatus(transaction);
      const { term, encryptions } = status;
      const now = this.clock();
      const rotated = isDue(status, settings, now);
      const reported = !rotated && barrier.encryptions >= REPORT_AFTER ? barrier.encryptions : 0;
      if (rotated) await rotateKeyring(transaction, now);
      if (reported > 0) custodyStorage(transaction).put(usageTable, '', { term, encryptions });
      return { term, rotated, reported };
    });
    this.lastSeen = seen;
    if (barrier.active.term === term) barrier.encryptions -= reported;
    if (rotated) this.logger.info({ term: term + 1 }, 'rotated the keyring');
  }
}
