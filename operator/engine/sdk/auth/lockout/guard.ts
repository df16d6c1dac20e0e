/** Puts a check of credentials under the lockout. */
import { ApiError } from '../../../../../common/api/error.js';
import { Turns } from '../../../storage/turns.js';
import type { MountContext, RequestContext } from '../../context.js';
import { type Claimant, failures, type Tally, tallyOf } from './records.js';
import { isLocked, lockoutOf, withFailure } from './rules.js';

/**
 * A wrong guess holds its claimant's turn until it is counted, and a right one waits for the turn.
 * Otherwise the right one among a thousand sent at once would be judged before any was counted.
 */
const turns = new Turns();

async function unlessLocked(context: MountContext, claimant: Claimant): Promise<Tally> {
  const tally = await tallyOf(context.storage, claimant);
  if (isLocked(tally.failures, lockoutOf(context.mount), context.now)) {
    throw new ApiError(403, 'permission denied');
  }
  return tally;
}

/**
 * Gives what `verify` gives, where undefined stands for wrong credentials. The caller must then
 * throw, since the count was committed apart. Throws a 403 while the claimant is locked out.
 */
export async function underLockout<T>(
  context: RequestContext,
  claimant: Claimant,
  verify: () => Promise<T | undefined>,
): Promise<T | undefined> {
  if (lockoutOf(context.mount).disabled) return verify();
  const before = await unlessLocked(context, claimant);
  const verified = await verify();

  const endTurn = await turns.take(before.name);
  if (verified === undefined) {
    const counting = context.autonomously(async (fresh) => {
      const tally = await unlessLocked(fresh, claimant);
      tally.save(withFailure(tally.failures, lockoutOf(fresh.mount), fresh.now));
    });
    await counting.finally(endTurn);
    return undefined;
  }
  endTurn();
  // The snapshot is older than the check, and a batch token has no commit that would notice.
  const current = await context.autonomously((fresh) => unlessLocked(fresh, claimant));
  if (current.failures) context.storage.delete(failures, current.name);
  return verified;
}
