/**
 * Which passes to ask for, and whether old versions may be retired. The rule: every target has
 * reported a full pass with nothing below the floor, begun after the quiet period, and the engine
 * has decrypted nothing below the floor since that period began.
 */
import { HOUR, parseDuration, SECOND } from '../../../common/duration.js';
import type { KeyUsage } from '../../../common/rotation/key-usage.js';
import type { Round } from '../../../common/rotation/protocol.js';
import { isTransient } from '../../../common/rotation/status.js';
import { rfc3339 } from '../../../common/time.js';
import type { SpecOf, StatusOf } from '../../../crds/index.js';
import type { Blocker, TargetStatus } from '../../../crds/rotation-policy.js';
import type { PassResult } from './assessment.js';
import {
  CHECKING_RESTORE,
  holdsOnRetirement,
  isTooNewToStore,
  notBackedUp,
  rewrapVersionOf,
} from './holds.js';
import type { Retirement, PolicyState } from './record.js';
import {
  nextRound,
  isDueForRecheck,
  markStale,
  type Survey,
  type RoundFacts,
  roundOf,
  surveyTarget,
} from './rounds.js';

type DecidedState = Pick<
  PolicyState,
  | 'rounds'
  | 'claims'
  | 'findings'
  | 'retirement'
  | 'rewrapVersion'
  | 'isUnchecked'
  | 'lostVersion'
  | 'restoredFloor'
>;

export interface Facts extends Omit<RoundFacts, 'version'> {
  readonly spec: Pick<
    SpecOf<'RotationPolicy'>,
    'rewrap' | 'retire' | 'suspend' | 'rewrapBeforeBackup' | 'keepFromVersion'
  >;
  readonly state: DecidedState;
  /** Other policies for the same key. They may know of places that this one does not. */
  readonly rivals: readonly string[];
  /** Trouble with the key itself. Nothing is retired meanwhile. */
  readonly holds?: readonly Blocker[];
  /** Why a rotation that is due has not happened yet. The one before it goes on meanwhile. */
  readonly waitsFor?: Blocker;
}

export interface Decision {
  readonly state: DecidedState;
  readonly rounds: readonly Round[];
  readonly phase: NonNullable<StatusOf<'RotationPolicy'>['phase']>;
  readonly targets: readonly TargetStatus[];
  readonly blockers: readonly Blocker[];
  /** When the quiet period ends, if that is yet to come. */
  readonly quietUntil?: number;
}

/** The engine counts a version as in use until this long after the next one was made. */
const HANDOVER = SECOND;
const OLD_AFTER = HOUR;

type VersionedFacts = Facts & Pick<RoundFacts, 'version'>;

