/**
 * Counts the clients of this replica's requests. A client's first request of a month is answered
 * once its count is stored, so a crash loses none. The count has a transaction of its own, so that
 * no request fails for it: while storage takes no writes, counts wait here and requests do not.
 */
import { SECOND } from '../../../../common/duration.js';
import type { Logger } from '../../../../common/logger.js';
import { backoff, type Clock, sleep } from '../../../../common/time.js';
import { type Scope, scopeOf } from '../../core/scope.js';
import type { Token } from '../../core/token.js';
import { asApiError } from '../../pipeline/envelope.js';
import type { Hook } from '../../pipeline/services.js';
import type { Database } from '../../storage/database.js';
import { StoreError } from '../../storage/store.js';
import { derivedFrom } from '../../storage/table.js';
import { View } from '../../storage/view.js';
import { type Client, clientOf } from './clients.js';
import { enter, VISITS_PER_COMMIT } from './enter.js';
import { type Month, monthOf } from './months.js';
import type { ActivityState } from './records.js';
import { readState } from './state.js';
import { type Visit, visitOf } from './visit.js';

/** How long a request waits for its count. */
const PATIENCE = 5 * SECOND;
/** Beyond this, a client is counted by a later request. */
const MAX_WAITING = 10_000;
/** A client that was forgotten costs a read, and still no write. */
const MAX_REMEMBERED = 200_000;

interface Waiting {
  readonly month: Month;
  /** As its token gives it. The visit's differs once its entity was merged into another. */
  readonly name: string;
  readonly visit: Visit;
  /** Those who wait for it to be stored. */
  readonly wakers: (() => void)[];
}

export class Recorder implements Hook {
  /** Who is known to be in a month's log. It holds for one version of the state, and goes with it. */
  private readonly known = derivedFrom((_state: ActivityState) => new Map<Month, Set<string>>());
  private readonly waiting = new Map<string, Waiting>();
  private readonly stopping = new AbortController();
  private isWriting = false;
  private isBehind = false;

  constructor(
    private readonly database: Database,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {}

  /** A caller is active once its policy lets it in, whatever comes of its request. */
  async ended(scope: Scope, admitted: Token | undefined, isCommitted: boolean): Promise<void> {
    for (const active of isCommitted ? [admitted, ...scope.clients] : [admitted]) {
      const client = active && clientOf(active);
      if (client) await this.count(scope, client);
    }
  }

  private async count(scope: Scope, client: Client): Promise<void> {
    try {
      // Not in the request's transaction, whose commit must not depend on the state.
      const state = await readState(new View(this.database.begin()));
      const month = monthOf(scope.now);
      if (state.enabled === 'disable' || this.known(state).get(month)?.has(client.name)) return;

      const key = `${month}/${client.name}`;
      if (!this.waiting.has(key)) {
        if (this.waiting.size >= MAX_WAITING) return;
        const visit = await visitOf(scope.root, client, scope.now).catch(() =>
          this.database.transact((fresh) => visitOf(new View(fresh), client, scope.now)),
        );
        const entry = this.waiting.get(key) ?? { month, name: client.name, visit, wakers: [] };
        this.waiting.set(key, entry);
        if (!this.isWriting) void this.writeAll();
      }
      await this.stored(key);
    } catch (error) {
      this.fallBehind(error);
    }
  }

  stop(): void {
    this.stopping.abort();
    this.release();
  }

  private async stored(key: string): Promise<void> {
    const entry = this.waiting.get(key);
    if (!entry || this.isBehind || this.stopping.signal.aborted) return;
    const timer = setTimeout(() => {
      this.fallBehind(new StoreError('unavailable', 'storage is slow to take writes'));
    }, PATIENCE);
    await new Promise<void>((resolve) => entry.wakers.push(resolve));
    clearTimeout(timer);
  }

  private async writeAll(): Promise<void> {
    const { signal } = this.stopping;
    this.isWriting = true;
    for (let failures = 0; this.waiting.size > 0 && !signal.aborted;) {
      const batch = this.nextBatch();
      try {
        await this.write([...batch.values()]);
        this.settle(batch);
        if (this.isBehind) this.logger.info('clients are being counted again');
        this.isBehind = false;
        failures = 0;
      } catch (error) {
        this.fallBehind(error);
        // Trying again would not mend a damaged record, and would hold up all other clients.
        if (!(error instanceof StoreError)) this.settle(batch);
        await sleep(backoff(++failures, 100, 5 * SECOND), signal);
      }
    }
    this.isWriting = false;
  }

  /** The oldest that wait, all of one month. */
  private nextBatch(): Map<string, Waiting> {
    const batch = new Map<string, Waiting>();
    let month: Month | undefined;
    for (const [key, entry] of this.waiting) {
      month ??= entry.month;
      if (entry.month !== month || batch.size === VISITS_PER_COMMIT) break;
      batch.set(key, entry);
    }
    return batch;
  }

  private async write(batch: readonly Waiting[]): Promise<void> {
    const month = batch[0]?.month ?? 0;
    const visits = batch.map(({ visit }) => visit);
    const state = await this.database.transact((transaction) =>
      enter(scopeOf(transaction, this.clock()), month, visits),
    );
    // Counting is off, or this commit began the log and so replaced that state.
    if (!state.logs.some((log) => log.month === month)) return;
    const names = this.known(state).get(month) ?? new Set();
    if (names.size >= MAX_REMEMBERED) names.clear();
    for (const { name } of batch) names.add(name);
    this.known(state).set(month, names);
  }

  private settle(batch: ReadonlyMap<string, Waiting>): void {
    for (const [key, { wakers }] of batch) {
      this.waiting.delete(key);
      for (const wake of wakers) wake();
    }
  }

  private fallBehind(error: unknown): void {
    if (this.isBehind || this.stopping.signal.aborted) return;
    this.isBehind = true;
    const err = asApiError(error, this.logger);
    this.logger.warn(
      { err },
      'cannot store client counts: requests go on without waiting for them',
    );
    this.release();
  }

  private release(): void {
    for (const { wakers } of this.waiting.values()) for (const wake of wakers.splice(0)) wake();
  }
}
