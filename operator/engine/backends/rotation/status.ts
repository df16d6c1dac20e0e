/** The route for people. Unlike a plan, it shows no claim, no cursor and no database's address. */
import { type Progress, type Round, sumOf } from '../../../../common/rotation/protocol.js';
import type {
  RotationStatus,
  Summary,
  TargetProgress,
} from '../../../../common/rotation/status.js';
import { traitsOf } from '../../../../common/rotation/targets.js';
import { rfc3339 } from '../../../../common/time.js';
import { route } from '../../sdk/route.js';
import { policies, progress, progressPrefix } from './records.js';

/** A verdict that came out of a backup is about the data as it was then. */
const RESTORED = {
  phase: 'Verifying',
  retiringBelow: undefined,
  quietUntil: undefined,
  targets: [],
  blockers: [
    {
      reason: 'CheckingRestore',
      message:
        'Storage was restored, and the targets have not been checked since. If this lasts, look ' +
        'at the status of the RotationPolicy.',
    },
  ],
} satisfies Partial<Summary>;

export const statusRoute = route({
  pattern: 'status/{key}',
  summary: "The phase of a transit key's rotation, each target's progress, and what blocks it.",
  handlers: {
    async read({ storage, now, backups }, { key }) {
      // Of two policies for one key only one acts, and that one has seen the later version.
      const [found] = (await storage.list(policies, ''))
        .flatMap(([policy, { plan, state }]) => {
          const summary = state.summary as Summary | undefined;
          return plan?.key === key && summary ? [{ policy, plan, summary }] : [];
        })
        .sort((a, b) => b.summary.version - a.summary.version);
      if (!found) return undefined;
      const { policy, plan } = found;
      const isRestored = found.summary.restore !== (await backups()).restore?.id;
      const summary = isRestored ? { ...found.summary, ...RESTORED } : found.summary;
      const targets = plan.rounds.map(async (round) => {
        const entries = isRestored
          ? []
          : await storage.list(progress, progressPrefix(policy, round));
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
  const { name } = target;
  const traits = traitsOf(target);
  const {
    state = 'Waiting',
    expected,
    rewrappedBefore,
  } = summary.targets.find((it) => it.name === name) ?? {};
  const selected = new Set(pods);
  const current = reports.filter(({ pod }) => traits.isShared() || selected.has(pod.uid));
  const isRunning = current.some((entry) => entry.state === 'running' && entry.heldUntil > now);
  const { oldest, lostVersion, foundIn, source, ...counts } = sumOf(current, rewrappedBefore);
  return {
    name,
    kind: traits.kind,
    place: traits.place(),
    state: state === 'Waiting' && isRunning ? 'Running' : state,
    pods: pods.length,
    expected,
    ...counts,
  };
}
