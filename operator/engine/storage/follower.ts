/** Keeps one replica's cache and keyring in step with the store, and says when they are fresh. */
import { EventEmitter } from 'node:events';
import type { Logger } from '../../../common/logger.js';
import { backoff, sleep } from '../../../common/time.js';
import { type Barrier, HANDOVER_KEY, KEYRING_KEY, UnreadableError } from './barrier.js';
import { Cache } from './cache.js';
import { HEAD_KEY } from './head.js';
import { type Change, type Store, StoreError, type Watch } from './store.js';

/** A watch on a member that is cut off goes quiet, so one that lags this long is replaced. */
const STALL = 2000;
const MAX_STALLS = 4;

interface FollowerEvents {
  /** Changes in commit order, after the cache has taken them. */
  changes: [changes: readonly Change[]];
  /** Some commits will never be reported. */
  gap: [];
  /** The store's keyring does not open with this replica's root key. */
  lockedOut: [];
}

export class Follower extends EventEmitter<FollowerEvents> {
  readonly cache = new Cache();
  /** The cache has every change up to this revision. */
  revision = 0;
  /** The newest commit up to `revision`. */
  headRevision = 0;
  /** Rises with each gap. A snapshot from before one says nothing about the store after it. */
  generation = 0;

  private watch: Watch | undefined;
  private watchedSince = 0;
  private keyringRevision = 0;
  private readonly stopping = new AbortController();
  private readonly waiters = new Set<() => void>();
  private lastRead: Promise<unknown> = Promise.resolve();
  private nextFence: Promise<void> | undefined;
  private mustResync = false;

  constructor(
    private readonly store: Store,
    private readonly barrier: Barrier,
    private readonly logger: Logger,
  ) {
    super();
  }

  async start(): Promise<void> {
    await this.resync();
    void this.follow();
  }

  stop(): void {
    this.stopping.abort();
    this.watch?.close();
    this.cache.reset(Infinity);
    this.wakeWaiters();
  }

  /**
   * Resolves when this replica has every commit that was acknowledged, by any replica, before the
   * call. Callers share a read of `head`, but only one that starts after they arrived.
   */
  fence(): Promise<void> {
    this.nextFence ??= this.runFence();
    return this.nextFence;
  }

  private async runFence(): Promise<void> {
    await this.lastRead;
    // Lets the requests that are already in this turn of the event loop join in.
    await new Promise(setImmediate);
    this.nextFence = undefined;
    const { revision: known, generation } = this;
    const read = this.store.get(HEAD_KEY, { keysOnly: true });
    this.lastRead = read.catch(() => undefined);
    const { entry, revision } = await read;

    if (generation === this.generation && (revision < known || !entry)) {
      this.mustResync = true;
      this.watch?.close();
    }
    const head = entry?.revision ?? Infinity;
    await this.until(() => !this.mustResync && this.headRevision >= head);
    // Nothing was committed between `head` and `revision`. Moving on keeps clear of compaction.
    if (generation === this.generation) this.revision = Math.max(this.revision, revision);
  }

  private async until(reached: () => boolean): Promise<void> {
    for (let stalls = 0; !reached();) {
      if (stalls === MAX_STALLS || this.stopping.signal.aborted) {
        throw new StoreError('unavailable', 'this replica cannot catch up with storage');
      }
      if (await this.progress()) continue;
      stalls++;
      // Every waiter has a timer, and together they would end each new watch before it could begin.
      if (performance.now() - this.watchedSince >= STALL) this.watch?.close();
    }
  }

  /** False when the feed brought nothing for a while. */
  private progress(): Promise<boolean> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        resolve(true);
      };
      const timer = setTimeout(() => {
        this.waiters.delete(wake);
        resolve(false);
      }, STALL);
      this.waiters.add(wake);
    });
  }

  private wakeWaiters(): void {
    for (const wake of this.waiters) wake();
    this.waiters.clear();
  }

  private async follow(): Promise<void> {
    const { signal } = this.stopping;
    for (let failures = 0; !signal.aborted;) {
      const began = Date.now();
      try {
        if (this.mustResync || (failures > 0 && (await this.missedKeyring()))) await this.resync();
        signal.throwIfAborted();
        this.watchedSince = performance.now();
        this.watch = this.store.watch({ prefix: '' }, this.revision + 1, (changes) => {
          this.apply(changes);
        });
        const cause = await this.watch.ended;
        if (cause.fault === 'compacted') this.mustResync = true;
        throw cause;
      } catch (error) {
        if (this.stopping.signal.aborted) return;
        if (error instanceof UnreadableError) this.emit('lockedOut');
        // The store that answers next may be a restored one, with other data at these revisions.
        this.cache.reset(this.revision);
        failures = Date.now() - began > STALL ? 1 : failures + 1;
        if (failures === 1) this.logger.warn({ err: error }, 'lost the change feed of storage');
        await sleep(backoff(failures, 10, 500), signal);
      }
    }
  }

  /** A restored store may lack the term that this replica would go on encrypting with. */
  private async missedKeyring(): Promise<boolean> {
    const { entry } = await this.store.get(KEYRING_KEY);
    // The feed will bring one that is newer.
    return !entry || (entry.revision !== this.keyringRevision && entry.revision <= this.revision);
  }

  private async resync(): Promise<void> {
    const { entry: head, revision } = await this.store.get(HEAD_KEY);
    const { entry: keyring } = await this.store.get(KEYRING_KEY, { revision });
    if (!head || !keyring) throw new StoreError('unavailable', 'storage has lost its data');
    const { entry: handover } = await this.store.get(HANDOVER_KEY, { revision });
    if (handover) this.barrier.takeOver(handover.value);
    this.barrier.load(keyring.value);
    this.keyringRevision = keyring.revision;
    this.cache.reset(revision);
    this.revision = revision;
    this.headRevision = head.revision;
    this.generation++;
    this.mustResync = false;
    this.emit('gap');
    this.wakeWaiters();
  }

  private apply(changes: readonly Change[]): void {
    try {
      for (const change of changes) {
        if (change.key === HANDOVER_KEY && change.value) this.barrier.takeOver(change.value);
        if (change.key === KEYRING_KEY && change.value) {
          this.barrier.load(change.value);
          this.keyringRevision = change.revision;
        }
        if (change.key === HEAD_KEY) this.headRevision = change.revision;
        else this.cache.apply(change);
        this.revision = Math.max(this.revision, change.revision);
      }
    } catch (error) {
      // Half a commit is in the cache. No request passes the fence until a resync succeeds.
      this.logger.error({ err: error }, 'cannot load the keyring');
      this.mustResync = true;
      this.watch?.close();
      return;
    }
    this.emit('changes', changes);
    this.wakeWaiters();
  }
}
