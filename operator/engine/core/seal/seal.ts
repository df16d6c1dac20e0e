/** Whether this replica holds the root key. Each replica is unsealed by itself. */
import { randomUUID } from 'node:crypto';
import { SECOND } from '../../../../common/duration.js';
import type { Logger } from '../../../../common/logger.js';
import { backoff, type Clock, sleep } from '../../../../common/time.js';
import { badRequest } from '../../sdk/errors.js';
import { Barrier, UnreadableError } from '../../storage/barrier.js';
import { Database } from '../../storage/database.js';
import { type Store, StoreError } from '../../storage/store.js';
import { Turns } from '../../storage/turns.js';
import { type AutoSeal, SealUnavailableError } from './auto.js';
import { changeSeal, rewrapRootKey, sealChanged } from './change.js';
import { readSealRecord, type SealRecord, SHAMIR } from './record.js';
import { enrolReplica } from './root-key.js';
import { parseShare } from './shares.js';
import { missingSeal, tryUnwrap, unlockWithShares, wrongSeal } from './unlock.js';

export interface Seals {
  /** Without one, the shares unseal. */
  readonly autoSeal?: AutoSeal;
  /** The seal to change from, if the store still has it. */
  readonly oldSeal?: AutoSeal | typeof SHAMIR;
}

export interface SealOptions<Open> extends Seals {
  readonly store: Store;
  readonly logger: Logger;
  readonly clock: Clock;
  /** Starts all that runs while the replica is unsealed. */
  readonly open: (database: Database) => Open;
}

export interface SealStatus {
  readonly initialized: boolean;
  readonly sealed: boolean;
  readonly type: string;
  readonly record: SealRecord | undefined;
  /** A change of the seal is waiting for shares. */
  readonly migration: boolean;
  /** Of the unsealing that is under way. */
  readonly progress: number;
  readonly nonce: string;
}

const POLL_INTERVAL = 500;

export class Seal<Open extends { close(): void }> {
  opened: Open | undefined;
  private attempt: { nonce: string; shares: Buffer[] } | undefined;
  /** Once a person has sealed the replica, only a quorum of people or a restart unseals it. */
  private readonly automatic = new AbortController();
  private readonly closing = new AbortController();
  private readonly turns = new Turns();
  /** In a row, of the auto seal. While there are any, no request waits for another try. */
  private failures = 0;

  constructor(private readonly options: SealOptions<Open>) {}

  /** With an auto seal: unseals now, or as soon as the store is there and initialised. */
  async start(): Promise<void> {
    const { autoSeal, logger } = this.options;
    if (!autoSeal) return;
    try {
      await this.unsealAutomatically();
    } catch (error) {
      if (!(error instanceof StoreError || error instanceof SealUnavailableError)) throw error;
    }
    void autoSeal.maintain?.(logger, this.closing.signal);
    void this.keepTrying();
  }

  async status(): Promise<SealStatus> {
    if (!this.opened && this.failures === 0)
      await this.unsealAutomatically().catch(() => undefined);
    const record = await readSealRecord(this.options.store);
    return {
      initialized: record !== undefined,
      sealed: !this.opened,
      type: record?.type ?? this.options.autoSeal?.type ?? SHAMIR,
      record,
      migration: record !== undefined && !this.opened && this.changesWithShares(record),
      progress: this.attempt?.shares.length ?? 0,
      nonce: this.attempt?.nonce ?? '',
    };
  }

  seal(): void {
    this.automatic.abort();
    this.attempt = undefined;
    this.shut();
  }

  /** Waits for an unsealing that is under way, so that nothing opens afterwards. */
  async close(): Promise<void> {
    this.automatic.abort();
    this.closing.abort();
    await this.inTurn(() => Promise.resolve());
    this.seal();
  }

  forgetShares(): void {
    this.attempt = undefined;
  }

