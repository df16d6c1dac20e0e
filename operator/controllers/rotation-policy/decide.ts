/**
 * Which passes to ask for, and whether old versions may be retired. The rule: every target has
 * reported a full pass with nothing below the floor, begun after the quiet period, and the engine
 * has decrypted nothing below the floor since that period began.
 */
import { createHash } from 'node:crypto';
import { HOUR, parseDuration, SECOND } from '../../../common/duration.js';
import { member } from '../../../common/json.js';
import { passes } from '../../../common/rotation-status.js';
import type { Progress, Round } from '../../../common/rotation.js';
import { rfc3339 } from '../../../common/time.js';
import type { SpecOf, StatusOf } from '../../../crds/index.js';
import type { Blocker, RewrapTarget, TargetStatus } from '../../../crds/rotation-policy.js';
import { type Coverage, cover, type Surroundings } from './coverage.js';
import type { Retirement, RoundState, State } from './ledger.js';
import { type Result, type Standing, standingOf } from './standing.js';
import type { KeyUsage } from './subject.js';

export interface Facts {
  readonly spec: Pick<SpecOf<'RotationPolicy'>, 'rewrap' | 'retire' | 'suspend'>;
  readonly state: Pick<State, 'rounds' | 'claims' | 'retirement'>;
  readonly progress: Readonly<Record<string, readonly Progress[]>>;
  readonly usage: KeyUsage;
  readonly around: Surroundings;
  /** Other policies for the same key. They may know of places that this one does not. */
  readonly rivals: readonly string[];
  readonly now: number;
  readonly newId: () => string;
}

export interface Decision {
  readonly state: Facts['state'];
  readonly rounds: readonly Round[];
  readonly phase: NonNullable<StatusOf<'RotationPolicy'>['phase']>;
  readonly targets: readonly TargetStatus[];
  readonly blockers: readonly Blocker[];
  /** When the quiet period ends, if that is yet to come. */
  readonly quietUntil?: number;
}

interface Place {
  readonly target: RewrapTarget;
  readonly coverage: Coverage;
  readonly round: RoundState;
  readonly standing: Standing;
}

/** The engine counts a version as in use until this long after the next one was made. */
const HANDOVER = SECOND;
const STALE_AFTER = HOUR;

export function decide(facts: Facts): Decision {
  const { spec, usage, now } = facts;
  let places = spec.rewrap.map((target) => survey(facts, target));
  let retirement = nextRetirement(facts, places);
  const quiet = retirement && quietPeriod(facts, retirement);
  const isProof = ({ round, standing }: Place): boolean =>
    standing.done &&
    round.startedAt >= (quiet?.until ?? Infinity) &&
    !standing.results.some((result) => sawBelow(result, retirement?.floor ?? 0));
  const isQuiet = quiet !== undefined && quiet.until <= now;
  const holds = retirement ? holdsOn(facts) : [];
  const isAllowed = isQuiet && holds.length === 0;

  // Rotations can come faster than passes end. So a pass that is under way may finish, and a proof
  // is kept while the rest of it is being gathered.
  const isGathering =
    isAllowed && places.every((place) => isProof(place) || place.standing.underWay);
  const isOutdated = (place: Place): boolean =>
    (place.round.version !== usage.latest_version && !place.standing.underWay && !isGathering) ||
    (isQuiet && place.standing.done && !isProof(place));
  places = places.map((place) => (isOutdated(place) ? again(facts, place) : place));

  const mayRetire = (): boolean => isAllowed && places.every(isProof);
  const isStale = ({ standing }: Place): boolean =>
    standing.results.some(({ finishedAt }) => now - finishedAt > STALE_AFTER);
  if (retirement && !retirement.refreshed && mayRetire() && places.some(isStale)) {
    places = places.map((place) => (isStale(place) ? again(facts, place) : place));
    retirement = { ...retirement, refreshed: true };
  }

  const rewrapping = places.some(({ round }) => round.doneVersion < usage.latest_version);
  const waiting = rewrapping ? 'Rewrapping' : retirement ? 'Verifying' : 'Idle';
  const byTarget = <T>(pick: (place: Place) => T): Record<string, T> =>
    Object.fromEntries(places.map((place) => [place.target.name, pick(place)]));
  return {
    state: {
      rounds: byTarget(({ round }) => round),
      claims: byTarget(({ coverage }) => coverage.claims),
      retirement,
    },
    rounds: places.map(({ target: { podSelector, ...target }, round, coverage }) => ({
      id: round.id,
      version: round.version,
      target,
      pods: coverage.pods.map(({ uid }) => uid),
    })),
    phase: mayRetire() ? 'Retiring' : waiting,
    targets: places.map(({ standing }) => standing.status),
    // What needs a person comes first: `kubectl get` shows only that one.
    blockers: [
      ...holds,
      ...places.flatMap(({ standing }) => standing.blockers),
      ...places.flatMap((place) => relapse(place, retirement?.floor ?? 0)),
      ...(quiet && !isQuiet ? [quiet.blocker] : []),
    ].sort((a, b) => Number(passes(a)) - Number(passes(b))),
    quietUntil: isQuiet ? undefined : quiet?.until,
  };
}