export function decide(given: Facts): Decision {
  const { spec, state, usage, now, waitsFor } = given;
  const version = rewrapVersionOf(spec, state, usage);
  const facts = { ...given, version };
  const found = spec.rewrap.map((target) => surveyTarget(facts, target));
  const isChecked = found.every(({ assessment }) => assessment.checked);
  const planned = nextRetirement(facts, found);
  const quiet = planned && quietPeriod(facts, planned);
  const isQuiet = quiet !== undefined && quiet.until <= now;
  const holds = [
    ...(given.holds ?? []),
    ...(planned ? holdsOnRetirement(spec, given.rivals, usage) : []),
  ];
  const { surveys, retirement, mayRetire } = advanceRounds(facts, found, {
    retirement: planned,
    quietUntil: quiet?.until ?? Infinity,
    isHeld: holds.length > 0,
  });

  const isUnchecked = state.isUnchecked === true && !isChecked;
  const needsBackup = version < usage.latest_version && (surveys.length > 0 || !!spec.retire);
  const phase = (): Decision['phase'] => {
    if (mayRetire) return 'Retiring';
    if (waitsFor) return 'Rotating';
    if (needsBackup || surveys.some(({ round }) => round.doneVersion < version))
      return 'Rewrapping';
    return (retirement ?? isUnchecked) ? 'Verifying' : 'Idle';
  };
  const byTarget = <T>(pick: (survey: Survey) => T): Record<string, T> =>
    Object.fromEntries(surveys.map((survey) => [survey.target.name, pick(survey)]));
  // What needs a person comes first: `kubectl get` shows only that one.
  const blockers = [
    ...holds,
    ...(waitsFor && !holds.some(({ reason }) => reason === waitsFor.reason) ? [waitsFor] : []),
    ...(isUnchecked && !waitsFor ? [CHECKING_RESTORE] : []),
    ...(needsBackup ? [notBackedUp(usage.latest_version)] : []),
    ...surveys.flatMap(({ assessment }) => assessment.blockers),
    ...surveys.flatMap((survey) => oldValuesWritten(survey, retirement?.floor ?? 0)),
    ...keptBack(facts),
    ...(quiet && !isQuiet ? [quiet.blocker] : []),
  ].sort((a, b) => Number(isTransient(a)) - Number(isTransient(b)));
  return {
    state: {
      rounds: byTarget(({ round }) => round),
      claims: byTarget(({ coverage }) => coverage.volumeClaims),
      findings: byTarget(({ findings }) => findings),
      retirement,
      rewrapVersion: version,
      isUnchecked: isUnchecked || undefined,
      lostVersion: lostVersionOf(facts, found, isChecked),
      restoredFloor:
        (state.restoredFloor ?? 0) > usage.min_decryption_version ? state.restoredFloor : undefined,
    },
    rounds: surveys
      .filter(({ target }) => !isTooNewToStore(target, usage))
      .map((survey) => roundOf(survey, usage)),
    phase: phase(),
    // A pass for the version before says nothing of the one that waits for its backup.
    targets: surveys.map(({ assessment: { status } }) =>
      needsBackup && status.state === 'Done' ? { ...status, state: 'Waiting' } : status,
    ),
    blockers,
    quietUntil: isQuiet ? undefined : quiet?.until,
  };
}

/** Begins a new round for each target that needs one, and says whether the rounds prove the rule. */
function advanceRounds(
  facts: VersionedFacts,
  found: readonly Survey[],
  goal: { retirement?: Retirement; quietUntil: number; isHeld: boolean },
): { surveys: readonly Survey[]; retirement?: Retirement; mayRetire: boolean } {
  const { version, now } = facts;
  const { quietUntil, isHeld } = goal;
  let { retirement } = goal;
  let surveys = found;
  const isQuiet = quietUntil <= now;
  const isAllowed = isQuiet && !isHeld;
  const isBlocked =
    isHeld || surveys.some(({ assessment }) => assessment.status.state === 'Blocked');
  if (retirement && isBlocked) {
    surveys = surveys.map(markStale);
    retirement = { ...retirement, refreshed: undefined };
  }
  const isProof = ({ round, assessment }: Survey): boolean =>
    assessment.done &&
    (isBlocked || !round.isStale) &&
    round.startedAt >= quietUntil &&
    !assessment.results.some((result) => sawBelow(result, retirement?.floor ?? 0));

  // Rotations can come faster than passes end. So a pass that is under way may finish, and a proof
  // is kept while the rest of it is being gathered.
  const isGathering =
    isAllowed && surveys.every((survey) => isProof(survey) || survey.assessment.underWay);
  const isOutdated = (survey: Survey): boolean =>
    (survey.round.version !== version && !survey.assessment.underWay && !isGathering) ||
    (isQuiet && survey.assessment.done && !isProof(survey)) ||
    isDueForRecheck(survey, now);
  surveys = surveys.map((survey) => (isOutdated(survey) ? nextRound(facts, survey) : survey));

  const mayRetire = (): boolean => isAllowed && surveys.every(isProof);
  const isOld = ({ assessment }: Survey): boolean =>
    assessment.results.some(({ finishedAt }) => now - finishedAt > OLD_AFTER);
  if (retirement && !retirement.refreshed && mayRetire() && surveys.some(isOld)) {
    surveys = surveys.map((survey) => (isOld(survey) ? nextRound(facts, survey) : survey));
    retirement = { ...retirement, refreshed: true };
  }
  return { surveys, retirement, mayRetire: mayRetire() };
}

