/** Whether this replica holds the root key. Each replica is unsealed by itself. */
import { randomUUID } from 'node:crypto';
import type { Logger } from '../../../common/logger.js';
import { sleep } from '../../../common/time.js';
import { badRequest } from '../backend/errors.js';
import { Barrier } from '../storage/barrier.js';
import { Database } from '../storage/database.js';
import { type Store, StoreError } from '../storage/store.js';
import { Turns } from '../storage/turns.js';
import { type AutoSeal, WrongSealError } from './auto.js';
import { readSealRecord, type SealRecord, SHAMIR, unlock } from './record.js';
import { keyFrom, parseShare } from './shares.js';

export interface SealOptions<Open> {
  readonly store: Store;
  readonly autoSeal?: AutoSeal;
  readonly logger: Logger;
  /** Starts all that runs while the replica is unsealed. */
  readonly open: (database: Database) => Open;
}

export interface SealStatus {
  readonly initialized: boolean;
  readonly sealed: boolean;
  readonly type: string;
  readonly record: SealRecord | undefined;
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
  private readonly turns = new Turns();

  constructor(private readonly options: SealOptions<Open>) {}

  /** With an auto seal: unseals now, or as soon as the store is there and initialised. */
  async start(): Promise<void> {
    if (!this.options.autoSeal) return;
    try {
      await this.unsealAutomatically();
    } catch (error) {
      if (!(error instanceof StoreError)) throw error;
    }
    void this.keepTrying();
  }

  async status(): Promise<SealStatus> {
    if (!this.opened) await this.unsealAutomatically().catch(() => undefined);
    const record = await readSealRecord(this.options.store);
    return {
      initialized: record !== undefined,
      sealed: !this.opened,
      type: record?.type ?? this.options.autoSeal?.type ?? SHAMIR,
      record,
      progress: this.attempt?.shares.length ?? 0,
      nonce: this.attempt?.nonce ?? '',
    };
  }

  seal(): void {
    this.automatic.abort();
    this.attempt = undefined;
    if (!this.opened) return;
    this.opened.close();
    this.opened = undefined;
    this.options.logger.info('sealed');
  }

  /** Waits for an unsealing that is under way, so that nothing opens afterwards. */
  async close(): Promise<void> {
    this.automatic.abort();
    await this.inTurn(() => Promise.resolve());
    this.seal();
  }

  forgetShares(): void {
    this.attempt = undefined;
  }

  addShare(text: string): Promise<void> {
    const share = parseShare(text);
    return this.inTurn(async () => {
      if (this.opened) return;
      const record = await readSealRecord(this.options.store);
      if (!record) throw badRequest('Vault is not initialized');
      if (record.type !== SHAMIR && !this.options.autoSeal) {
        throw badRequest('this store opens with its seal key: restart with --seal-key-file');
      }
      const { shares } = (this.attempt ??= { nonce: randomUUID(), shares: [] });
      if (!shares.some((known) => known.equals(share))) shares.push(share);
      if (shares.length < record.threshold) return;

      this.attempt = undefined;
      const key = await keyFrom(shares);
      const unlocked = key && unlock(key, record.recoveryCheck ?? record.rootKey);
      if (!unlocked) throw badRequest('invalid key: these are not the shares of this store');
      await this.open(record.type === SHAMIR ? unlocked : await this.unwrap(record));
    });
  }

  unsealAutomatically(): Promise<void> {
    return this.inTurn(async () => {
      if (this.opened || !this.options.autoSeal || this.automatic.signal.aborted) return;
      const record = await readSealRecord(this.options.store);
      if (record) await this.open(await this.unwrap(record));
    });
  }

  private async keepTrying(): Promise<void> {
    const { signal } = this.automatic;
    while (!this.opened && !signal.aborted) {
      await sleep(POLL_INTERVAL, signal);
      await this.unsealAutomatically().catch((error: unknown) => {
        this.options.logger.error({ err: error }, 'cannot unseal');
        return sleep(error instanceof StoreError ? 0 : 20 * POLL_INTERVAL, signal);
      });
    }
  }

  private async unwrap(record: SealRecord): Promise<Buffer> {
    const { autoSeal } = this.options;
    if (record.type !== autoSeal?.type) {
      throw new WrongSealError(
        `this store has a ${record.type} seal, so a seal key cannot open it`,
      );
    }
    const rootKey = await autoSeal.unwrap(Buffer.from(record.rootKey, 'base64'));
    if (!rootKey) {
      throw new WrongSealError('the seal key is not the one that this store was initialised with');
    }
    return rootKey;
  }

  private async open(rootKey: Buffer): Promise<void> {
    const { store, logger, open } = this.options;
    this.opened = open(await Database.open(store, new Barrier(rootKey), logger));
    logger.info('unsealed');
  }

  private async inTurn(step: () => Promise<void>): Promise<void> {
    const endTurn = await this.turns.take('seal');
    await step().finally(endTurn);
  }
}
