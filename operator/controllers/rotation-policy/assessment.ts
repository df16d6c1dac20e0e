/** What the reports say of one target's current round. Only a report counts: silence never does. */
import { type Progress, sumOf } from '../../../common/rotation/protocol.js';
import { traitsOf } from '../../../common/rotation/targets.js';
import type { Blocker, RewrapTarget, TargetStatus } from '../../../crds/rotation-policy.js';
import { type Coverage, some } from './coverage.js';
import type { RoundState } from './record.js';

export type PassResult = NonNullable<Progress['result']>;

export interface Assessment {
  /** Every place has had a full pass in this round, which found the key's data and no failure. */
  readonly done: boolean;
  /** As `done`, but on the word of an old sidecar too, which is not enough to retire on. */
  readonly rewrapped: boolean;
  /** Every place has had a full pass that tried each ciphertext, whatever came of it. */
  readonly checked: boolean;
  /** Only an empty part is in the way, and a later pass may find it filled. */
  readonly inconclusive: boolean;
  /** Some pod is on its first pass of this round, and making its reports. */
  readonly underWay: boolean;
  readonly results: readonly PassResult[];
  /** The highest version that was met and that the key has not reached. */
  readonly lostVersion?: number;
  readonly blockers: readonly Blocker[];
  readonly status: TargetStatus;
}

export interface Evidence {
  readonly target: RewrapTarget;
  readonly coverage: Coverage;
  readonly round: RoundState;
  readonly progress: readonly Progress[];
  /** The parts in which no pass has ever found a ciphertext of the key. */
  readonly empty: readonly string[];
  /** Why no sidecar is asked to work on it. */
  readonly refusal?: Blocker;
}

export function assess(evidence: Evidence, now: number): Assessment {
  const { target, coverage, round, progress, empty, refusal } = evidence;
  const { pods } = coverage;
  const traits = traitsOf(target);
  const byPod = new Map(progress.map((entry) => [entry.pod.uid, entry]));
  const reporters = traits.isShared()
    ? [{ pods, entry: progress[0] }]
    : pods.map((pod) => ({ pods: [pod], entry: byPod.get(pod.uid) }));
  const entries = reporters.flatMap(({ entry }) => entry ?? []);
  const results = entries.flatMap(({ result }) => result ?? []);
  const isRunning = (entry: Progress): boolean =>
    entry.state === 'running' && entry.heldUntil > now;
  const tally = sumOf(entries, round.rewrappedBefore);

  const blockers = [...(refusal ? [refusal] : []), ...coverage.gaps];
  const block = (reason: string, message: string): void => {
    blockers.push({ reason, target: target.name, message });
  };
  const erring = entries.find(({ error }) => error !== undefined);
  if (erring) block('TargetFailed', `Pod ${erring.pod.name}: ${erring.error ?? ''}`);
  if (tally.failed > 0) {
    const first = tally.failures[0] ?? '';
    block(
      traits.failure,
      `${tally.failed} ${traits.unit}(s) cannot be rewrapped, first ${first}${hintFor(first)}`,
    );
  }
  const isComplete = results.length === reporters.length;
  const isClean = isComplete && blockers.length === 0;
  const old = entries.filter(({ result }) => result && !result.tally.foundIn);
  const isEmpty = empty.length > 0 && old.length === 0;
  if (isClean && old.length > 0) block('OldSidecar', oldSidecarMessage(old));
  // It stands while the target is looked at again, so that status does not flicker.
  if (isEmpty && (isClean || (blockers.length === 0 && round.rechecks))) {
    block('NothingFound', nothingFoundMessage(target, empty));
  }
  const stuck = blockers.length > 0;

  const silent = reporters
    .filter(({ entry }) => !entry || !(entry.result ?? entry.error ?? isRunning(entry)))
    .flatMap((reporter) => reporter.pods.map(({ name }) => name));
  if (silent.length > 0 && !refusal) {
    block('NoReport', `Waiting to hear from the sidecar of ${some(silent)}.`);
  }

  const done = isComplete && !stuck;
  const underWay = entries.some((entry) => !entry.result && !entry.error && isRunning(entry));
  const { scanned, found, rewrapped, skipped, failed, failures } = tally;
  return {
    done,
    rewrapped: done || (isClean && old.length > 0 && found > skipped),
    checked: isComplete && old.length === 0 && coverage.gaps.length === 0,
    inconclusive: isClean && isEmpty,
    underWay,
    results,
    lostVersion: tally.lostVersion,
    blockers,
    status: {
      name: target.name,
      state: done ? 'Done' : stuck ? 'Blocked' : underWay ? 'Running' : 'Waiting',
      pods: pods.length,
      ...{ scanned, found, rewrapped, skipped, failed },
      failures: failures.length > 0 ? [...failures] : undefined,
      oldestVersion: tally.oldest,
    },
  };
}

/** The engine's own words name neither the likely causes nor a way out. */
function hintFor(failure: string): string {
  if (failure.includes('message authentication failed')) {
    return (
      ". It is damaged, needs another context, is another key's that the pod may not rewrap " +
      'with, or was made by a version that storage has since lost. ignoreUnreadable: true ' +
      'accepts that it stays as it is.'
    );
  }
  if (!failure.includes('too old')) return '';
  return (
    ". That version is retired, and spec.keepFromVersion brings it back. If it is another key's, " +
    'the pod must be able to rewrap it with that key and the same context.'
  );
}

function oldSidecarMessage(entries: readonly Progress[]): string {
  return (
    `The last pass of ${some(entries.map(({ pod }) => pod.name))} came from a sidecar of an ` +
    'earlier release, which can overlook ciphertexts. Restart the pod. To retire without its ' +
    "proof, set the TransitKey's spec.minDecryptionVersion."
  );
}

function nothingFoundMessage(target: RewrapTarget, empty: readonly string[]): string {
  const traits = traitsOf(target);
  const where = `${traits.part} ${some(empty)}`;
  const others = empty.length < traits.parts().length ? 'give it a target of its own and ' : '';
  return (
    `No pass has found a ciphertext of this key in ${where}, so the data may be somewhere else. ` +
    `Correct the target; or, if it is rightly empty, ${others}set allowEmpty: true.`
  );
}
