/** A key in Shamir shares. A single share is the key itself, as in Vault. */
import { createHash, randomBytes } from 'node:crypto';
import { combine, split } from 'shamir-secret-sharing';
import { badRequest } from '../../sdk/errors.js';
import { KEY_BYTES } from '../../storage/aead.js';

export interface Sharing {
  readonly shares: number;
  readonly threshold: number;
}

export function checkSharing({ shares, threshold }: Sharing): void {
  const refuse = (cause: string): never => {
    throw badRequest(`invalid seal configuration: ${cause}`);
  };
  if (shares < 1) refuse('shares must be at least one');
  if (threshold < 1) refuse('threshold must be at least one');
  if (shares > 1 && threshold === 1)
    refuse('threshold must be greater than one for multiple shares');
  if (shares > 255) refuse('shares must be less than 256');
  if (threshold > shares) refuse('threshold cannot be larger than shares');
}

/** The shares of a new key, in base64. */
export async function makeShares(sharing: Sharing): Promise<string[]> {
  checkSharing(sharing);
  const key = new Uint8Array(randomBytes(KEY_BYTES));
  const shares = sharing.shares === 1 ? [key] : await split(key, sharing.shares, sharing.threshold);
  return shares.map((share) => Buffer.from(share).toString('base64'));
}

/** Reads a share in hex or base64. */
export function parseShare(text: string): Buffer {
  const isHex = /^(?:[\da-f]{2}){32,33}$/i.test(text);
  if (!isHex && !/^[\w+/-]+={0,2}$/.test(text)) {
    throw badRequest("'key' must be a valid hex or base64 string");
  }
  const share = Buffer.from(text, isHex ? 'hex' : 'base64');
  if (share.length < KEY_BYTES || share.length > KEY_BYTES + 1) {
    throw badRequest(`invalid key: a share has ${KEY_BYTES} or ${KEY_BYTES + 1} bytes`);
  }
  return share;
}

/** A share has 256 bits that nobody can guess, so its digest gives nothing away. */
export function digestOf(share: Buffer): string {
  return createHash('sha256').update(share).digest('base64');
}

export function base64ToHex(share: string): string {
  return Buffer.from(share, 'base64').toString('hex');
}

/** Shares that do not belong together give a wrong key, or none. */
export async function keyFrom(shares: readonly Buffer[]): Promise<Buffer | undefined> {
  if (shares.length === 1) return shares[0];
  const parts = shares.map((share) => new Uint8Array(share));
  return combine(parts).then(
    (key) => Buffer.from(key),
    () => undefined,
  );
}
