/** The keys that a derived key stands for, one for each context. */
import { createHmac, type KeyObject } from 'node:crypto';
import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { badRequest } from '../../../../sdk/errors.js';
import type { Kdf, Material } from '../records.js';
import { ED25519_SEED, ed25519FromSeed, secretOf } from './material.js';

const MISSING_CONTEXT =
  "missing 'context' for key derivation; the key was created using a derived key, which means " +
  'additional, per-request information must be included in order to perform operations with the key';

/** The counter KDF's one block is the HMAC of a zero counter, the context, and its length in bits. */
const COUNTER = Buffer.from('00000000', 'hex');
const BLOCK_BITS = Buffer.from('00000100', 'hex');

/** The counter KDF gives at most 32 bytes, so no convergent key may use it. */
export function derive(kdf: Kdf, material: Material, context: Buffer, bytes: number): Uint8Array {
  if (context.length === 0) throw badRequest(MISSING_CONTEXT);
  // Node's own HKDF refuses a context above 1,024 bytes, and Vault does not.
  if (kdf === 'hkdf_sha256') return hkdf(sha256, secretOf(material), undefined, context, bytes);
  const block = createHmac('sha256', secretOf(material));
  return block.update(COUNTER).update(context).update(BLOCK_BITS).digest().subarray(0, bytes);
}

export function deriveEd25519(kdf: Kdf, material: Material, context: Buffer): KeyObject {
  if (context.length === 0) throw badRequest(`error deriving key: ${MISSING_CONTEXT}`);
  return ed25519FromSeed(derive(kdf, material, context, ED25519_SEED));
}
