/** The ways from the seal's record to the root key. */
import { badRequest } from '../../sdk/errors.js';
import { type AutoSeal, KEY_SEAL, WrongSealError } from './auto.js';
import { quorumOf, type SealRecord, SHAMIR, unlock } from './record.js';
import { digestOf, keyFrom } from './shares.js';

/** Undefined when this is not the store's seal. */
export async function tryUnwrap(
  record: SealRecord,
  seal: AutoSeal | undefined,
): Promise<Buffer | undefined> {
  if (seal?.type !== record.type) return undefined;
  return seal.unwrap(Buffer.from(record.rootKey, 'base64'));
}

export function wrongSeal({ type }: SealRecord, seal: AutoSeal): WrongSealError {
  if (type !== seal.type) {
    return new WrongSealError(`this store has a ${type} seal, so a seal key cannot open it`);
  }
  const orElse = type === KEY_SEAL ? '' : ', or its min_decryption_version is too high';
  return new WrongSealError(
    `the seal key is not the one that this store was initialised with${orElse}`,
  );
}

/** Recovery shares only authorise: the auto seal does the opening. */
export async function unlockWithShares(
  record: SealRecord,
  shares: readonly Buffer[],
  seal: AutoSeal | undefined,
): Promise<{ rootKey: Buffer; sharedKey: Buffer }> {
  const wrong = badRequest('invalid key: these are not the shares of this store');
  const sharedKey = await keyFrom(shares);
  if (!sharedKey) throw wrong;
  if (record.type === SHAMIR) {
    const rootKey = unlock(sharedKey, record.rootKey);
    if (!rootKey) throw wrong;
    return { rootKey, sharedKey };
  }
  if (!seal) throw missingSeal(record);
  const rootKey = await tryUnwrap(record, seal);
  if (!rootKey) throw wrongSeal(record, seal);
  const { threshold, digests } = quorumOf(record, rootKey);
  const given = new Set(shares.map(digestOf));
  const known = digests.filter((digest) => given.has(digest)).length;
  if (known < threshold || known < shares.length) throw wrong;
  return { rootKey, sharedKey };
}

export function missingSeal({ type }: SealRecord): Error {
  const flag = type === KEY_SEAL ? '--seal-key-file' : '--seal-transit-key';
  return badRequest(`this store opens with its seal key: restart with ${flag}`);
}
