/**
 * Replaces the root key, so that the old one opens nothing that is written afterwards. The new key
 * is never stored under an old one: replicas that are running get it in parcels.
 */
import { Barrier, HANDOVER_KEY, KEYRING_KEY } from '../../storage/barrier.js';
import { type Parcel, Recipient } from '../../storage/handover.js';
import { defineTable } from '../../storage/table.js';
import type { Transaction } from '../../storage/transaction.js';
import { View } from '../../storage/view.js';
import { replaceBatchKey } from '../token-keys.js';
import { custodyStorage } from './record.js';

/** The addresses of the replicas that were unsealed last. That of one which has ended opens nothing. */
const recipients = defineTable<readonly string[]>({ prefix: 'recipients', format: 1 });
const MAX_RECIPIENTS = 128;

/** This replica's comes last. */
async function addresses(transaction: Transaction): Promise<string[]> {
  const { address } = transaction.barrier.recipient;
  const known = (await custodyStorage(transaction).get(recipients, '')) ?? [];
  return [...known.filter((other) => other !== address), address].slice(-MAX_RECIPIENTS);
}

export async function enrolReplica(transaction: Transaction): Promise<void> {
  custodyStorage(transaction).put(recipients, '', await addresses(transaction));
}

export async function parcelsOf(transaction: Transaction, rootKey: Buffer): Promise<Parcel[]> {
  return (await addresses(transaction)).map((address) => Recipient.send(rootKey, address));
}

/** The caller writes the seal's record for the new key, in the same transaction. */
export async function replaceRootKey(
  transaction: Transaction,
  rootKey: Buffer,
  now: number,
): Promise<void> {
  const { barrier } = transaction;
  // Read, so that a term which is added meanwhile is not lost.
  await transaction.getBytes(KEYRING_KEY);
  transaction.putBytes(HANDOVER_KEY, barrier.handOver(await parcelsOf(transaction, rootKey)));
  const keyring = barrier.rotated(now, rootKey);
  transaction.putBytes(KEYRING_KEY, keyring);

  // The new batch key must be under the new term already.
  transaction.barrier = new Barrier(rootKey);
  transaction.barrier.load(keyring);
  await replaceBatchKey(new View(transaction));
}