/** Once seen, it is remembered until every target has been passed without meeting it. */
function lostVersionOf(
  { state, usage }: Facts,
  surveys: readonly Survey[],
  isChecked: boolean,
): number | undefined {
  const seen = surveys.map(({ assessment }) => assessment.lostVersion ?? 0);
  const highest = Math.max(isChecked ? 0 : (state.lostVersion ?? 0), ...seen);
  return highest > (usage.prepared_version ?? usage.latest_version) ? highest : undefined;
}

function sawBelow({ tally }: PassResult, floor: number): boolean {
  return (tally.oldest ?? Infinity) < floor;
}

/** Says why a target that was rewrapped has started the quiet period again. */
function oldValuesWritten({ target, round, assessment }: Survey, floor: number): Blocker[] {
  const isBack = assessment.results.some((result) => sawBelow(result, floor));
  if (!isBack || !assessment.done || round.doneBefore < floor) return [];
  const message =
    `Values below version ${floor} were found again after a rewrap. If this goes on, something ` +
    'encrypts with an old key_version, or writes back what it read long ago.';
  return [{ reason: 'OldValuesWritten', target: target.name, message }];
}

function oldestToKeep({ spec, state, usage, version }: VersionedFacts): number {
  if (!spec.retire) return -Infinity;
  // A version that was skipped holds no data, so it must not take the place of one that does.
  const skipped = (usage.skipped_versions ?? []).filter((number) => number <= version);
  const oldest = skipped.reduceRight(
    (floor, number) => (number >= floor ? floor - 1 : floor),
    version - spec.retire.keepVersions + 1,
  );
  return Math.max(oldest, Math.min(state.restoredFloor ?? -Infinity, version));
}

function keptBack(facts: VersionedFacts): Blocker[] {
  const { keepFromVersion: kept = Infinity } = facts.spec;
  if (kept >= oldestToKeep(facts)) return [];
  const message =
    `spec.keepFromVersion keeps version ${kept} and later ones from being retired. ` +
    'Remove it once a target names the place that needed them.';
  return [{ reason: 'VersionKept', message }];
}

function nextRetirement(facts: VersionedFacts, surveys: readonly Survey[]): Retirement | undefined {
  const { spec, state, usage, now } = facts;
  const wanted = Math.min(oldestToKeep(facts), spec.keepFromVersion ?? Infinity);
  if (wanted <= usage.min_decryption_version) return undefined;
  const known = state.retirement;
  const current =
    known && known.floor > usage.min_decryption_version && known.floor <= wanted
      ? known
      : { floor: wanted, quietSince: now };
  // Whoever read such a value before it was rewrapped may yet write it back.
  const quietSince = surveys
    .flatMap(({ assessment }) => assessment.results)
    .filter((result) => sawBelow(result, current.floor))
    .reduce((latest, { finishedAt }) => Math.max(latest, finishedAt), current.quietSince);
  return { ...current, quietSince };
}

function quietPeriod(
  { spec, usage }: Facts,
  { floor, quietSince }: Retirement,
): { until: number; blocker: Blocker } {
  const period = parseDuration(spec.retire?.quietPeriod ?? '0');
  const [version, lastUse] = lastUseBelow(usage, floor);
  // Nothing can happen during a period of no length.
  const until = period === 0 ? quietSince : Math.max(quietSince, lastUse) + period;
  const isFresh = lastUse > quietSince + HANDOVER;
  const isUnrecorded = lastUse === Date.parse(usage.unrecorded_until ?? '');
  if (!isFresh || isUnrecorded) {
    const cause = isFresh
      ? ' It began again after a restore, an outage or the death of a replica.'
      : '';
    const message = `Versions below ${floor} must go unused until ${rfc3339(until)}.${cause}`;
    return { until, blocker: { reason: 'QuietPeriod', message } };
  }
  const message =
    `Version ${version} was still used at about ${rfc3339(lastUse)}. ` +
    'If this goes on, its data is in a place that no target names: add it to spec.rewrap.';
  return { until, blocker: { reason: 'OldVersionInUse', message } };
}

function lastUseBelow(usage: KeyUsage, floor: number): readonly [version: number, time: number] {
  return Object.entries(usage.last_used)
    .map(([number, time]) => [Number(number), Date.parse(time)] as const)
    .filter(([number]) => number < floor)
    .reduce((latest, use) => (use[1] > latest[1] ? use : latest), [0, 0]);
}
