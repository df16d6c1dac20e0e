/** `sys/generate-root` */
import type { Scope } from '../../core/scope.js';
import {
  encodeToken,
  generationFields,
  type Progress,
  statusOf,
} from '../../core/seal/generation.js';
import { custodyStorage, getQuorum } from '../../core/seal/record.js';
import {
  cancelRootGeneration,
  generations,
  readRootGeneration,
  startRootGeneration,
} from '../../core/seal/root-token.js';
import {
  countShare,
  shareOf,
  type Submission,
  submissionFields,
} from '../../core/seal/share-count.js';
import { createRootToken } from '../../core/tokens/store.js';
import { badRequest } from '../../sdk/errors.js';
import { sealRoute } from './context.js';

export async function advanceRootGeneration(
  scope: Scope,
  submission: Submission,
): Promise<Progress> {
  shareOf(submission);
  const { transaction } = scope;
  const { generation: before, required } = await readRootGeneration(transaction);
  if (!before) throw badRequest('no root generation in progress');
  const ballot = countShare(
    before.ballot,
    submission,
    'root generation',
    await getQuorum(transaction),
  );
  const generation = { ...before, ballot };
  if (ballot.given.length < required) {
    custodyStorage(transaction).put(generations, '', generation);
    return { generation, required };
  }
  await cancelRootGeneration(transaction);
  const encodedToken = await encodeToken(generation, await createRootToken(scope));
  return { generation, required, encodedToken };
}

export const rootTokenRoutes = [
  sealRoute({
    pattern: 'sys/generate-root/attempt',
    summary: 'Start, read or cancel the making of a root token.',
    fields: generationFields,
    handlers: {
      read: async ({ transact }) =>
        statusOf(await transact((scope) => readRootGeneration(scope.transaction)), 'attempt'),
      async write({ transact, rateLimit, log }, input) {
        rateLimit([input.pgp_key]);
        const progress = await transact((scope) => startRootGeneration(scope.transaction, input));
        log('root token generation started');
        return statusOf(progress, 'attempt');
      },
      async delete({ transact, log }) {
        await transact((scope) => cancelRootGeneration(scope.transaction));
        log('root token generation cancelled');
      },
    },
  }),
  sealRoute({
    pattern: 'sys/generate-root/update',
    summary: 'Give one share. The last of a quorum gets the encoded token.',
    fields: submissionFields,
    handlers: {
      async write({ transact, log }, submission) {
        const progress = await transact((scope) => advanceRootGeneration(scope, submission));
        if (progress.encodedToken) log('root token generated');
        return statusOf(progress, 'share');
      },
    },
  }),
];