function survey(facts: Facts, target: RewrapTarget): Place {
  const { state, progress, around, now } = facts;
  const coverage = cover(target, around, member(state.claims ?? {}, target.name) ?? []);
  const fingerprint = fingerprintOf(target);
  const known = member(state.rounds ?? {}, target.name);
  // Nothing is older than version 1, so at that version there is nothing to wait for.
  if (known?.fingerprint !== fingerprint || known.version > facts.usage.latest_version) {
    return again(facts, { target, coverage, round: { fingerprint, doneVersion: 1 } });
  }
  const standing = standingOf(target, coverage, member(progress, known.id) ?? [], now);
  const round = standing.done ? { ...known, doneVersion: known.version } : known;
  return { target, coverage, round, standing };
}

function again(
  { usage, now, newId }: Facts,
  place: Pick<Place, 'target' | 'coverage'> & {
    round: Pick<RoundState, 'fingerprint' | 'doneVersion'>;
  },
): Place {
  const { target, coverage } = place;
  const start = { version: usage.latest_version, startedAt: now };
  const round = { ...place.round, ...start, id: newId(), doneBefore: place.round.doneVersion };
  return { target, coverage, round, standing: standingOf(target, coverage, [], now) };
}

function fingerprintOf(target: RewrapTarget): string {
  return createHash('sha256').update(JSON.stringify(target)).digest('base64url');
}

function sawBelow({ tally }: Result, floor: number): boolean {
  return (tally.oldest ?? Infinity) < floor;
}

/** Says why a target that was rewrapped has started the quiet period again. */
function relapse({ target, round, standing }: Place, floor: number): Blocker[] {
  const isBack = standing.results.some((result) => sawBelow(result, floor));
  if (!isBack || !standing.done || round.doneBefore < floor) return [];
  const message =
    `Values below version ${floor} were found again after a rewrap. If this goes on, something ` +
    'encrypts with an old key_version, or writes back what it read long ago.';
  return [{ reason: 'OldValuesWritten', target: target.name, message }];
}

function nextRetirement(facts: Facts, places: readonly Place[]): Retirement | undefined {
  const { spec, state, usage, now } = facts;
  const wanted = usage.latest_version - (spec.retire?.keepVersions ?? Infinity) + 1;
  if (wanted <= usage.min_decryption_version) return undefined;
  const known = state.retirement;
  const current =
    known && known.floor > usage.min_decryption_version && known.floor <= wanted
      ? known
      : { floor: wanted, quietSince: now };
  // Whoever read such a value before it was rewrapped may yet write it back.
  const quietSince = places
    .flatMap(({ standing }) => standing.results)
    .filter((result) => sawBelow(result, current.floor))
    .reduce((latest, { finishedAt }) => Math.max(latest, finishedAt), current.quietSince);
  return { ...current, quietSince };
}

function quietPeriod(
  { spec, usage }: Facts,
  { floor, quietSince }: Retirement,
): { until: number; blocker: Blocker } {
  const period = parseDuration(spec.retire?.quietPeriod ?? '0');
  const [version, lastUse] = Object.entries(usage.last_used)
    .map(([number, time]) => [Number(number), Date.parse(time)] as const)
    .filter(([number]) => number < floor)
    .reduce((latest, use) => (use[1] > latest[1] ? use : latest), [0, 0]);
  // Nothing can happen during a period of no length.
  const until = period === 0 ? quietSince : Math.max(quietSince, lastUse) + period;
  if (lastUse <= quietSince + HANDOVER) {
    const message = `Versions below ${floor} must go unused until ${rfc3339(until)}.`;
    return { until, blocker: { reason: 'QuietPeriod', message } };
  }
  const message =
    `Version ${version} was still used to decrypt or verify at about ${rfc3339(lastUse)}. ` +
    'If this goes on, its data is in a place that no target names: add it to spec.rewrap.';
  return { until, blocker: { reason: 'OldVersionInUse', message } };
}

function holdsOn({ spec, rivals }: Facts): Blocker[] {
  const holds = rivals.map((rival) => ({
    reason: 'ConflictingPolicy',
    message: `RotationPolicy ${rival} has the same key. Move its targets here, and delete it.`,
  }));
  return spec.suspend
    ? [...holds, { reason: 'Suspended', message: 'spec.suspend is set.' }]
    : holds;
}
