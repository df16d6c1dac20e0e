import { randomBytes } from 'node:crypto';

export const NONCE_BYTES = 12;

let unused = Buffer.alloc(0);

/** Drawn in bulk, because a call to the generator costs a good part of what the cipher does. */
export function randomNonce(): Buffer {
  if (unused.length === 0) unused = randomBytes(NONCE_BYTES * 256);
  const nonce = unused.subarray(0, NONCE_BYTES);
  unused = unused.subarray(NONCE_BYTES);
  return nonce;
}
