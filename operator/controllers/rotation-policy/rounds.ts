/** One target's round: how it stands, how the next one begins, and what the sidecars are told. */
import { HOUR, SECOND } from '../../../common/duration.js';
import { member } from '../../../common/json.js';
import type { KeyUsage } from '../../../common/rotation/key-usage.js';
import { type Progress, type Round, sumOf } from '../../../common/rotation/protocol.js';
import { traitsOf } from '../../../common/rotation/targets.js';
import type { RewrapTarget } from '../../../crds/rotation-policy.js';
import { type Evidence, type Assessment, assess } from './assessment.js';
import { cover, type ClusterObjects } from './coverage.js';
import { emptyParts, updateFindings } from './findings.js';
import { refusalOf } from './holds.js';
import { digestOf, type Findings, type RoundState, type PolicyState } from './record.js';

export interface RoundFacts {
  readonly state: Pick<PolicyState, 'rounds' | 'claims' | 'findings'>;
  readonly progress: Readonly<Record<string, readonly Progress[]>>;
  readonly usage: KeyUsage;
  /** The version that data is moved to. */
  readonly version: number;
  readonly objects: ClusterObjects;
  /** By target, a digest of where its URL leads. */
  readonly addresses: Readonly<Record<string, string>>;
  readonly now: number;
  readonly newId: () => string;
}

export interface Survey extends Evidence {
  readonly findings: Findings;
  readonly assessment: Assessment;
}

const FIRST_RECHECK = 5 * SECOND;
const LAST_RECHECK = HOUR;

export function surveyTarget(facts: RoundFacts, target: RewrapTarget): Survey {
  const { state, usage, objects, now } = facts;
  const coverage = cover(target, objects, member(state.claims ?? {}, target.name) ?? []);
  const refusal = refusalOf(target, usage);
  const fingerprint = digestOf(target);
  const address = member(facts.addresses, target.name);
  const known = member(state.rounds ?? {}, target.name);
  const reports = (known && member(facts.progress, known.id)) ?? [];
  const isCurrent =
    known?.fingerprint === fingerprint &&
    (known.address ?? address) === address &&
    known.version <= usage.latest_version;
  const progress = isCurrent && !refusal ? reports : [];
  const findings = updateFindings(target, member(state.findings ?? {}, target.name), progress);
  const base = { target, coverage, refusal, findings, empty: emptyParts(target, findings) };

  // Nothing is older than version 1, so at that version there is nothing to wait for.
  const before = { fingerprint, address, doneVersion: 1 };
  const round = isCurrent
    ? known
    : begin(facts, before, known && rewrappedIn(facts, known, reports));
  const assessment = assess({ ...base, round, progress }, now);
  const doneVersion = assessment.rewrapped ? round.version : round.doneVersion;
  return { ...base, round: { ...round, address, doneVersion }, progress, assessment };
}

export function nextRound(facts: RoundFacts, survey: Survey): Survey {
  const { round: before, progress, assessment } = survey;
  const isRecheck = assessment.inconclusive && before.version === facts.version;
  const round = {
    ...begin(facts, before, rewrappedIn(facts, before, progress)),
    rechecks: isRecheck ? (before.rechecks ?? 0) + 1 : undefined,
  };
  const next = { ...survey, round, progress: [] };
  return { ...next, assessment: assess(next, facts.now) };
}

/** A block can last for weeks, and people suspend a policy in order to restore their data. */
export function markStale(survey: Survey): Survey {
  const hasCleanPass = survey.assessment.results.some(({ tally }) => tally.failed === 0);
  return hasCleanPass ? { ...survey, round: { ...survey.round, isStale: true } } : survey;
}

/** The app may store its first ciphertext at any time, and nothing announces that. */
export function isDueForRecheck({ round, assessment }: Survey, now: number): boolean {
  const pause = Math.min(FIRST_RECHECK * 2 ** (round.rechecks ?? 0), LAST_RECHECK);
  const hasRested = assessment.results.every(({ finishedAt }) => now - finishedAt >= pause);
  return assessment.inconclusive && hasRested;
}

export function roundOf(
  { target: spec, round, coverage, refusal }: Survey,
  usage: KeyUsage,
): Round {
  const { podSelector, allowEmpty, ...target } = spec;
  // An old sidecar moves data to the latest version, whichever one its round names.
  const awaitsBackup = usage.backup === 'NotBackedUp' && round.version < usage.latest_version;
  const suitsOld = traitsOf(target).suitsOldSidecar(round.version) && !awaitsBackup;
  return {
    id: round.id,
    version: round.version,
    target: suitsOld ? target : { ...target, safeRewrap: true },
    pods: refusal ? [] : coverage.pods.map(({ uid }) => uid),
  };
}

function begin(
  { version, now, newId }: RoundFacts,
  {
    fingerprint,
    address,
    doneVersion,
  }: Pick<RoundState, 'fingerprint' | 'address' | 'doneVersion'>,
  rewrappedBefore: number | undefined,
): RoundState {
  const memory = { fingerprint, address, doneVersion, doneBefore: doneVersion, rewrappedBefore };
  return { ...memory, id: newId(), version, startedAt: now };
}

/** A rotation's count goes on through all of its rounds, and starts again with the next version. */
function rewrappedIn(
  { version }: RoundFacts,
  round: RoundState,
  progress: readonly Progress[],
): number | undefined {
  return round.version === version ? sumOf(progress, round.rewrappedBefore).rewrapped : undefined;
}
