import { rfc3339 } from '../../../common/time.js';
import type { Condition } from '../../../crds/definition.js';

export interface Verdict {
  readonly state: 'ready' | 'waiting' | 'stalled';
  readonly reason: string;
  readonly message: string;
}

const MAX_MESSAGE = 1024;

/** Ready is always there. Stalled is there only while it is true, as Flux and kstatus expect. */
export function conditionsFor(
  verdict: Verdict,
  previous: readonly Condition[],
  observedGeneration: number,
  now: number,
): Condition[] {
  const condition = (type: string, status: Condition['status']): Condition => ({
    type,
    status,
    reason: verdict.reason,
    message: verdict.message.slice(0, MAX_MESSAGE),
    observedGeneration,
    lastTransitionTime:
      previous.find((old) => old.type === type && old.status === status)?.lastTransitionTime ??
      rfc3339(now).replace(/\.\d+/, ''),
  });
  const ready = condition('Ready', verdict.state === 'ready' ? 'True' : 'False');
  return verdict.state === 'stalled' ? [ready, condition('Stalled', 'True')] : [ready];
}
