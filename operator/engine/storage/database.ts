/** An unsealed store: transactions that are fresh, encrypted, and retried when they conflict. */
import type { Logger } from '../../../common/logger.js';
import { backoff, sleep } from '../../../common/time.js';
import type { Barrier } from './barrier.js';
import { Capacity } from './capacity.js';
import { Committer } from './committer.js';
import { Follower } from './follower.js';
import { FormatGate, upgradeUnfinished } from './format-gate.js';
import { hasFault, type Store, StoreError } from './store.js';
import { type Sources, Transaction } from './transaction.js';
import { Turns } from './turns.js';
import { View } from './view.js';

/** How long a transaction keeps losing to others before it gives up. */
const RETRY_PATIENCE = 30_000;

export class Database implements Sources {
  readonly follower: Follower;
  readonly gate: FormatGate;
  readonly capacity: Capacity;
  private readonly committer: Committer;
  private readonly turns = new Turns();
  private closed = false;

  private constructor(
    readonly store: Store,
    readonly barrier: Barrier,
    logger: Logger,
  ) {
    this.follower = new Follower(store, barrier, logger);
    this.gate = new FormatGate(this.follower, () => new View(this.begin()));
    this.capacity = new Capacity(store, this.follower, logger);
    this.committer = new Committer(store, barrier, this.follower);
  }

  static async open(store: Store, barrier: Barrier, logger: Logger): Promise<Database> {
    const database = new Database(store, barrier, logger);
    await database.follower.start();
    return database;
  }

  get isClosed(): boolean {
    return this.closed;
  }

  /** Leaves the store open. */
  close(): void {
    this.closed = true;
    this.follower.stop();
  }

  /** Runs `work` on a snapshot that has every acknowledged commit, until what it wrote commits. */
  async transact<T>(work: (transaction: Transaction) => T | Promise<T>): Promise<T> {
    const deadline = Date.now() + RETRY_PATIENCE;
    let endTurn: (() => void) | undefined;
    try {
      for (let attempt = 1; ; attempt++) {
        await this.follower.fence();
        const transaction = this.begin();
        try {
          const result = await work(transaction);
          if (transaction.isReadOnly) return result;
          const { format } = transaction;
          if (format > 1 && !(await this.gate.admits(format))) throw upgradeUnfinished();
          // Those who have lost once go in turn, and newcomers queue behind them. Otherwise
          // n writers of one key would take n rounds each, and some might never win.
          const mustWait = !endTurn && this.turns.isTaken(transaction.contendedKey);
          if (!mustWait && (await this.commit(transaction))) return result;
        } catch (error) {
          if (!hasFault(error, 'compacted')) throw error;
        }
        endTurn ??= await this.turns.take(transaction.contendedKey);
        if (Date.now() > deadline) {
          throw new StoreError('unavailable', 'too many requests are changing the same data');
        }
        if (attempt > 2) await sleep(backoff(attempt - 2, 2, 50));
      }
    } finally {
      endTurn?.();
    }
  }

  /** Reads what this replica knows now, with no fence. Its writes go nowhere. */
  begin(): Transaction {
    if (this.closed) throw new StoreError('unavailable', 'the engine was sealed');
    return new Transaction(this);
  }

  private commit(transaction: Transaction): Promise<boolean> {
    const proposal = transaction.proposal();
    return this.capacity.spend(transaction.effectivePurpose, proposal.bytes, () =>
      this.committer.commit(proposal),
    );
  }
}
