/** The route for people. Unlike a plan, it shows no claim, no cursor and no database's address. */
import type { RotationStatus, Summary, TargetProgress } from '../../../common/rotation-status.js';
import { addTallies, NOTHING, type Progress, type Round } from '../../../common/rotation.js';
import { rfc3339 } from '../../../common/time.js';
import { route } from '../backend/route.js';
import { policies, progress, progressPrefix } from './records.js';

export const statusRoute = route({
  pattern: 'status/{key}',
  summary: "The phase of a transit key's rotation, each target's progress, and what blocks it.",
  handlers: {
    async read({ storage, now }, { key }) {
      // Of two policies for one key only one acts, and that one has seen the later version.
      const [found] = (await storage.list(policies, ''))
        .flatMap(([policy, { plan, state }]) => {
          const summary = state.summary as Summary | undefined;
          return plan?.key === key && summary ? [{ policy, plan, summary }] : [];
        })
        .sort((a, b) => b.summary.version - a.summary.version);
      if (!found) return undefined;
      const { policy, plan, summary } = found;
      const targets = plan.rounds.map(async (round) => {
        const entries = await storage.list(progress, progressPrefix(policy, round));
        const reports = entries.map(([, entry]) => entry);
        return progressOf(round, summary, reports, now);
      });
      const time = (at?: number): string | undefined => (at === undefined ? at : rfc3339(at));
      const data: RotationStatus = {
        policy,
        observed_version: summary.version,
        phase: summary.phase,
        suspended: summary.suspended,
        keep_versions: summary.keepVersions,
        retiring_below: summary.retiringBelow,
        quiet_until: time(summary.quietUntil),
        next_rotation_time: time(summary.nextRotation),
        targets: await Promise.all(targets),
        blocked_by: summary.blockers,
      };
      return { data };
    },
  },
});

/** The counts are the sidecars' latest. Only the controller calls a target done or blocked. */
function progressOf(
  { target, pods }: Round,
  summary: Summary,
  reports: readonly Progress[],
  now: number,
): TargetProgress {
  const { name, sql, files } = target;
  const { state = 'Waiting', expected } = summary.targets.find((it) => it.name === name) ?? {};
  const selected = new Set(pods);
  const current = reports.filter(({ pod }) => sql !== undefined || selected.has(pod.uid));
  const isRunning = current.some((entry) => entry.state === 'running' && entry.heldUntil > now);
  const { oldest, ...counts } = current
    .map((entry) => entry.result?.tally ?? entry.tally)
    .reduce(addTallies, NOTHING);
  return {
    name,
    kind: sql ? 'sql' : 'files',
    place: sql ? [sql.schema ?? [], sql.table].flat().join('.') : (files?.paths.join(', ') ?? ''),
    state: state === 'Waiting' && isRunning ? 'Running' : state,
    pods: pods.length,
    expected,
    ...counts,
  };
}
