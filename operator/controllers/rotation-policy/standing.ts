/** What the reports say of one target's current round. Only a report counts: silence never does. */
import { addTallies, NOTHING, type Progress, type Tally } from '../../../common/rotation.js';
import type { Blocker, RewrapTarget, TargetStatus } from '../../../crds/rotation-policy.js';
import { type Coverage, some } from './coverage.js';

export type Result = NonNullable<Progress['result']>;

export interface Standing {
  /** Every place has had a full pass in this round, and no value failed. */
  readonly done: boolean;
  /** Some pod is on its first pass of this round, and making its reports. */
  readonly underWay: boolean;
  readonly results: readonly Result[];
  readonly blockers: readonly Blocker[];
  readonly status: TargetStatus;
}

export function standingOf(
  target: RewrapTarget,
  { pods, gaps }: Coverage,
  progress: readonly Progress[],
  now: number,
): Standing {
  const byPod = new Map(progress.map((entry) => [entry.pod.uid, entry]));
  const shares = target.sql
    ? [{ pods, entry: progress[0] }]
    : pods.map((pod) => ({ pods: [pod], entry: byPod.get(pod.uid) }));
  const entries = shares.flatMap(({ entry }) => entry ?? []);
  const results = entries.flatMap(({ result }) => result ?? []);
  const isRunning = (entry: Progress): boolean =>
    entry.state === 'running' && entry.heldUntil > now;
  const tally = entries.reduce<Tally>(
    (sum, entry) => addTallies(sum, entry.result?.tally ?? entry.tally),
    NOTHING,
  );

  const blockers = [...gaps];
  const block = (reason: string, message: string): void => {
    blockers.push({ reason, target: target.name, message });
  };
  const erring = entries.find(({ error }) => error !== undefined);
  if (erring) block('TargetFailed', `Pod ${erring.pod.name}: ${erring.error ?? ''}`);
  if (tally.failed > 0) {
    const [reason, things] = target.sql ? ['RowsFailed', 'row(s)'] : ['FilesFailed', 'file(s)'];
    block(
      reason,
      `${tally.failed} ${things} cannot be rewrapped, first ${tally.failures[0] ?? ''}`,
    );
  }
  const stuck = blockers.length > 0;

  const silent = shares
    .filter(({ entry }) => !entry || !(entry.result ?? entry.error ?? isRunning(entry)))
    .flatMap((share) => share.pods.map(({ name }) => name));
  if (silent.length > 0) block('NoReport', `Waiting to hear from the sidecar of ${some(silent)}.`);

  const done = !stuck && results.length === shares.length;
  const underWay = entries.some((entry) => !entry.result && !entry.error && isRunning(entry));
  const { oldest, failures, ...counts } = tally;
  const status: TargetStatus = {
    name: target.name,
    state: done ? 'Done' : stuck ? 'Blocked' : underWay ? 'Running' : 'Waiting',
    pods: pods.length,
    ...counts,
    failures: failures.length > 0 ? [...failures] : undefined,
    oldestVersion: oldest,
  };
  return { done, underWay, results, blockers, status };
}
