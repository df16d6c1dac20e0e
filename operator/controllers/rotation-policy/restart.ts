/**
 * Rolls workloads after their secret or key has changed. Each workload has its own recurring slot,
 * and is marked with the slot's time. So changes that come close together, even from different
 * policies, roll it once, a repeat after a crash rolls nothing, and workloads do not roll in step.
 */
import { createHash } from 'node:crypto';
import { RESTART_ANNOTATION } from '../../../common/annotations/index.js';
import { SECOND } from '../../../common/duration.js';
import { rfc3339 } from '../../../common/time.js';
import type { PolicyContext, PolicyRecord, PolicyState, Restart } from './record.js';

const SLOT_EVERY = 10 * SECOND;
/** Time for a mirrored Kubernetes Secret to follow, before new pods read it. */
const SETTLE = 2 * SECOND;

type Workload = Omit<Restart, 'at'>;

export function planRestarts(
  workloads: readonly Workload[],
  { seen, restarts = [] }: Pick<PolicyState, 'seen' | 'restarts'>,
  mark: string,
  now: number,
): Restart[] {
  const changed = seen !== undefined && seen !== mark;
  return workloads.flatMap((workload) => {
    const pending = restarts.find((restart) => isSame(restart, workload));
    if (!changed || (pending && pending.at > now)) return pending ?? [];
    return { ...workload, at: slotAfter(workload, now + SETTLE) };
  });
}

function isSame(a: Workload, b: Workload): boolean {
  return a.kind === b.kind && a.name === b.name;
}

function slotAfter({ kind, name }: Workload, time: number): number {
  const offset =
    createHash('sha256').update(`${kind}/${name}`).digest().readUInt32BE() % SLOT_EVERY;
  return Math.ceil((time - offset) / SLOT_EVERY) * SLOT_EVERY + offset;
}

export async function restartWorkloads(
  context: PolicyContext,
  record: PolicyRecord,
  mark: string,
): Promise<void> {
  const { metadata, spec } = context.resource;
  const now = context.clock();
  const restarts = planRestarts(spec.restart, record.state, mark, now);
  await record.save({ seen: mark, restarts });

  for (const workload of spec.restart) {
    const due = restarts.find((restart) => isSame(restart, workload) && restart.at <= now);
    if (!due) continue;
    const key = { ...workload, namespace: metadata.namespace };
    const name = `${workload.kind} ${workload.name}`;
    context.event(
      (await context.cluster.rollWorkload(key, { [RESTART_ANNOTATION]: rfc3339(due.at) }))
        ? { type: 'Normal', reason: 'Restarted', message: `Rolled ${name}.` }
        : { type: 'Warning', reason: 'WorkloadNotFound', message: `There is no ${name} to roll.` },
    );
  }
  await record.save({ restarts: restarts.filter(({ at }) => at > now) });
}
