/** `sys/rekey` for unseal shares, and `sys/rekey-recovery-key` for recovery shares. */
import type { JsonObject } from '../../../../common/json.js';
import type { Scope } from '../../core/scope.js';
import { readPgpKeys } from '../../core/seal/pgp.js';
import { getSealRecord, SHAMIR } from '../../core/seal/record.js';
import {
  authorizeRekey,
  cancelRekey,
  completeRekey,
  getRekey,
  putRekey,
  type Rekey,
  startRekey,
} from '../../core/seal/rekey.js';
import {
  countShare,
  newShareCount,
  shareOf,
  type Submission,
  submissionFields,
} from '../../core/seal/share-count.js';
import { base64ToHex, checkSharing } from '../../core/seal/shares.js';
import type { Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import type { Route } from '../../sdk/route.js';
import { type SealContext, sealRoute } from './context.js';

type Target = 'barrier' | 'recovery';

/** Runs `work` on the rekey that is under way, if the store's shares are of this kind. */
function onRekey<T>(
  { transact }: SealContext,
  target: Target,
  work: (scope: Scope, rekey: Rekey | undefined) => Promise<T> | T,
): Promise<T> {
  return transact(async (scope) => {
    const isShamir = (await getSealRecord(scope.transaction)).type === SHAMIR;
    if (isShamir && target === 'recovery') throw badRequest('recovery rekeying not supported');
    if (!isShamir && target === 'barrier') {
      throw badRequest('this store has recovery shares: rekey those, with -target=recovery');
    }
    return work(scope, await getRekey(scope.transaction));
  });
}

function settingsOf(rekey: Rekey | undefined): JsonObject {
  return {
    nonce: rekey?.ballot.nonce ?? '',
    pgp_fingerprints: rekey?.pgpKeys.length ? rekey.pgpKeys.map((key) => key.fingerprint) : null,
    backup: rekey?.backup ?? false,
    verification_required: rekey?.verify ?? false,
    verification_nonce: rekey?.staged?.ballot.nonce,
  };
}

async function status({ transaction }: Scope, rekey: Rekey | undefined): Promise<Result> {
  return {
    body: {
      ...settingsOf(rekey),
      started: rekey !== undefined,
      t: rekey?.threshold ?? 0,
      n: rekey?.shares ?? 0,
      progress: rekey?.ballot.given.length ?? 0,
      required: (await getSealRecord(transaction)).threshold,
    },
  };
}

function verificationStatus(rekey: Rekey | undefined): Result {
  if (!rekey) throw badRequest('no rekey configuration found');
  const ballot = rekey.staged?.ballot;
  return {
    body: {
      nonce: ballot?.nonce ?? '',
      started: ballot !== undefined,
      t: rekey.threshold,
      n: rekey.shares,
      progress: ballot?.given.length ?? 0,
    },
  };
}

async function update(
  context: SealContext,
  target: Target,
  submission: Submission,
): Promise<Result> {
  shareOf(submission);
  const { rekey, shares, progress } = await onRekey(context, target, async (scope, before) => {
    if (!before) throw badRequest(`no ${target} rekey in progress`);
    const outcome = await authorizeRekey(scope.transaction, before, submission);
    return { ...outcome, progress: await status(scope, outcome.rekey) };
  });
  if (!shares) return progress;
  const isDone = !rekey.verify && (await switchAtOnce(context, rekey));
  return {
    body: {
      ...settingsOf(isDone ? { ...rekey, staged: undefined } : { ...rekey, verify: true }),
      complete: true,
      keys: shares.map(base64ToHex),
      keys_base64: shares,
    },
  };
}

/**
 * A commit that storage did not confirm may have happened, and then the new shares are the only
 * ones. So a failure here must not keep them from the caller, who is asked to verify them instead.
 */
async function switchAtOnce(context: SealContext, { ballot }: Rekey): Promise<boolean> {
  const wasPending = await context
    .transact(async (scope) => {
      const rekey = await getRekey(scope.transaction);
      if (!rekey?.staged || rekey.ballot.nonce !== ballot.nonce) return false;
      await completeRekey(scope.transaction, rekey.staged, scope.now);
      return true;
    })
    .catch((error: unknown) => {
      context.logger.error({ err: error }, 'the rekey may not have taken effect');
    });
  if (wasPending === false) throw badRequest('the rekey was cancelled');
  if (wasPending) context.log('rekey completed');
  return wasPending ?? false;
}

async function verify(
  context: SealContext,
  target: Target,
  submission: Submission,
): Promise<Result> {
  shareOf(submission);
  const progress = await onRekey(context, target, async (scope, rekey) => {
    if (!rekey) throw badRequest('no rekey in progress');
    const { staged } = rekey;
    if (!staged) throw badRequest('no rekey verification in progress');
    const ballot = countShare(staged.ballot, submission, 'verify', staged.quorum);
    if (ballot.given.length < rekey.threshold) {
      return putRekey(scope.transaction, { ...rekey, staged: { ...staged, ballot } });
    }
    await completeRekey(scope.transaction, staged, scope.now);
    return undefined;
  });
  if (progress) return verificationStatus(progress);
  context.log('rekey completed');
  return { body: { nonce: submission.nonce, complete: true } };
}

function routesOf(target: Target, base: string, shares: string): Route<SealContext>[] {
  return [
    sealRoute({
      pattern: `${base}/init`,
      summary: `Start, read or cancel the replacement of the ${shares}.`,
      fields: {
        secret_shares: field.integer('How many shares to make.', 0),
        secret_threshold: field.integer('How many of them are a quorum.', 0),
        pgp_keys: field.strings('A PGP public key for each share, in base64.', []),
        backup: field.boolean('Keep a copy of the encrypted shares.', false),
        require_verification: field.boolean('Switch only once a quorum of them came back.', false),
      },
      handlers: {
        read: (context) => onRekey(context, target, status),
        async write(context, input) {
          const sharing = { shares: input.secret_shares, threshold: input.secret_threshold };
          const { backup, require_verification: verify } = input;
          checkSharing(sharing);
          context.rateLimit(input.pgp_keys);
          const pgpKeys = await readPgpKeys(input.pgp_keys, sharing.shares, 'pgp_keys');
          if (backup && pgpKeys.length === 0) {
            throw badRequest(
              'cannot request a backup of the new keys without providing PGP keys for encryption',
            );
          }
          const wanted = { ...sharing, pgpKeys, backup, verify };
          const result = await onRekey(context, target, async (scope) =>
            status(scope, await startRekey(scope.transaction, wanted)),
          );
          context.log('rekey started');
          return result;
        },
        async delete(context) {
          await onRekey(context, target, ({ transaction }) => cancelRekey(transaction));
          context.log('rekey cancelled');
        },
      },
    }),
    sealRoute({
      pattern: `${base}/update`,
      summary: `Give one of the current ${shares}. The last of a quorum gets the new ones.`,
      fields: submissionFields,
      handlers: { write: (context, submission) => update(context, target, submission) },
    }),
    sealRoute({
      pattern: `${base}/verify`,
      summary: `Give one of the new ${shares}, read how many came, or count afresh.`,
      fields: submissionFields,
      handlers: {
        read: (context) => onRekey(context, target, (_scope, rekey) => verificationStatus(rekey)),
        write: (context, submission) => verify(context, target, submission),
        delete: (context) =>
          onRekey(context, target, ({ transaction }, rekey) => {
            if (!rekey?.staged) return verificationStatus(rekey);
            context.rateLimit(rekey.pgpKeys.map(({ key }) => key));
            const staged = { ...rekey.staged, ballot: newShareCount() };
            return verificationStatus(putRekey(transaction, { ...rekey, staged }));
          }),
      },
    }),
  ];
}

export const rekeyRoutes = [
  ...routesOf('barrier', 'sys/rekey', 'unseal shares'),
  ...routesOf('recovery', 'sys/rekey-recovery-key', 'recovery shares'),
];
