/**
 * The intent of an outside effect is a short lease. If the request confirms it, it is deleted. If
 * not, it ends as any lease does, on whichever replica is alive, and its backend recovers.
 */
import { ApiError } from '../../../../common/api/error.js';
import { formatDuration, SECOND } from '../../../../common/duration.js';
import type { Mount, Namespace } from '../../sdk/context.js';
import type { Intent, Outside } from '../../sdk/outside.js';
import { namespaceStorage } from '../namespaces.js';
import type { Scope } from '../scope.js';
import { isInForce } from './find.js';
import { draftLease } from './grant.js';
import { deleteLease, endSoon, type LeaseRecord, leases, saveLease } from './records.js';

const TIME_TO_ACT = 30 * SECOND;
/** So that a call which got no answer is over on the far side too, before it is undone. */
export const TIME_TO_SETTLE = 2 * TIME_TO_ACT;

/** An action that ignores its signal goes on by itself, but holds nobody up. */
export async function actInTime<C, T>(
  outside: Outside<C>,
  act: (outside: Outside<C>) => Promise<T>,
): Promise<T> {
  const { signal: stopping } = outside;
  stopping.throwIfAborted();
  const acting = new AbortController();
  const stop = (): void => acting.abort(stopping.reason);
  const timer = setTimeout(() => {
    acting.abort(
      new ApiError(504, `an outside system gave no answer in ${formatDuration(TIME_TO_ACT)}`),
    );
  }, TIME_TO_ACT);
  stopping.addEventListener('abort', stop);
  try {
    const aborted = new Promise<never>((_resolve, reject) => {
      acting.signal.addEventListener('abort', () => reject(acting.signal.reason as Error));
    });
    return await Promise.race([aborted, act({ ...outside, signal: acting.signal })]);
  } finally {
    clearTimeout(timer);
    stopping.removeEventListener('abort', stop);
  }
}

export async function recordIntent(
  scope: Scope,
  namespace: Namespace,
  mount: Mount,
  effect: string,
  internal: Intent,
): Promise<LeaseRecord> {
  const draft = await draftLease(scope, namespace, mount, `${mount.path}effects/${effect}`);
  const intent = { ...draft, effect, internal, expiresAt: scope.now + TIME_TO_SETTLE };
  saveLease(scope, intent);
  return intent;
}

/** True while no recovery can have begun. The commit depends on that. */
async function isOpen(scope: Scope, { namespace, id }: LeaseRecord): Promise<boolean> {
  const stored = await namespaceStorage(scope.root, namespace).get(leases, id);
  return stored !== undefined && isInForce(scope, stored);
}

export async function confirmIntent(scope: Scope, intent: LeaseRecord): Promise<void> {
  if (!(await isOpen(scope, intent))) {
    throw new ApiError(
      503,
      'the change to an outside system took too long, or was revoked meanwhile: try again',
    );
  }
  deleteLease(scope, intent);
}

/** How far an effect had come when its request failed. */
export type Progress = 'not begun' | 'unanswered' | 'done' | 'confirming';

export async function abandonIntent(
  scope: Scope,
  mount: Mount,
  intent: LeaseRecord,
  progress: Progress,
): Promise<void> {
  if (await isOpen(scope, intent)) {
    if (progress === 'not begun') deleteLease(scope, intent);
    else if (progress !== 'unanswered') endSoon(scope, intent);
  } else if (progress === 'unanswered' || progress === 'done') {
    // A recovery may have come before the effect did, and so have found nothing.
    const { namespace, effect = '', internal } = intent;
    const again = await recordIntent(scope, namespace, mount, effect, internal);
    if (progress === 'done') endSoon(scope, again);
  }
}
