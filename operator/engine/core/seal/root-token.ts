/** A root token for a quorum. Progress is stored, so each share may come to any replica. */
import { badRequest } from '../../sdk/errors.js';
import type { Input } from '../../sdk/fields.js';
import { defineTable } from '../../storage/table.js';
import type { Transaction } from '../../storage/transaction.js';
import { sealRoute } from '../../system/seal/context.js';
import type { Scope } from '../context.js';
import { createRootToken } from '../tokens/store.js';
import { cast, shareOf, type Vote, voteFields } from './ballot.js';
import {
  encodeToken,
  type Generation,
  generationFields,
  newGeneration,
  type Progress,
  statusOf,
} from './generation.js';
import { custodyStorage, getQuorum } from './record.js';

const generations = defineTable<Generation>({ prefix: 'root-generation', format: 1 });

export async function readRootGeneration(transaction: Transaction): Promise<Progress> {
  const generation = await custodyStorage(transaction).get(generations, '');
  return { generation, required: (await getQuorum(transaction)).threshold };
}

export async function startRootGeneration(
  transaction: Transaction,
  input: Input<typeof generationFields>,
): Promise<Progress> {
  const { generation, required } = await readRootGeneration(transaction);
  if (generation) throw badRequest('root generation already in progress for this namespace');
  const started = await newGeneration(input, required);
  custodyStorage(transaction).put(generations, '', started.generation);
  return started;
}

export async function cancelRootGeneration(transaction: Transaction): Promise<void> {
  const storage = custodyStorage(transaction);
  if (await storage.get(generations, '')) storage.delete(generations, '');
}

export async function advanceRootGeneration(scope: Scope, vote: Vote): Promise<Progress> {
  shareOf(vote);
  const { transaction } = scope;
  const { generation: before, required } = await readRootGeneration(transaction);
  if (!before) throw badRequest('no root generation in progress');
  const ballot = cast(before.ballot, vote, 'root generation', await getQuorum(transaction));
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
    access: 'public',
    fields: generationFields,
    handlers: {
      read: async ({ transact }) =>
        statusOf(await transact((scope) => readRootGeneration(scope.transaction)), 'attempt'),
      async write({ transact, ration, log }, input) {
        ration([input.pgp_key]);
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
    access: 'public',
    fields: voteFields,
    handlers: {
      async write({ transact, log }, vote) {
        const progress = await transact((scope) => advanceRootGeneration(scope, vote));
        if (progress.encodedToken) log('root token generated');
        return statusOf(progress, 'share');
      },
    },
  }),
];