  /** With `migrate`, the keeper agrees to the change of seal that this replica was started for. */
  addShare(text: string, migrate: boolean): Promise<void> {
    const { store, autoSeal, oldSeal } = this.options;
    const share = parseShare(text);
    if (migrate && !oldSeal) {
      throw badRequest('this replica was not started with an old seal to change from');
    }
    return this.inTurn(async () => {
      if (this.opened) return;
      const record = await readSealRecord(store);
      if (!record) throw badRequest('Vault is not initialized');
      const changes = this.changesWithShares(record);
      if (changes && !migrate) {
        throw badRequest('this replica was started to change the seal: unseal with -migrate');
      }
      const seal = changes ? this.oldAutoSeal : autoSeal;
      if (record.type !== SHAMIR && !seal) throw missingSeal(record);
      const { shares } = (this.attempt ??= { nonce: randomUUID(), shares: [] });
      if (!shares.some((known) => known.equals(share))) shares.push(share);
      if (shares.length < record.threshold) return;

      this.attempt = undefined;
      const { rootKey, sharedKey } = await unlockWithShares(record, shares, seal);
      await this.open(record, rootKey, changes ? (autoSeal ?? sharedKey) : undefined);
    });
  }

  /** Between two auto seals, a change needs no shares: whoever has the old one has everything. */
  unsealAutomatically(): Promise<void> {
    const { store, autoSeal } = this.options;
    return this.inTurn(async () => {
      if (this.opened || !autoSeal || this.automatic.signal.aborted) return;
      const record = await readSealRecord(store);
      if (!record || this.changesWithShares(record)) return;
      const current = await tryUnwrap(record, autoSeal);
      const rootKey = current ?? (await tryUnwrap(record, this.oldAutoSeal));
      if (!rootKey) throw wrongSeal(record, autoSeal);
      await this.open(record, rootKey, current ? undefined : autoSeal);
    }).catch((error: unknown) => {
      if (!(error instanceof StoreError)) this.failures++;
      throw error;
    });
  }

  private get oldAutoSeal(): AutoSeal | undefined {
    const { oldSeal } = this.options;
    return oldSeal === SHAMIR ? undefined : oldSeal;
  }

  private changesWithShares({ type }: SealRecord): boolean {
    const { autoSeal, oldSeal } = this.options;
    return autoSeal ? oldSeal === SHAMIR && type === SHAMIR : type === this.oldAutoSeal?.type;
  }

  private async keepTrying(): Promise<void> {
    const { signal } = this.automatic;
    while (this.options.autoSeal && !this.opened && !signal.aborted) {
      await sleep(backoff(this.failures + 1, POLL_INTERVAL, 10 * SECOND), signal);
      await this.unsealAutomatically().catch((error: unknown) => {
        this.options.logger.error({ err: error }, 'cannot unseal');
      });
    }
  }

  private async open(record: SealRecord, rootKey: Buffer, next?: AutoSeal | Buffer): Promise<void> {
    const { store, logger, open } = this.options;
    const database = await Database.open(store, new Barrier(rootKey), logger).catch(
      async (error: unknown) => {
        if (!(error instanceof UnreadableError)) throw error;
        throw (await readSealRecord(store))?.quorum === record.quorum ? error : sealChanged();
      },
    );
    database.follower.once('lockedOut', () => {
      logger.warn("the store's keyring no longer opens with this replica's root key");
      database.close();
      if (!this.opened) return;
      this.shut();
      void this.keepTrying();
    });
    try {
      await this.prepare(database, record, next);
      if (database.isClosed) throw sealChanged();
    } catch (error) {
      database.close();
      throw error;
    }
    this.opened = open(database);
    this.failures = 0;
    logger.info('unsealed');
  }

  private async prepare(
    database: Database,
    record: SealRecord,
    next?: AutoSeal | Buffer,
  ): Promise<void> {
    const { logger, clock, autoSeal } = this.options;
    // Only the change is worth staying sealed for: a store that is full can still be read.
    const warn = (message: string) => (error: unknown) => logger.warn({ err: error }, message);
    await database.transact(enrolReplica).catch(warn('a new root key will seal this replica'));
    if (next) {
      await changeSeal(database, record, next, clock());
      logger.info({ from: record.type, to: autoSeal?.type ?? SHAMIR }, 'changed the seal');
    } else if (record.type === autoSeal?.type) {
      await rewrapRootKey(database, record, autoSeal).catch(
        warn("cannot move to the newest version of the seal's key"),
      );
    }
  }

  private shut(): void {
    if (!this.opened) return;
    this.opened.close();
    this.opened = undefined;
    this.options.logger.info('sealed');
  }

  private inTurn(step: () => Promise<void>): Promise<void> {
    return this.turns.run('seal', step);
  }
}
