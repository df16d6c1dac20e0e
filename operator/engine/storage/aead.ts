/** AES-256-GCM with a random nonce: the one way in which the engine encrypts what it stores. */
import { createCipheriv, createDecipheriv, type CipherKey } from 'node:crypto';
import { NONCE_BYTES, randomNonce } from './nonce.js';

export const KEY_BYTES = 32;
const TAG_BYTES = 16;

/** Gives nonce, ciphertext and tag, in that order. */
export function encrypt(key: CipherKey, plaintext: Buffer, associated: Buffer): Buffer {
  const nonce = randomNonce();
  const cipher = createCipheriv('aes-256-gcm', key, nonce).setAAD(associated);
  return Buffer.concat([nonce, cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
}

/** Undefined when the key, the bytes or the associated data are not the ones that were used. */
export function decrypt(key: CipherKey, sealed: Buffer, associated: Buffer): Buffer | undefined {
  if (sealed.length < NONCE_BYTES + TAG_BYTES) return undefined;
  try {
    const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(0, NONCE_BYTES));
    decipher.setAAD(associated).setAuthTag(sealed.subarray(-TAG_BYTES));
    const plaintext = decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES));
    decipher.final();
    return plaintext;
  } catch {
    return undefined;
  }
}
