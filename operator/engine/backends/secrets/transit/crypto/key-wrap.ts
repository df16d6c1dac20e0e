/**
 * How a key travels to or from another system, as PKCS #11's CKM_RSA_AES_KEY_WRAP: a fresh AES key
 * under RSA-OAEP, followed by the key itself under AES-KWP (RFC 5649) with that AES key.
 */
import {
  createCipheriv,
  createDecipheriv,
  type KeyObject,
  publicEncrypt,
  randomBytes,
} from 'node:crypto';
import { badRequest } from '../../../../sdk/errors.js';
import { privateRsa } from './rsa-thread.js';

const KWP_IV = Buffer.from('a65959a6', 'hex');
const OAEP_HASHES = ['sha1', 'sha224', 'sha256', 'sha384', 'sha512'];

function kwpFor(key: Buffer): string {
  return `id-aes${key.length * 8}-wrap-pad`;
}

export function wrapKwp(key: Buffer, secret: Buffer): Buffer {
  const cipher = createCipheriv(kwpFor(key), key, KWP_IV);
  return Buffer.concat([cipher.update(secret), cipher.final()]);
}

/** Undefined when the key or the data is wrong. */
export function unwrapKwp(key: Buffer, wrapped: Buffer): Buffer | undefined {
  // OpenSSL checks nothing when it is given nothing.
  if (wrapped.length === 0) return undefined;
  try {
    const decipher = createDecipheriv(kwpFor(key), key, KWP_IV);
    return Buffer.concat([decipher.update(wrapped), decipher.final()]);
  } catch {
    return undefined;
  }
}

export function oaepHashNamed(name: string): string {
  if (OAEP_HASHES.includes(name.toLowerCase())) return name.toLowerCase();
  throw badRequest(`unknown hash function: ${name}`);
}

export function wrapKey(publicKey: KeyObject, oaepHash: string, secret: Buffer): Buffer {
  const aesKey = randomBytes(32);
  const header = publicEncrypt({ key: publicKey, oaepHash }, aesKey);
  return Buffer.concat([header, wrapKwp(aesKey, secret)]);
}

export async function unwrapKey(key: KeyObject, oaepHash: string, data: Buffer): Promise<Buffer> {
  const headerBytes = (key.asymmetricKeyDetails?.modulusLength ?? 0) / 8;
  if (data.length <= headerBytes) throw badRequest('provided ciphertext is too short');
  const header = data.subarray(0, headerBytes);
  const aesKey = await privateRsa('privateDecrypt', { key, oaepHash }, header);
  const secret = aesKey && unwrapKwp(aesKey, data.subarray(headerBytes));
  if (secret) return secret;
  throw badRequest(
    "the ciphertext cannot be unwrapped: check hash_function, and that it is for this mount's wrapping key",
  );
}
