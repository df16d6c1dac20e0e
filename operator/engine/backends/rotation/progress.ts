/** Who may work on a round, and what a report changes. */
import { HOUR, SECOND } from '../../../../common/duration.js';
import { NOTHING, type Progress, type Report } from '../../../../common/rotation/protocol.js';

export const LEASE = 15 * SECOND;
const LONGEST_PAUSE_AFTER_ERROR = 30 * SECOND;
const LONGEST_PAUSE_AFTER_FAILURES = HOUR;

export interface Sidecar {
  readonly pod: Progress['pod'];
  /** It is of format 1, or else it is the app beside such a sidecar: the two share a token. */
  readonly isOld: boolean;
}

/** Milliseconds until the pod may claim. Undefined when there is nothing left to do. */
export function waitFor(
  progress: Progress | undefined,
  { pod, isOld }: Sidecar,
  now: number,
): number | undefined {
  if (!progress) return 0;
  const last = progress.result?.tally;
  // An old sidecar's pass proves nothing, so the first new one does it again.
  if (last?.failed === 0 && (isOld || last.foundIn)) return undefined;
  const own = progress.pod.uid === pod.uid;
  // A sidecar that was restarted need not wait for its own lease to end.
  if (own && progress.state === 'running') return 0;
  // The pod that had the error lets the others go first: they may have what it lacks.
  const handicap = own && progress.error !== undefined ? SECOND : 0;
  return Math.max(progress.heldUntil + handicap - now, 0);
}

export function claimed(
  before: Progress | undefined,
  claim: Pick<Progress, 'claim' | 'pod'>,
  now: number,
): Progress {
  const unfinished = before?.state === 'finished' ? undefined : before;
  // Only a cursor makes a pass resumable. Without one its counts start again too, but an old value
  // that it has rewrapped still keeps it from counting as proof that there were none.
  const resumed = unfinished?.cursor ? unfinished : undefined;
  return {
    ...claim,
    state: 'running',
    tally: resumed?.tally ?? { ...NOTHING, oldest: unfinished?.tally.oldest },
    cursor: resumed?.cursor,
    startedAt: resumed?.startedAt ?? now,
    heldUntil: now + LEASE,
    setbacks: before?.setbacks ?? 0,
    error: before?.error,
    result: before?.result,
    rewrappedBefore:
      (before?.rewrappedBefore ?? 0) + (resumed ? 0 : (before?.tally.rewrapped ?? 0)),
  };
}

export function reported(before: Progress, report: Report, now: number): Progress {
  const { state, tally, cursor } = report;
  // An error stands until the work moves again, so that status does not flicker with each retry.
  const moved = tally.scanned > before.tally.scanned;
  const error = report.error ?? (moved ? undefined : before.error);
  const setbacks = moved && !before.result ? 0 : before.setbacks;
  const next = { ...before, state, tally, cursor, error, setbacks };
  const pause = SECOND * 2 ** Math.min(setbacks, 20);

  if (state === 'running') return { ...next, heldUntil: now + LEASE };
  if (state === 'interrupted') {
    if (report.error === undefined) return { ...next, heldUntil: now };
    const heldUntil = now + Math.min(pause / 2, LONGEST_PAUSE_AFTER_ERROR);
    return { ...next, setbacks: setbacks + 1, heldUntil };
  }
  // One bad row must not keep a large table under a constant scan.
  const rest = Math.max(pause, 3 * (now - before.startedAt));
  return {
    ...next,
    cursor: undefined,
    error: undefined,
    setbacks: setbacks + 1,
    heldUntil: now + Math.min(rest, LONGEST_PAUSE_AFTER_FAILURES),
    result: { tally, finishedAt: now },
  };
}
