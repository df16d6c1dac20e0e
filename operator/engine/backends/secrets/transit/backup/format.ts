/** Facts about Vault's backups that reading and writing share. */
import { bytesToNumberBE } from '@noble/curves/utils.js';
import type { Kdf } from '../records.js';

/** A KDF's code is its index. */
export const KDF_CODES: readonly Kdf[] = ['hmac-sha256-counter', 'hkdf_sha256'];

/** Vault's number for the one way of choosing a convergent nonce that is implemented. */
export const CONVERGENT_SCHEME = 3;

/** In a millisecond. */
export const NANOSECONDS = 1_000_000n;

/** Backups hold the parts of a key as decimal numbers, where JWK holds them as bytes. */
export function integerOf(base64url: string): bigint {
  return bytesToNumberBE(Buffer.from(base64url, 'base64url'));
}
