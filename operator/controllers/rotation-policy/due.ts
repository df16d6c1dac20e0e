/** When a policy rotates. */
import { HOUR, parseDuration } from '../../../common/duration.js';
import { member } from '../../../common/json.js';
import type { Progress } from '../../../common/rotation/protocol.js';
import { isInFuture } from '../../../common/time.js';
import type { SpecOf } from '../../../crds/index.js';
import { nextScheduled } from '../../../crds/schedule.js';
import type { PolicyState } from './record.js';

type Timing = Pick<SpecOf<'RotationPolicy'>, 'interval' | 'schedule' | 'timeZone' | 'suspend'>;

/** The longest that the engine lets a round rest. */
const LONGEST_REST = HOUR;

/**
 * What to change if a wrong clock has left a time in the future. The schedule counts from now. A
 * pass with such a date would seem to have come after any quiet period, so all are made again.
 */
export function redated(
  state: PolicyState,
  progress: Readonly<Record<string, readonly Progress[]>>,
  now: number,
): Partial<PolicyState> | undefined {
  const { anchor, rotatedAt, restarts, retirement, rounds = {} } = state;
  const isAhead = (time: number | undefined): boolean => isInFuture(time ?? 0, now);
  const ofPasses = Object.values(rounds).flatMap(({ id, startedAt }) => [
    startedAt,
    ...(member(progress, id) ?? []).flatMap((report) => [
      report.result?.finishedAt,
      report.heldUntil - LONGEST_REST,
    ]),
  ]);
  const changes = {
    ...(isAhead(anchor) && { anchor: now }),
    ...(isAhead(rotatedAt) && { rotatedAt: now }),
    ...(restarts?.some(({ at }) => isAhead(at)) && {
      restarts: restarts.map((restart) => ({ ...restart, at: Math.min(restart.at, now) })),
    }),
    ...([retirement?.quietSince, ...ofPasses].some(isAhead) && {
      rounds: undefined,
      retirement: undefined,
    }),
  };
  return Object.keys(changes).length > 0 ? changes : undefined;
}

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
