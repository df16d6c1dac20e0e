/**
 * Stands between the system clock and everything that tells the time. Each reading is compared with
 * the monotonic clock, so no caller ever gets a time that has jumped: until the new one is accepted,
 * `now` goes on from the old. The replica takes on no work while its clock is in doubt.
 */
import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { uptime } from 'node:os';
import { formatDuration, SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { type Clock, sleep } from '../../../common/time.js';
import type { Database } from '../storage/database.js';
import {
  type ClockReport,
  type ClockState,
  clockStateOf,
  type Heartbeat,
  heartbeats,
} from '../storage/format-gate.js';
import { defineTable } from '../storage/table.js';
import { Turns } from '../storage/turns.js';
import { View } from '../storage/view.js';
import { PeerClocks } from './clock-peers.js';
import {
  agrees,
  isTrusted,
  judge,
  LISTEN_FOR,
  TOLERANCE,
  type Verdict,
  type Voter,
} from './clock-vote.js';

/** Clocks that nobody can set, in milliseconds. */
export interface Timers {
  /** May stand still while the machine sleeps. */
  readonly monotonic: () => number;
  /** Goes on while the machine sleeps. */
  readonly uptime: () => number;
}

export const SYSTEM_TIMERS: Timers = {
  monotonic: () => performance.now(),
  uptime: () => uptime() * SECOND,
};

/** Has one record, named AGREED: the last heartbeat's time, of a trusted clock. It outlasts a stop. */
export const agreedTimes = defineTable<{ readonly time: number }>({
  prefix: 'agreed-time/',
  format: 1,
});
export const AGREED = 'last';

const LOOK_EVERY = 5 * SECOND;
const LOOK_IN_DOUBT = SECOND / 2;
const MAX_HEARTBEATS = 200;

export class ClockGuard extends EventEmitter<{ change: []; looked: [isSeen: boolean] }> {
  /** This replica's, among the heartbeats. */
  name: string | undefined;
  /** How often a time was accepted that does not follow on from the one before. */
  newTimes = 0;
  hasTrustedPeer = false;

  private state: ClockState = 'starting';
  /** The system clock less the monotonic one, at the last reading. */
  private offset: number;
  /** The same before a jump, for as long as that is in doubt. */
  private kept: number | undefined;
  /** The system clock less the uptime. A sleep leaves it as it is, and setting the clock does not. */
  private boot = 0;
  /** Changes with each step, so that an administrator's word holds for one setting of the clock. */
  private setting = randomUUID();
  private steppedAt = -Infinity;
  private since = 0;
  private distance = 0;
  private wasTrusted = false;
  private wasOutvoted = false;
  private wasAway = false;
  private isDisputed = false;
  private database: Database | undefined;
  private alarm = new AbortController();
  private readonly peers = new PeerClocks();
  private readonly turns = new Turns();

  constructor(
    private readonly system: Clock,
    private readonly timers: Timers,
    private readonly logger: Logger,
  ) {
    super();
    // Each request that waits for the first verdict listens.
    this.setMaxListeners(0);
    this.offset = system() - timers.monotonic();
  }

  readonly now: Clock = () => {
    const elapsed = this.timers.monotonic();
    const time = this.system();
    const before = this.offset;
    this.offset = time - elapsed;
    if (Math.abs(this.offset - before) > TOLERANCE) this.noticeStep(before, time, elapsed);
    return this.kept === undefined ? time : Math.round(elapsed + this.kept);
  };

  /** False on a sealed replica, which does no work in any case. */
  isInDoubt(): boolean {
    this.now();
    return this.state !== 'trusted' && this.database !== undefined;
  }

  /** In doubt, and not merely for want of a first verdict. */
  isWrong(): boolean {
    return this.isInDoubt() && this.state !== 'starting';
  }

  /** What is wrong with the clock, if anything. Anyone may be told. */
  doubt(): string | undefined {
    if (!this.isInDoubt()) return undefined;
    if (this.state === 'starting')
      return "this replica has yet to compare its clock with the others'";
    const by = formatDuration(Math.round(Math.abs(this.distance) / SECOND) * SECOND);
    return this.state === 'jumped'
      ? `this replica's clock has jumped ${this.distance > 0 ? 'ahead' : 'back'} by ${by}`
      : `this replica's clock is ${by} ${this.distance > 0 ? 'ahead of' : 'behind'} the agreed time`;
  }

  /** Resolves once a replica that has just unsealed has its verdict, or cannot reach storage. */
  async firstVerdict(): Promise<void> {
    for (let isSeen = true; isSeen && this.database && this.state === 'starting';) {
      isSeen = await new Promise((resolve) => this.once('looked', resolve));
    }
  }

  /** Runs from each unsealing until the signal aborts. */
  async watch(database: Database, sealed: AbortSignal): Promise<void> {
    this.database = database;
    sealed.addEventListener('abort', () => {
      this.database = this.kept = undefined;
      this.peers.forget();
      this.enter('starting');
      this.emit('looked', false);
    });
    while (!sealed.aborted) {
      const alarm = (this.alarm = new AbortController());
      await this.look();
      await sleep(this.state === 'trusted' ? LOOK_EVERY : LOOK_IN_DOUBT, alarm.signal);
    }
  }

  /** Only reads, so that a replica can start while storage refuses writes. Never rejects. */
  look(): Promise<void> {
    return this.turns.run('look', async () => {
      const { database } = this;
      const began = this.timers.monotonic();
      try {
        const found = await database?.transact(async (transaction) => {
          const root = new View(transaction);
          const beats = await root.list(heartbeats, '', { limit: MAX_HEARTBEATS });
          return { beats, agreed: (await root.get(agreedTimes, AGREED))?.time };
        });
        if (!found || database !== this.database) return;
        this.decide(found.beats, found.agreed, began);
        this.emit('looked', true);
      } catch (error) {
        this.logger.debug({ err: error }, 'could not compare clocks');
        this.emit('looked', false);
      }
    });
  }

  /** For the heartbeat that replaces `own`. */
  report(own: Heartbeat | undefined): ClockReport {
    const ahead = this.kept === undefined ? 0 : Math.round(this.offset - this.kept);
    // Its machine may have been frozen with all of its clocks, which only the others can tell.
    if (own?.isLost && own.clock?.setting === this.setting) {
      this.wasAway = true;
      this.peers.forget();
    }
    const { state, setting, wasAway } = this;
    // The word lapses with the dispute, or it would outrank a majority months later.
    const isConfirmed = this.isConfirmed(own) && (state !== 'trusted' || this.isDisputed);
    return { state, setting, ahead, wasAway, isConfirmed };
  }

  private isConfirmed(own: Heartbeat | undefined): boolean {
    return own?.clock?.setting === this.setting && own.clock.isConfirmed;
  }

  private noticeStep(before: number, time: number, elapsed: number): void {
    if (
      this.state === 'trusted' &&
      Math.abs(time - this.timers.uptime() - this.boot) <= TOLERANCE
    ) {
      this.peers.forget();
      return;
    }
    this.setting = randomUUID();
    this.steppedAt = this.since = elapsed;
    this.wasOutvoted = false;
    if (this.state === 'starting' || !this.wasTrusted) {
      this.enter('starting');
      return;
    }
    if (this.state === 'disagrees') {
      this.distance += this.offset - before;
      this.alarm.abort();
      return;
    }
    this.kept ??= before;
    this.distance = this.offset - this.kept;
    if (Math.abs(this.distance) <= TOLERANCE) this.trust();
    else this.distrust('jumped');
  }

  private decide(beats: [string, Heartbeat][], agreed: number | undefined, began: number): void {
    this.now();
    const { name, state, offset, peers } = this;
    const elapsed = this.timers.monotonic();
    const own = beats.find(([other]) => other === name)?.[1];
    const isContinuous = peers.observe(beats, began, elapsed);
    // While no heartbeat can be read or stored, the others' silence is no consent.
    const isMute = state !== 'starting' && name !== undefined && !peers.isHeard(name, elapsed);
    if (!isContinuous || isMute) this.since = elapsed;

    const voters = peers.voters(name, elapsed, offset, state === 'trusted');
    const isConfirmed = this.isConfirmed(own);
    const self: Voter = { ahead: 0, state, isSteady: !this.wasAway, isConfirmed };
    const lastAgreed = agreed ?? latestOf(beats, elapsed + offset);
    const verdict = judge({
      self,
      peers: voters,
      // No other process can have the embedded store open.
      hasUnheard: this.database?.store.type !== 'embedded' && peers.hasUnheard(name, elapsed),
      sinceAgreed: lastAgreed === undefined ? undefined : elapsed + offset - lastAgreed,
      heldFor: elapsed - this.since,
      distance: this.distance,
      wasOutvoted: this.wasOutvoted,
    });
    this.hasTrustedPeer = voters.some(isTrusted);
    this.isDisputed = !voters.every(agrees) || (this.isDisputed && peers.hasUnheard(name, elapsed));
    if (voters.some((voter) => isTrusted(voter) && agrees(voter))) this.wasAway = false;
    this.follow(verdict, elapsed);
  }

  private follow(verdict: Verdict, elapsed: number): void {
    if ('ahead' in verdict) {
      // Clocks that step together each lose at first, to the other's last heartbeat.
      this.wasOutvoted ||= verdict.is === 'outvoted' && elapsed - this.steppedAt > LISTEN_FOR;
      if (verdict.is === 'outvoted' || this.state === 'starting') this.since = elapsed;
      if (this.state === 'jumped') return;
      if (Number.isFinite(verdict.ahead)) this.distance = -verdict.ahead;
      if (this.state !== 'disagrees') this.distrust('disagrees');
    } else if (verdict.is === 'trusted') {
      if (this.state === 'jumped' || this.state === 'disagrees') this.newTimes++;
      this.trust();
    }
  }

  private trust(): void {
    this.boot = this.timers.monotonic() + this.offset - this.timers.uptime();
    if (this.state === 'trusted') return;
    if (this.state !== 'starting' || this.distance !== 0)
      this.logger.info('the clock is trusted again: work resumes');
    this.kept = undefined;
    this.distance = 0;
    this.wasAway = this.wasOutvoted = false;
    this.wasTrusted = true;
    this.enter('trusted');
  }

  private distrust(state: ClockState): void {
    this.enter(state);
    this.logger.error(
      `${this.doubt() ?? ''}, so it does no work until the clock is corrected or the time is agreed`,
    );
  }

  private enter(state: ClockState): void {
    this.state = state;
    this.alarm.abort();
    this.emit('change');
  }
}

/** Replicas of format 1 store no agreed time. A heartbeat in the future may be a dead one's mistake. */
function latestOf(beats: readonly [string, Heartbeat][], now: number): number | undefined {
  const times = beats
    .filter(([, beat]) => clockStateOf(beat) === 'trusted' && beat.seenAt <= now + TOLERANCE)
    .map(([, { seenAt }]) => seenAt);
  return times.length > 0 ? Math.max(...times) : undefined;
}
