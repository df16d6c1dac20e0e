/**
 * Each unsealed replica says now and then that it is there. To do so it must reach a quorum, hold
 * the keyring and commit, which is all that serving takes.
 *
 * While storage refuses writes, a replica may answer first and store a note of it later. It does so
 * only under a heartbeat, so that a loss is recorded if it may have died with such a note.
 */
import { ApiError } from '../../../common/api/error.js';
import { HOUR, SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { type Clock, isInFuture, sleep } from '../../../common/time.js';
import { VERSION } from '../../../common/version.js';
import type { Replicas } from '../sdk/context.js';
import type { Database } from '../storage/database.js';
import {
  BEAT_EVERY,
  type Heartbeat,
  heartbeats,
  SILENT_AFTER,
  STORAGE_FORMAT,
} from '../storage/format-gate.js';
import { defineTable, type Storage } from '../storage/table.js';
import { RECORDS, View } from '../storage/view.js';
import { AGREED, agreedTimes, type ClockGuard } from './clock.js';

/** These have one record each, named LAST. */
const rollCalls = defineTable<{ readonly number: number }>({ prefix: 'roll-calls/', format: 1 });
const losses = defineTable<{ readonly time: number }>({ prefix: 'losses/', format: 1 });
const LAST = 'last';

const OVERDUE_AFTER = 1.5 * BEAT_EVERY;
export const FORGOTTEN_AFTER = HOUR;
const LOOK_WHILE_SEALED = SECOND / 4;
/** Storage may be away, and must not hold up a stop. */
const FAREWELL_PATIENCE = SECOND;
const MAX_SWEPT = 50;
/** Long enough for several retries of a deferred write. */
const ROLL_CALL_PAUSE = SECOND;
const ROLL_CALL_LOOKS = 3;

export class Presence {
  private isStopping = false;
  private alarm = new AbortController();
  private running: Promise<void> | undefined;
  private self: { readonly name: string; readonly startedAt: number } | undefined;
  private watched: Database | undefined;
  /** Since when every heartbeat of this replica has been stored. */
  private steadySince: number | undefined;
  private readonly deferred = new Set<object>();
  /** It was sealed with writes still deferred, or missed a heartbeat, which others may rely on. */
  private mayHaveLoss = false;
  /** How many of the guard's new times have been stored as losses. */
  private newTimes = 0;
  /** What each heartbeat said at the last look, and when it was written by this replica's clock. */
  private heard = new Map<string, { readonly seenAt: number; readonly at: number }>();
  private lastLook = -Infinity;

  constructor(
    /** Undefined while the replica is sealed. */
    private readonly database: () => Database | undefined,
    private readonly clock: Clock,
    private readonly logger: Logger,
    private readonly guard?: ClockGuard,
  ) {
    guard?.on('change', () => this.alarm.abort());
  }

  /** The name is stored in the clear, and tells this replica from the others. */
  start(name: string): void {
    this.running ??= this.run(name);
  }

  /** Heartbeats come by themselves. This is for a caller that has moved the clock. */
  async beatNow(): Promise<boolean> {
    const { self } = this;
    const newTimes = this.guard?.newTimes ?? 0;
    if (newTimes !== this.newTimes) this.steadySince = undefined;
    const isStored =
      self !== undefined &&
      (await this.commit((root) => this.beat(root, self.name, self.startedAt)));
    this.steadySince = isStored ? (this.steadySince ?? this.clock()) : undefined;
    if (isStored) this.newTimes = newTimes;
    return isStored;
  }

  /** A replica that stops in good order is not missed. */
  async stop(): Promise<void> {
    this.isStopping = true;
    this.alarm.abort();
    const waited = new AbortController();
    await Promise.race([this.running, sleep(FAREWELL_PATIENCE, waited.signal)]);
    waited.abort();
  }

  /** What a request, whose transaction `root` belongs to, may ask of the replicas. */
  seenFrom(root: Storage, database: Database): Replicas {
    return {
      mayDefer: () => this.mayDefer(root.unguarded()),
      defer: (write) => void this.deferred.add(write),
      settle: (write) => {
        if (this.deferred.delete(write) && this.deferred.size === 0) this.alarm.abort();
      },
      rollCall: () => rollCall(database),
      lastLoss: async () => (await root.get(losses, LAST))?.time ?? 0,
    };
  }

  private async mayDefer(root: Storage): Promise<boolean> {
    if (this.isStopping) return false;
    const own = this.self && (await root.get(heartbeats, this.self.name));
    if (own && own.startedAt === this.self?.startedAt && !own.isLost) return true;
    // It has started during the outage. A replica whose heartbeat is overdue will record a loss when
    // storage is back, or else be found lost itself.
    const others = await root.list(heartbeats, '', { limit: MAX_SWEPT });
    return others.some(
      ([, { isLost, seenAt }]) => !isLost && this.clock() - seenAt > OVERDUE_AFTER,
    );
  }

  private async run(name: string): Promise<void> {
    const startedAt = this.clock();
    this.self = { name, startedAt };
    if (this.guard) this.guard.name = name;
    while (!this.isStopping) {
      this.alarm = new AbortController();
      const database = this.database();
      if (database && database !== this.watched) this.watch(database);
      const isStored = await this.beatNow();
      if (database) this.mayHaveLoss = !isStored;
      await sleep(database ? BEAT_EVERY : LOOK_WHILE_SEALED, this.alarm.signal);
    }
    if (this.deferred.size > 0 || this.mayHaveLoss) return;
    await this.commit(async (root) => {
      if ((await root.get(heartbeats, name))?.startedAt === startedAt)
        root.delete(heartbeats, name);
    });
  }

  private watch(database: Database): void {
    if (this.watched && this.deferred.size > 0) {
      this.mayHaveLoss = true;
      this.deferred.clear();
    }
    this.watched = database;
    const key = RECORDS + rollCalls.prefix + LAST;
    database.follower.on('changes', (changes) => {
      if (changes.some((change) => change.key === key)) this.alarm.abort();
    });
  }

  private async beat(root: Storage, name: string, startedAt: number): Promise<void> {
    const all = await root.list(heartbeats, '', { limit: MAX_SWEPT });
    const own = await root.get(heartbeats, name);
    const now = this.clock();
    const clock = this.guard?.report(own);
    const isTrusted = (clock?.state ?? 'trusted') === 'trusted';
    // A quiet period must not be cut short by a step of the clock, so it starts again.
    const isNewTime = (this.guard?.newTimes ?? 0) !== this.newTimes;
    // When storage itself was away, everybody was silent.
    const mayJudge = isTrusted && !isNewTime && now - (this.steadySince ?? now) >= SILENT_AFTER;
    let hasLoss = this.mayHaveLoss || isNewTime;
    this.hear(all, now);
    for (const [other, beat] of all) {
      const seenAt = this.heard.get(other)?.at ?? now;
      const silence = now - seenAt;
      if (other === name) {
        hasLoss ||= beat.startedAt !== startedAt && !beat.isLost;
      } else if (mayJudge && silence > SILENT_AFTER) {
        hasLoss ||= !beat.isLost;
        if (silence > FORGOTTEN_AFTER) root.delete(heartbeats, other);
        else if (!beat.isLost) root.put(heartbeats, other, { ...beat, seenAt, isLost: true });
      }
    }
    if (isTrusted) hasLoss ||= isInFuture((await root.get(losses, LAST))?.time ?? 0, now);
    if (hasLoss) {
      // A loss that is dated too late is corrected above. One dated too early would go unnoticed.
      const agreed = isTrusted ? undefined : await root.get(agreedTimes, AGREED);
      root.put(losses, LAST, { time: Math.max(now, agreed ? agreed.time + BEAT_EVERY : 0) });
    }
    if (clock && isTrusted) root.put(agreedTimes, AGREED, { time: now });
    const rollCall = this.deferred.size > 0 ? undefined : (await root.get(rollCalls, LAST))?.number;
    const identity = { version: VERSION, format: STORAGE_FORMAT, startedAt };
    root.put(heartbeats, name, { ...identity, seenAt: now, rollCall, clock });
  }

  /** A heartbeat that has changed was written since the last look, whatever time it tells. */
  private hear(all: readonly [string, Heartbeat][], now: number): void {
    const timeOf = (name: string, { seenAt, isLost }: Heartbeat): number => {
      const before = this.heard.get(name);
      if (before?.seenAt === seenAt) return before.at;
      return before && !isLost ? Math.max(seenAt, this.lastLook) : seenAt;
    };
    this.heard = new Map(
      all.map(([name, beat]) => [
        name,
        { seenAt: beat.seenAt, at: Math.min(timeOf(name, beat), now) },
      ]),
    );
    this.lastLook = now;
  }

  private async commit(work: (root: Storage) => Promise<void>): Promise<boolean> {
    const database = this.database();
    try {
      await database?.transact((transaction) => work(new View(transaction)));
      return database !== undefined;
    } catch (error) {
      this.logger.debug({ err: error }, 'missed a heartbeat');
      return false;
    }
  }
}

async function rollCall(database: Database): Promise<void> {
  const called = await database.transact(async (transaction) => {
    const root = new View(transaction);
    const number = ((await root.get(rollCalls, LAST))?.number ?? 0) + 1;
    root.put(rollCalls, LAST, { number });
    return number;
  });
  for (let look = 1; ; look++) {
    await sleep(ROLL_CALL_PAUSE);
    const all = await database.transact((transaction) =>
      new View(transaction).list(heartbeats, ''),
    );
    if (all.every(([, beat]) => beat.isLost ?? (beat.rollCall ?? 0) >= called)) return;
    if (look === ROLL_CALL_LOOKS) {
      throw new ApiError(409, 'a replica has not confirmed that it has recorded every use');
    }
  }
}
