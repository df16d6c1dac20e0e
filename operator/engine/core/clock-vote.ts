/**
 * Whether a replica may go by its system clock. Nothing here knows the true time, so the rules
 * prefer the time that the replicas have kept so far, and take a new one only once it has lasted.
 * Every replica ranks the same clocks in the same order, so some replica always ends up serving.
 */
import { DAY, MINUTE, SECOND } from '../../../common/duration.js';
import { BEAT_EVERY, type ClockState } from '../storage/format-gate.js';

/** A step that is larger is a jump, and a clock that is further off cannot join the others. */
export const TOLERANCE = 30 * SECOND;
/** A trusted clock is given more, or one at the edge would stop and resume in turns. */
const MAX_DRIFT = 2 * TOLERANCE;
/** Every live replica has beaten by then. */
export const LISTEN_FOR = 1.5 * BEAT_EVERY;

/** One replica's system clock. */
export interface Voter {
  /** How far it is ahead of that of the replica which is deciding. */
  readonly ahead: number;
  readonly state: ClockState;
  /** After a jump: the same, for the time that it had been keeping. */
  readonly keptAhead?: number;
  /** It would notice a jump, and has never been found silent, as a frozen machine is. */
  readonly isSteady: boolean;
  readonly isConfirmed: boolean;
}

export interface Facts {
  readonly self: Voter;
  /** The replicas that were seen to beat lately. */
  readonly peers: readonly Voter[];
  /** Some heartbeat has not been seen to change: its replica is dead, or has yet to be heard. */
  readonly hasUnheard: boolean;
  /** How long ago, by this clock, a trusted replica last stored the time. Negative if yet to come. */
  readonly sinceAgreed?: number;
  /** For how long the clock has been watched, without a step and without losing to another. */
  readonly heldFor: number;
  /** How far it is from the time that it would replace. */
  readonly distance: number;
  /** This setting of the clock has lost to another, whose replicas may only be restarting. */
  readonly wasOutvoted: boolean;
}

export type Verdict =
  | { readonly is: 'trusted' | 'undecided' }
  /** `holding` becomes trusted if nothing changes. `ahead` is that of the time that it contradicts. */
  | { readonly is: 'outvoted' | 'holding'; readonly ahead: number };

/** A leap of days would expire every token, so it gets the time that a correction may take. */
function holdFor({ distance, wasOutvoted }: Facts): number {
  return Math.abs(distance) < DAY && !wasOutvoted ? 30 * SECOND : 10 * MINUTE;
}

export function judge(facts: Facts): Verdict {
  const { self, peers } = facts;
  if (self.isConfirmed) return { is: 'trusted' };
  const all = [self, ...peers];
  if (self.state === 'trusted') {
    const { ahead } = best(all.filter(isTrusted), all, MAX_DRIFT) ?? self;
    return Math.abs(ahead) <= MAX_DRIFT ? { is: 'trusted' } : { is: 'outvoted', ahead };
  }
  const isVouchedFor = (voter: Voter): boolean =>
    isTrusted(voter) ||
    peers.some(({ keptAhead = Infinity }) => Math.abs(keptAhead - voter.ahead) <= TOLERANCE);
  const established = best(all.filter(isVouchedFor), all, TOLERANCE);
  if (established && agrees(established)) return { is: 'trusted' };
  if (self.state === 'starting') return judgeStart(facts, established);

  const winner = best(all, all, TOLERANCE) ?? self;
  if (!agrees(winner)) return { is: 'outvoted', ahead: winner.ahead };
  if (facts.heldFor >= holdFor(facts)) return { is: 'trusted' };
  return { is: 'holding', ahead: -facts.distance };
}

/** With nobody else there, a clock that is ahead looks the same as a long stop, and is taken. */
function judgeStart(facts: Facts, established: Voter | undefined): Verdict {
  const { self, peers, sinceAgreed = Infinity } = facts;
  if (established) return { is: 'outvoted', ahead: established.ahead };
  if (sinceAgreed >= -TOLERANCE && sinceAgreed <= TOLERANCE + BEAT_EVERY) return { is: 'trusted' };
  if (facts.hasUnheard && facts.heldFor < LISTEN_FOR) return { is: 'undecided' };
  if (sinceAgreed < 0) return { is: 'holding', ahead: -sinceAgreed };
  // Two replicas on one machine have one clock, and must not confirm each other.
  const twin = peers.find((peer) => agrees(peer) && peer.state !== 'starting');
  if (twin) return { is: 'holding', ahead: twin.keptAhead ?? -sinceAgreed };
  const rivals = [self, ...peers.filter(({ state }) => state === 'starting')];
  const winner = best(rivals, rivals, TOLERANCE) ?? self;
  return agrees(winner) ? { is: 'trusted' } : { is: 'outvoted', ahead: winner.ahead };
}

export function agrees({ ahead }: Voter): boolean {
  return Math.abs(ahead) <= TOLERANCE;
}

export function isTrusted({ state }: Voter): boolean {
  return state === 'trusted';
}

/** The last resort is the earlier time, which expires and retires nothing too soon. */
function best(
  candidates: readonly Voter[],
  all: readonly Voter[],
  tolerance: number,
): Voter | undefined {
  const rankOf = ({ ahead }: Voter): number[] => {
    const side = all.filter((other) => Math.abs(other.ahead - ahead) <= tolerance);
    return [
      Number(side.some(({ isConfirmed }) => isConfirmed)),
      side.length,
      Number(side.some(isTrusted)),
      Number(side.some(({ isSteady, state }) => isSteady && state !== 'disagrees')),
      -ahead,
    ];
  };
  const compare = (a: Voter, b: Voter): number => {
    const other = rankOf(a);
    const differences = rankOf(b).map((value, at) => value - (other[at] ?? 0));
    return differences.find((difference) => difference !== 0) ?? 0;
  };
  return candidates.toSorted(compare)[0];
}
