import { rfc3339 } from '../../../common/time.js';
import type { Condition } from '../../../crds/definition.js';
import type { Alarm } from './types.js';

export interface Verdict {
  readonly state: 'ready' | 'waiting' | 'stalled';
  readonly reason: string;
  readonly message: string;
}

const MAX_MESSAGE = 1024;

export function isAlarm({ type }: Condition): boolean {
  return type !== 'Ready' && type !== 'Stalled';
}

/** Ready is always there. Stalled is there only while it is true, as Flux and kstatus expect. */
export function conditionsFor(
  { state, reason, message }: Verdict,
  previous: readonly Condition[],
  observedGeneration: number,
  now: number,
): Condition[] {
  const condition = (type: string, status: Condition['status']): Condition =>
    stamped({ type, status, reason, message, observedGeneration }, previous, now);
  return [
    condition('Ready', state === 'ready' ? 'True' : 'False'),
    ...(state === 'stalled' ? [condition('Stalled', 'True')] : []),
    ...previous.filter(isAlarm),
  ];
}

export function withAlarms(
  previous: readonly Condition[],
  alarms: readonly Alarm[],
  observedGeneration: number,
  now: number,
): Condition[] {
  return [
    ...previous.filter((condition) => !isAlarm(condition)),
    ...alarms.map((alarm) =>
      stamped({ ...alarm, status: 'True', observedGeneration }, previous, now),
    ),
  ];
}

function stamped(
  condition: Omit<Condition, 'lastTransitionTime'>,
  previous: readonly Condition[],
  now: number,
): Condition {
  const same = previous.find(
    ({ type, status }) => type === condition.type && status === condition.status,
  );
  return {
    ...condition,
    message: condition.message.slice(0, MAX_MESSAGE),
    lastTransitionTime: same?.lastTransitionTime ?? rfc3339(now).replace(/\.\d+/, ''),
  };
}
