/** When a policy rotates. */
import { parseDuration } from '../../../common/duration.js';
import type { SpecOf } from '../../../crds/index.js';
import { nextScheduled } from '../../../crds/schedule.js';
import type { PolicyState } from './record.js';

type Timing = Pick<SpecOf<'RotationPolicy'>, 'interval' | 'schedule' | 'timeZone' | 'suspend'>;

export function nextRotation(spec: Timing, anchor: number): number | undefined {
  if (spec.suspend) return undefined;
  if (spec.interval !== undefined) return anchor + parseDuration(spec.interval);
  return spec.schedule === undefined
    ? undefined
    : nextScheduled(spec.schedule, anchor, spec.timeZone);
}

/**
 * What to remember if a rotation is due. The schedule then counts from now, so any number of missed
 * times and a trigger make one rotation.
 */
export function dueRotation(
  spec: Timing,
  state: Pick<PolicyState, 'trigger' | 'anchor'>,
  annotation: string,
  now: number,
): Pick<PolicyState, 'trigger' | 'anchor'> | undefined {
  // Removing the annotation is not a new value, and neither is putting the same one back.
  const trigger = annotation === '' ? state.trigger : annotation;
  const due = trigger !== state.trigger || (nextRotation(spec, state.anchor) ?? Infinity) <= now;
  return due && !spec.suspend ? { trigger, anchor: now } : undefined;
}
