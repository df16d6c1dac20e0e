/** The making of a root token for a quorum. Progress is stored, so each share may come to any replica. */
import { badRequest } from '../../sdk/errors.js';
import type { Input } from '../../sdk/fields.js';
import { defineTable } from '../../storage/table.js';
import type { Transaction } from '../../storage/transaction.js';
import { type Generation, generationFields, newGeneration, type Progress } from './generation.js';
import { custodyStorage, getQuorum } from './record.js';

export const generations = defineTable<Generation>({ prefix: 'root-generation', format: 1 });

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
