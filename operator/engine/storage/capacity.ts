/** Keeps this replica's commits out of the reserve. Far from it, no commit waits for a measurement. */
import { SECOND } from '../../../common/duration.js';
import { messageOf } from '../../../common/errors.js';
import type { Logger } from '../../../common/logger.js';
import { sleep } from '../../../common/time.js';
import type { Follower } from './follower.js';
import { type Limited, limitOf, type Purpose, refusedAt, takenOf } from './reserve.js';
import { type Space, type Store, StoreError } from './store.js';

const MEASURE_EVERY = SECOND;
/** A measurement that cannot be renewed is dropped, or it would in time refuse everything. */
const USABLE_FOR = 10 * SECOND;
/** etcd's size includes a commit only after its next flush, which is due every 100 ms. */
const SIZE_LAG = 250;
const LOOK_AGAIN = 50;
const PATIENCE = 15 * SECOND;
const RECORD_OVERHEAD = 128;
/** Pages are not filled to the brim. */
const PAGE_SLACK = 2;
/** Other replicas have commits on their way too, of which this one knows nothing. */
const IN_FLIGHT_WEIGHT = 8;

export interface StorageUse {
  /** `nearly_full` refuses ordinary writes, and `full` refuses all. */
  readonly state: 'ok' | 'nearly_full' | 'full';
  readonly takenBytes: number;
  /** Where ordinary writes stop. Infinity when the store's quota is unknown. */
  readonly limitBytes: number;
}

export class Capacity {
  private space: Space | undefined;
  private refused: readonly Limited[] = [];
  private measuring: Promise<void> | undefined;
  private askedAt = -Infinity;
  private answeredAt = -Infinity;
  private hasTried = false;
  private lastWarning = '';
  /** Bytes that all replicas have committed, as the change feed shows them. */
  private written = 0;
  /** The part of `written` that `space` is sure to include. */
  private measured = 0;
  /** What `written` was at moments within the last SIZE_LAG, oldest first. */
  private readonly recent: { readonly time: number; readonly written: number }[] = [];
  private inFlight = 0;

  constructor(
    private readonly store: Store,
    follower: Follower,
    private readonly logger: Logger,
  ) {
    follower.on('changes', (changes) => {
      const time = performance.now();
      if (time - (this.recent.at(-1)?.time ?? -Infinity) >= LOOK_AGAIN) {
        this.forgetBefore(time - SIZE_LAG);
        this.recent.push({ time, written: this.written });
      }
      for (const { key, value } of changes) {
        this.written += RECORD_OVERHEAD + key.length + (value?.length ?? 0);
      }
    });
  }

  /** Calls `commit`, unless storage has no room left for that purpose. */
  async spend<T>(purpose: Purpose, bytes: number, commit: () => Promise<T>): Promise<T> {
    const now = performance.now();
    if (now - this.askedAt >= MEASURE_EVERY) void this.measure();
    // Nothing is awaited between the last check and the count, so a burst cannot pass all at once.
    while (purpose !== 'removal' && !this.surelyFits(purpose)) {
      await this.measure();
      // The store's own refusal names the cause.
      if (this.space?.hasAlarm || this.surelyFits(purpose)) break;
      if (this.refused.includes(purpose)) throw this.refusal(purpose);
      if (performance.now() - now > PATIENCE) {
        throw new StoreError('unavailable', 'too many writes are waiting for the room in storage');
      }
      await sleep(LOOK_AGAIN);
    }
    this.inFlight += bytes;
    try {
      return await commit();
    } finally {
      this.inFlight -= bytes;
    }
  }

  /** Undefined when the store does not tell its size. */
  async report(): Promise<StorageUse | undefined> {
    await this.measure();
    const { space, refused } = this;
    if (!space) return undefined;
    const withoutAlarm = refused.length > 0 ? 'nearly_full' : 'ok';
    return {
      state: space.hasAlarm ? 'full' : withoutAlarm,
      takenBytes: takenOf(space),
      limitBytes: space.quota === Infinity ? Infinity : limitOf(space, 'ordinary'),
    };
  }

  private surelyFits(purpose: Limited): boolean {
    const { space } = this;
    if (!space || space.quota === Infinity) return this.hasTried;
    const unseen = PAGE_SLACK * (this.written - this.measured) + IN_FLIGHT_WEIGHT * this.inFlight;
    return !this.refused.includes(purpose) && takenOf(space) + unseen < limitOf(space, purpose);
  }

  private refusal(purpose: Limited): StoreError {
    const cause =
      this.store.type === 'etcd'
        ? 'etcd has reached its storage quota'
        : 'the disk of the data folder is full';
    const kept =
      purpose === 'ordinary' ? 'deletes, revocations and logins' : 'deletes and revocations';
    return new StoreError('full', `${cause}, apart from the room that is kept for ${kept}`);
  }

  /** Never rejects. */
  private measure(): Promise<void> {
    return (this.measuring ??= this.ask().finally(() => {
      this.hasTried = true;
      this.measuring = undefined;
    }));
  }

  private async ask(): Promise<void> {
    this.askedAt = performance.now();
    this.forgetBefore(this.askedAt - SIZE_LAG);
    const included = this.recent[0]?.written ?? this.written;
    try {
      this.take(await this.store.space?.());
      this.measured = included;
      this.answeredAt = performance.now();
    } catch (error) {
      if (performance.now() - this.answeredAt < USABLE_FOR) return;
      this.take(undefined);
      this.warn('cannot measure storage, so no room is kept for deletes', {
        cause: messageOf(error),
      });
    }
  }

  private take(space: Space | undefined): void {
    const before = this.refused;
    this.space = space;
    this.refused = space && space.quota < Infinity ? refusedAt(space, before) : [];
    if (!space) return;
    if (space.hasAlarm) this.warn('storage is full, and refuses all writes', space);
    else if (this.refused.length > 0) {
      this.warn(`storage is nearly full, and refuses writes: ${this.refused.join(', ')}`, space);
    } else if (space.quota === Infinity) {
      this.warn(
        'storage tells no quota, so no room is kept for deletes: see --etcd-quota-mib',
        space,
      );
    } else if (this.lastWarning !== '') {
      this.lastWarning = '';
      this.logger.info(space, 'storage has room');
    }
  }

  private warn(message: string, facts: object): void {
    if (message !== this.lastWarning) this.logger.warn(facts, message);
    this.lastWarning = message;
  }

  private forgetBefore(time: number): void {
    while ((this.recent[0]?.time ?? Infinity) < time - LOOK_AGAIN) this.recent.shift();
  }
}
