/** The one record outside the barrier: how to open the root key. It exists once initialised. */
import { decrypt, encrypt } from '../../storage/aead.js';
import { damaged, fromLaterVersion } from '../../storage/barrier.js';
import type { Store } from '../../storage/store.js';
import type { Storage } from '../../storage/table.js';
import type { Transaction } from '../../storage/transaction.js';
import { View } from '../../storage/view.js';
import type { Sharing } from './shares.js';

export const SEAL_KEY = 'core/seal';
export const CUSTODY_RECORDS = 'core/custody/';
export const SEAL_FORMAT = 1;
export const SHAMIR = 'shamir';

/** With an auto seal, the shares are recovery shares. They prove a quorum, and open nothing. */
export interface SealRecord extends Sharing {
  readonly format: number;
  readonly type: string;
  readonly clusterId: string;
  /** Base64. Encrypted by the auto seal, or else by the key of the shares. */
  readonly rootKey: string;
  /** A `Quorum` under the root key, so that whoever can write to storage cannot name their own. */
  readonly quorum: string;
  /** Here and not under the barrier, because it is needed most when no replica is unsealed. */
  readonly backup?: ShareBackup;
}

export interface Quorum {
  readonly threshold: number;
  /** Of each share. */
  readonly digests: readonly string[];
}

export interface ShareBackup {
  /** Of the rekey that made them. */
  readonly nonce: string;
  /** PGP messages in base64, by the fingerprint of the key that opens them. */
  readonly keys: Readonly<Record<string, readonly string[]>>;
}

export function parseSealRecord(stored: Buffer): SealRecord {
  const record = JSON.parse(stored.toString()) as SealRecord;
  if (record.format !== SEAL_FORMAT) throw fromLaterVersion(SEAL_KEY);
  return record;
}

export async function readSealRecord(store: Store): Promise<SealRecord | undefined> {
  const { entry } = await store.get(SEAL_KEY);
  return entry && parseSealRecord(entry.value);
}

/** Needs no key. */
export async function isInitialized(store: Store): Promise<boolean> {
  return (await readSealRecord(store)) !== undefined;
}

export async function getSealRecord(transaction: Transaction): Promise<SealRecord> {
  const stored = await transaction.getBytes(SEAL_KEY);
  if (!stored) throw damaged(SEAL_KEY);
  return parseSealRecord(stored);
}

export function putSealRecord(transaction: Transaction, record: SealRecord): void {
  transaction.putBytes(SEAL_KEY, Buffer.from(JSON.stringify(record)));
}

/** The records of the seal and the keyring that are under the barrier. */
export function custodyStorage(transaction: Transaction): Storage {
  return new View(transaction, CUSTODY_RECORDS);
}

const PURPOSE = Buffer.from('keyturn shares');
const QUORUM_PURPOSE = Buffer.from('keyturn quorum');

export function lock(sharedKey: Buffer, rootKey: Buffer): string {
  return encrypt(sharedKey, rootKey, PURPOSE).toString('base64');
}

export function unlock(sharedKey: Buffer, locked: string): Buffer | undefined {
  return decrypt(sharedKey, Buffer.from(locked, 'base64'), PURPOSE);
}

export function quorumFields(
  rootKey: Buffer,
  { threshold, digests }: Quorum,
): Pick<SealRecord, 'shares' | 'threshold' | 'quorum'> {
  const text = Buffer.from(JSON.stringify({ threshold, digests }));
  const quorum = encrypt(rootKey, text, QUORUM_PURPOSE).toString('base64');
  return { shares: digests.length, threshold, quorum };
}

export function quorumOf(record: SealRecord, rootKey: Buffer): Quorum {
  const text = decrypt(rootKey, Buffer.from(record.quorum, 'base64'), QUORUM_PURPOSE);
  if (!text) throw damaged(SEAL_KEY);
  return JSON.parse(text.toString()) as Quorum;
}

export async function getQuorum(transaction: Transaction): Promise<Quorum> {
  return quorumOf(await getSealRecord(transaction), transaction.rootKey);
}
