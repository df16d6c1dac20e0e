/** Symmetric encryption. A sealed message is the nonce, the ciphertext and the tag. */
import { type CipherGCMTypes, createCipheriv, createDecipheriv, createHmac } from 'node:crypto';
import { badRequest } from '../../../../sdk/errors.js';
import { NONCE_BYTES, randomNonce } from '../../../../sdk/storage.js';
import type { AeadType } from '../key-types.js';
import type { Key, Material } from '../records.js';
import { derive } from './derive.js';
import { secretKeyOf } from './material.js';

export const NONCE = NONCE_BYTES;
export const TAG = 16;
const NONCE_KEY = 32;
const OPTIONS = { authTagLength: TAG };

/** What a message is bound to, beside its key. Either may be empty. */
export interface Binding {
  readonly context: Buffer;
  readonly associatedData: Buffer;
}

export function seal(
  key: Key,
  type: AeadType,
  material: Material,
  plaintext: Buffer,
  { context, associatedData }: Binding,
): Buffer {
  const derived =
    key.kdf && derive(key.kdf, material, context, type.bytes + (key.convergent ? NONCE_KEY : 0));
  // A convergent nonce is keyed, so that it does not let a reader test guesses at the plaintext.
  const nonce =
    derived && key.convergent
      ? createHmac('sha256', derived.subarray(type.bytes))
          .update(plaintext)
          .digest()
          .subarray(0, NONCE)
      : randomNonce();
  const secret = derived?.subarray(0, type.bytes) ?? secretKeyOf(material);
  // ChaCha20-Poly1305 is driven exactly as GCM is.
  const cipher = createCipheriv(type.cipher as CipherGCMTypes, secret, nonce, OPTIONS);
  if (associatedData.length > 0) cipher.setAAD(associatedData);
  return Buffer.concat([nonce, cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
}

export function open(
  key: Key,
  type: AeadType,
  material: Material,
  sealed: Buffer,
  { context, associatedData }: Binding,
): Buffer {
  const secret = key.kdf ? derive(key.kdf, material, context, type.bytes) : secretKeyOf(material);
  if (sealed.length < NONCE) throw badRequest('invalid ciphertext length');
  if (sealed.length < NONCE + TAG) throw forged(type);
  const nonce = sealed.subarray(0, NONCE);
  const decipher = createDecipheriv(type.cipher as CipherGCMTypes, secret, nonce, OPTIONS);
  decipher.setAuthTag(sealed.subarray(-TAG));
  if (associatedData.length > 0) decipher.setAAD(associatedData);
  const plaintext = decipher.update(sealed.subarray(NONCE, -TAG));
  try {
    decipher.final();
  } catch {
    throw forged(type);
  }
  return plaintext;
}

function forged({ cipher }: AeadType): Error {
  const source = cipher === 'chacha20-poly1305' ? 'chacha20poly1305' : 'cipher';
  return badRequest(`${source}: message authentication failed`);
}
