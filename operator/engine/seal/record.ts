/** The one record outside the barrier: how to open the root key. It exists once initialised. */
import { decrypt, encrypt } from '../storage/aead.js';
import { fromLaterVersion } from '../storage/barrier.js';
import type { Store } from '../storage/store.js';
import type { Sharing } from './shares.js';

export const SEAL_KEY = 'core/seal';
export const SEAL_FORMAT = 1;
export const SHAMIR = 'shamir';

/** With an auto seal, the shares are recovery shares. They prove a quorum, and open nothing. */
export interface SealRecord extends Sharing {
  readonly format: number;
  readonly type: string;
  readonly clusterId: string;
  /** Base64. Encrypted by the auto seal, or else by the key of the shares. */
  readonly rootKey: string;
  /** Base64. Nothing, encrypted by the key of the recovery shares. */
  readonly recoveryCheck?: string;
}

export async function readSealRecord(store: Store): Promise<SealRecord | undefined> {
  const { entry } = await store.get(SEAL_KEY);
  if (!entry) return undefined;
  const record = JSON.parse(entry.value.toString()) as SealRecord;
  if (record.format !== SEAL_FORMAT) throw fromLaterVersion(SEAL_KEY);
  return record;
}

/** Needs no key. */
export async function isInitialized(store: Store): Promise<boolean> {
  return (await readSealRecord(store)) !== undefined;
}

const PURPOSE = Buffer.from('keyturn shares');

export function lock(sharedKey: Buffer, contents: Buffer): string {
  return encrypt(sharedKey, contents, PURPOSE).toString('base64');
}

export function unlock(sharedKey: Buffer, locked: string): Buffer | undefined {
  return decrypt(sharedKey, Buffer.from(locked, 'base64'), PURPOSE);
}
