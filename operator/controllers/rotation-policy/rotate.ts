/** Rotates the subject when it is due, exactly once. */
import type { Blocker } from '../../../crds/rotation-policy.js';
import { WITNESS } from './alarms.js';
import { dueRotation, redated } from './due.js';
import { holdOnRotation, waitForBackup } from './holds.js';
import type { PolicyContext, PolicyRecord } from './record.js';
import type { Observation, Subject } from './subject.js';

export interface Rotation {
  readonly current: Observation;
  /** Why a rotation that is due has not happened yet. */
  readonly waitsFor?: Blocker;
}

/**
 * The intent is saved first, together with the time or trigger that it uses up. The rotation then
 * compares with what the intent saw, so whoever picks it up after a crash cannot rotate twice.
 */
export async function rotateIfDue(
  context: PolicyContext,
  subject: Subject,
  record: PolicyRecord,
  annotation: string,
): Promise<Rotation> {
  const { spec } = context.resource;
  await noticeFuture(context, record);
  let current = await subject.observe();
  await noticeRestore(context, record, current);
  const isOwed = (): boolean => {
    const { intent } = record.state;
    // A key that is no longer generated will never change.
    const applies = intent?.keys?.some((key) => subject.keys?.includes(key)) ?? true;
    return applies && intent?.mark === current.mark(intent?.keys);
  };

  const due = dueRotation(spec, record.state, annotation, context.clock());
  // A prepared version with no intent is left from a restore, or from an earlier policy.
  if (due ?? (current.key?.usage.prepared_version && !isOwed())) {
    const { keys } = subject;
    const { trigger, intent, seen = current.mark() } = record.state;
    const isAskedFor = (due && due.trigger !== trigger) ?? false;
    const isScheduled = !isAskedFor && (!isOwed() || intent?.isScheduled === true);
    // To a controller with an old copy of the policy, the last trigger but one looks new.
    await context.confirmCurrent();
    await record.save({ ...due, seen, intent: { mark: current.mark(keys), keys, isScheduled } });
  }
  const { state } = record;
  if (!state.intent) return { current };

  if (isOwed()) {
    context.status.phase = 'Rotating';
    const hold = current.key && holdOnRotation({ spec, state, ...current.key });
    if (hold) return { current, waitsFor: hold };
    await subject.rotate(current, state.intent.isScheduled === true);
    current = await subject.observe();
    if (current.key && isOwed()) return { current, waitsFor: waitForBackup(current.key.usage) };
  }
  await record.save({ intent: undefined, rotatedAt: context.clock() });
  const message = current.version > 0 ? `Rotated to version ${current.version}.` : 'Rotated.';
  context.event({ type: 'Normal', reason: 'Rotated', message });
  return { current };
}

async function noticeFuture(context: PolicyContext, record: PolicyRecord): Promise<void> {
  const changes = redated(record.state, record.progress, context.clock());
  if (!changes) return;
  await record.save(changes);
  const message =
    'A wrong clock has left a time in the future. The schedule or the quiet period that counted ' +
    'from it counts from now.';
  context.logger.warn(message);
  context.event({ type: 'Warning', reason: 'FutureTime', message });
}

/** The policy's memory was restored with the key, and says nothing of what the data has become. */
async function noticeRestore(
  context: PolicyContext,
  record: PolicyRecord,
  { key }: Observation,
): Promise<void> {
  const restore = key?.usage.restore?.id;
  const { state } = record;
  if (!key || restore === state.restore) return;
  const floor = context.status.minDecryptionVersion ?? 0;
  const isUndone = floor > key.usage.min_decryption_version;
  if (isUndone) {
    const message =
      `The restore has brought back versions below ${floor}, which were retired. With spec.retire, ` +
      'they are retired again after a clean pass.';
    context.event({ type: 'Warning', reason: 'RetirementUndone', message });
  }
  await record.save({
    restore,
    restoredFloor: isUndone ? floor : state.restoredFloor,
    isUnchecked: true,
    rounds: undefined,
    retirement: undefined,
    rewrapVersion: undefined,
    lostVersion: key.usage.lost_reports?.[WITNESS],
    // The resource was not restored. A trigger that it has seen acted on must not look new.
    trigger: context.status.observedTrigger ?? state.trigger,
    intent: state.intent && { ...state.intent, isScheduled: true },
  });
}
