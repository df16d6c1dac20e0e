/** Sends this replica's proposals to the store, many in one commit, and each at most once. */
import { backoff, sleep } from '../../../common/time.js';
import type { Barrier } from './barrier.js';
import { Batch, type Proposal } from './batch.js';
import type { Follower } from './follower.js';
import { bareHead, commitIdOf, HEAD_KEY, headValue, newCommitId } from './head.js';
import { only } from './keys.js';
import { type Condition, hasFault, type Store, StoreError } from './store.js';

/** Every commit requires that this is no newer than itself, so writing it voids all in flight. */
export const ABORT_KEY = 'epoch';
const ABORT_FORMAT = Buffer.of(1);
const SETTLE_PATIENCE = 10_000;

interface Waiting extends Proposal {
  readonly resolve: (committed: boolean) => void;
  readonly reject: (error: unknown) => void;
}

export class Committer {
  private queue: Waiting[] = [];
  private draining = false;
  /** The ids of commits in flight, and whether the change feed has shown each. */
  private readonly seen = new Map<string, boolean>();

  constructor(
    private readonly store: Store,
    private readonly barrier: Barrier,
    private readonly follower: Follower,
  ) {
    follower.on('changes', (changes) => {
      if (this.seen.size === 0) return;
      for (const { key, value } of changes) {
        const id = key === HEAD_KEY && value ? commitIdOf(value) : '';
        if (this.seen.has(id)) this.seen.set(id, true);
      }
    });
  }

  /** False when nothing was written and the transaction should run again. */
  commit(proposal: Proposal): Promise<boolean> {
    return new Promise((resolve, reject) => {
      this.queue.push({ resolve, reject, ...proposal });
      if (!this.draining) void this.drain();
    });
  }

  private async drain(): Promise<void> {
    this.draining = true;
    while (this.queue.length > 0) {
      // Lets the requests of this turn of the event loop join the batch.
      await new Promise(setImmediate);
      const batch = new Batch<Waiting>();
      this.queue = this.queue.filter((waiting) => {
        if (!waiting.conditions.some((condition) => this.hasFailed(condition))) {
          return !batch.add(waiting);
        }
        waiting.resolve(false);
        return false;
      });
      if (batch.members.length > 0) await this.submit(batch);
    }
    this.draining = false;
  }

  /** A proposal that the cache already knows to be stale would only spoil the batch. */
  private hasFailed(condition: Condition): boolean {
    if (!('key' in condition)) return false;
    const cached = this.follower.cache.get(condition.key);
    return cached !== undefined && cached.revision !== condition.revision;
  }

  private async submit(batch: Batch<Waiting>): Promise<void> {
    const { members } = batch;
    let committed: boolean;
    try {
      committed = await this.send(batch);
    } catch (error) {
      for (const { reject } of members) reject(error);
      return;
    }
    if (committed || members.length === 1) {
      for (const { resolve } of members) resolve(committed);
      return;
    }
    // The store does not say whose condition failed.
    await Promise.all(
      members.map((member) => {
        const alone = new Batch<Waiting>();
        alone.add(member);
        return this.submit(alone);
      }),
    );
  }

  private async send({ members, conditions, writes }: Batch<Waiting>): Promise<boolean> {
    const id = newCommitId();
    const { revision, generation } = this.follower;
    const events = members.flatMap((member) => member.events);
    this.seen.set(id, false);
    try {
      const committedAt = await this.store.commit(
        [...conditions, { range: only(ABORT_KEY), noNewerThan: revision }],
        [...writes, { key: HEAD_KEY, value: headValue(this.barrier, id, events) }],
      );
      return committedAt !== undefined;
    } catch (error) {
      if (!hasFault(error, 'uncertain') && !hasFault(error, 'full')) throw error;
      if (await this.settle(id, generation, hasFault(error, 'uncertain'))) return true;
      if (hasFault(error, 'full')) throw error;
      return false;
    } finally {
      this.seen.delete(id);
    }
  }

  /** Makes sure that the commit cannot happen later, and then looks for it in the change feed. */
  private async settle(id: string, generation: number, inFlight: boolean): Promise<boolean> {
    const deadline = Date.now() + SETTLE_PATIENCE;
    for (let attempt = 1; !this.seen.get(id); attempt++) {
      try {
        if (inFlight) await this.abortInFlight();
        await this.follower.fence();
        if (this.seen.get(id)) return true;
        if (generation === this.follower.generation) return false;
        break;
      } catch (error) {
        if (!(error instanceof StoreError)) throw error;
        if (Date.now() > deadline) break;
        await sleep(backoff(attempt, 20, 500));
      }
    }
    if (this.seen.get(id)) return true;
    throw new StoreError('uncertain', 'storage did not answer, so the write may have taken effect');
  }

  private async abortInFlight(): Promise<void> {
    // The read finds a member that answers, which a commit, sent only once, cannot do.
    await this.store.get(ABORT_KEY);
    await this.store.commit(
      [],
      [
        { key: ABORT_KEY, value: ABORT_FORMAT },
        { key: HEAD_KEY, value: bareHead() },
      ],
    );
  }
}
