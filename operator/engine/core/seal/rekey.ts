/**
 * Replaces the shares, in two commits. The first stages the new shares, and changes nothing that
 * opens the store. The second switches to them, whole or not at all.
 */
import { randomBytes } from 'node:crypto';
import { badRequest } from '../../sdk/errors.js';
import { KEY_BYTES } from '../../storage/aead.js';
import type { Parcel } from '../../storage/handover.js';
import { defineTable } from '../../storage/table.js';
import type { Transaction } from '../../storage/transaction.js';
import { forKeepers, type PgpKey } from './pgp.js';
import {
  custodyStorage,
  getQuorum,
  getSealRecord,
  lock,
  putSealRecord,
  type Quorum,
  quorumFields,
  type ShareBackup,
  SHAMIR,
} from './record.js';
import { parcelsOf, replaceRootKey } from './root-key.js';
import { cancelRootGeneration } from './root-token.js';
import { type ShareCount, countShare, newShareCount, type Submission } from './share-count.js';
import { digestOf, keyFrom, makeShares, parseShare, type Sharing } from './shares.js';

export interface RekeySettings extends Sharing {
  readonly pgpKeys: readonly PgpKey[];
  readonly backup: boolean;
  readonly verify: boolean;
}

export interface Rekey extends RekeySettings {
  /** Of the current shares. */
  readonly ballot: ShareCount;
  readonly staged?: Staged;
}

/** This is stored under the old keys, so it holds nothing that would let them open the new ones. */
export interface Staged {
  /** Of the new shares. */
  readonly ballot: ShareCount;
  readonly quorum: Quorum;
  readonly backup?: ShareBackup;
  /** Absent for recovery shares, which never opened the root key. */
  readonly rootKey?: { readonly locked: string; readonly parcels: readonly Parcel[] };
}

const rekeys = defineTable<Rekey>({ prefix: 'rekey', format: 1 });

export function getRekey(transaction: Transaction): Promise<Rekey | undefined> {
  return custodyStorage(transaction).get(rekeys, '');
}

export function putRekey(transaction: Transaction, rekey: Rekey): Rekey {
  custodyStorage(transaction).put(rekeys, '', rekey);
  return rekey;
}

export async function cancelRekey(transaction: Transaction): Promise<void> {
  if (await getRekey(transaction)) custodyStorage(transaction).delete(rekeys, '');
}

export async function startRekey(transaction: Transaction, wanted: RekeySettings): Promise<Rekey> {
  if (await getRekey(transaction)) throw badRequest('rekey already in progress');
  return putRekey(transaction, { ...wanted, ballot: newShareCount() });
}

/** The share that completes the quorum stages new ones, which are given here and never again. */
export async function authorizeRekey(
  transaction: Transaction,
  rekey: Rekey,
  submission: Submission,
): Promise<{ rekey: Rekey; shares?: readonly string[] }> {
  if (rekey.staged) {
    throw badRequest(
      'rekey operation already finished; verification must be performed; ' +
        `nonce for the verification operation is "${rekey.staged.ballot.nonce}"`,
    );
  }
  const quorum = await getQuorum(transaction);
  const ballot = countShare(rekey.ballot, submission, 'rekey', quorum);
  if (ballot.given.length < quorum.threshold) {
    return { rekey: putRekey(transaction, { ...rekey, ballot }) };
  }

  const made = await makeShares(rekey);
  const shares = await forKeepers(made, rekey.pgpKeys);
  const parsed = made.map(parseShare);
  const { type } = await getSealRecord(transaction);
  const staged: Staged = {
    ballot: newShareCount(),
    quorum: { threshold: rekey.threshold, digests: parsed.map(digestOf) },
    backup: rekey.backup ? backupOf(rekey, shares) : undefined,
    rootKey: type === SHAMIR ? await stageRootKey(transaction, parsed, rekey) : undefined,
  };
  const next = { ...rekey, ballot: { ...ballot, given: [] }, staged };
  return { rekey: putRekey(transaction, next), shares };
}

/** From this commit on, the new shares work and the old ones do not. */
export async function completeRekey(
  transaction: Transaction,
  staged: Staged,
  now: number,
): Promise<void> {
  const record = await getSealRecord(transaction);
  const rootKey = staged.rootKey
    ? transaction.barrier.recipient.receive(staged.rootKey.parcels)
    : transaction.rootKey;
  if (!rootKey) {
    throw badRequest(
      'this replica was unsealed after the new shares were made, so it cannot switch to them. ' +
        'Send this share to a replica that has run since then, or cancel the rekey and start again',
    );
  }
  if (staged.rootKey) await replaceRootKey(transaction, rootKey, now);
  putSealRecord(transaction, {
    ...record,
    ...quorumFields(rootKey, staged.quorum),
    rootKey: staged.rootKey?.locked ?? record.rootKey,
    backup: staged.backup,
  });
  await cancelRekey(transaction);
  // Old shares have been counted in it.
  await cancelRootGeneration(transaction);
}

async function stageRootKey(
  transaction: Transaction,
  shares: readonly Buffer[],
  { threshold }: Sharing,
): Promise<Staged['rootKey']> {
  const sharedKey = await keyFrom(shares.slice(0, threshold));
  if (!sharedKey) throw new Error('the new shares do not belong together');
  const rootKey = randomBytes(KEY_BYTES);
  return { locked: lock(sharedKey, rootKey), parcels: await parcelsOf(transaction, rootKey) };
}

function backupOf({ ballot, pgpKeys }: Rekey, encrypted: readonly string[]): ShareBackup {
  const keys = pgpKeys.map(({ fingerprint }): [string, string[]] => [
    fingerprint,
    encrypted.filter((_share, index) => pgpKeys[index]?.fingerprint === fingerprint),
  ]);
  return { nonce: ballot.nonce, keys: Object.fromEntries(keys) };
}
