/** Changes to how the root key is kept. Each is one commit, and is dropped if another came first. */
import { randomBytes } from 'node:crypto';
import { KEY_BYTES } from '../../storage/aead.js';
import type { Database } from '../../storage/database.js';
import { StoreError } from '../../storage/store.js';
import { type AutoSeal, wrapRootKey } from './auto.js';
import {
  getQuorum,
  getSealRecord,
  lock,
  putSealRecord,
  quorumFields,
  type SealRecord,
  SHAMIR,
} from './record.js';
import { cancelRekey } from './rekey.js';
import { replaceRootKey } from './root-key.js';

export function sealChanged(): StoreError {
  return new StoreError('unavailable', 'the seal was changed meanwhile: try again');
}

/**
 * Puts a new root key under an auto seal, or under the key of the shares, so that the old seal opens
 * nothing later. The shares stay the same, and turn from unseal into recovery shares or back.
 */
export async function changeSeal(
  database: Database,
  before: SealRecord,
  seal: AutoSeal | Buffer,
  now: number,
): Promise<void> {
  const rootKey = randomBytes(KEY_BYTES);
  const kept = Buffer.isBuffer(seal)
    ? { type: SHAMIR, rootKey: lock(seal, rootKey) }
    : { type: seal.type, rootKey: await wrapRootKey(seal, rootKey) };
  await database.transact(async (transaction) => {
    const record = await getSealRecord(transaction);
    // Each rekey and each change of the seal writes the quorum anew.
    if (record.quorum !== before.quorum) throw sealChanged();
    const quorum = quorumFields(rootKey, await getQuorum(transaction));
    await replaceRootKey(transaction, rootKey, now);
    putSealRecord(transaction, { ...record, ...kept, ...quorum });
    await cancelRekey(transaction);
  });
}

/** Follows a rotation of the seal's own key, so that its old versions can be retired. */
export async function rewrapRootKey(
  database: Database,
  before: SealRecord,
  seal: AutoSeal,
): Promise<void> {
  if (!seal.isNewer) return;
  const fresh = await wrapRootKey(seal, database.barrier.rootKey);
  if (!seal.isNewer(Buffer.from(fresh, 'base64'), Buffer.from(before.rootKey, 'base64'))) return;
  await database.transact(async (transaction) => {
    const record = await getSealRecord(transaction);
    if (record.rootKey === before.rootKey)
      putSealRecord(transaction, { ...record, rootKey: fresh });
  });
}
