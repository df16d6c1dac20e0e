/**
 * Validation in three steps: a commit that counts a try, the check outside any transaction, and a
 * commit of its outcome. The first schedules the next try too, in case this replica dies.
 */
import { SECOND } from '../../../../../../../common/duration.js';
import type { Job, MountContext } from '../../../../../sdk/context.js';
import type { FollowUp } from '../../../../../sdk/outside.js';
import { configOf } from '../config.js';
import { hostOf } from '../identifiers.js';
import { Problem, type ProblemDocument } from '../problem.js';
import { accountOf, accounts, type Attempt } from '../records.js';
import { type Authorization, authorizations } from '../records.js';
import { LONGEST_WAIT, runCheck, TIME_LIMIT } from './check.js';

export const VALIDATE = 'acme-validate';
const MAX_TRIES = 5;
const FIRST_PAUSE = 2 * SECOND;
const LONGEST_TRY = LONGEST_WAIT + TIME_LIMIT + 10 * SECOND;

type Processing = Authorization & { readonly attempt: Attempt };

export const validation = (name: string, at: number): Job => ({
  name: VALIDATE,
  argument: name,
  at,
});

async function processing(context: MountContext, name: string): Promise<Processing | undefined> {
  const found = await context.storage.get(authorizations, name);
  if (found?.status !== 'pending' || !found.attempt || context.now >= found.expiresAt) return;
  return { ...found, attempt: found.attempt };
}

function update(
  { storage }: MountContext,
  name: string,
  before: Processing,
  status: Authorization['status'],
  change: Partial<Attempt>,
): void {
  storage.put(authorizations, name, {
    ...before,
    status,
    attempt: { ...before.attempt, ...change },
  });
}

function settle(
  context: MountContext,
  name: string,
  before: Processing,
  error: ProblemDocument | undefined,
): void {
  const { now } = context;
  const { tries } = before.attempt;
  if (!error) update(context, name, before, 'valid', { error, validatedAt: now });
  else if (tries >= MAX_TRIES) update(context, name, before, 'invalid', { error });
  else {
    update(context, name, before, 'pending', { error });
    context.schedule(validation(name, now + FIRST_PAUSE * 2 ** (tries - 1)));
  }
}

export async function validate(
  context: MountContext,
  name: string,
): Promise<FollowUp<MountContext> | undefined> {
  const found = await processing(context, name);
  if (!found) return;
  const { identifier, token, attempt } = found;
  const account = accountOf(name);
  const { enabled, dnsResolver } = await configOf(context.storage);
  const isOpen = enabled && (await context.storage.get(accounts, account))?.status === 'valid';
  if (!isOpen || attempt.tries >= MAX_TRIES) {
    const { document } = isOpen
      ? new Problem('serverInternal', 'the last try at validation was interrupted')
      : new Problem('unauthorized', 'ACME was disabled, or the account closed, before validation');
    update(context, name, found, 'invalid', { error: document });
    return;
  }

  const tries = attempt.tries + 1;
  const inCaseOfDeath = validation(name, context.now + LONGEST_TRY);
  update(context, name, found, 'pending', { tries });
  context.schedule(inCaseOfDeath);

  return async ({ autonomously, outbound, signal }) => {
    const { type, thumbprint } = attempt;
    const check = { account, type, host: hostOf(identifier), token, thumbprint, dnsResolver };
    const problem = await runCheck(check, outbound, signal);
    if (signal.aborted) return;
    await autonomously(async (later) => {
      const current = await processing(later, name);
      // Another replica has taken over.
      if (current?.attempt.tries !== tries) return;
      later.unschedule(inCaseOfDeath);
      settle(later, name, current, problem?.document);
    });
  };
}
