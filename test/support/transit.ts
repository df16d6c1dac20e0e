/** What a client of transit does on its own side. */
import { createCipheriv, type KeyObject, publicEncrypt, randomBytes } from 'node:crypto';

export const base64 = (data: string | Uint8Array): string => Buffer.from(data).toString('base64');

export const CIPHERS = ['aes128-gcm96', 'aes256-gcm96', 'chacha20-poly1305'];
export const CURVES = ['ecdsa-p256', 'ecdsa-p384', 'ecdsa-p521'];
export const RSA_SIZES = ['rsa-2048', 'rsa-3072', 'rsa-4096'];
export const KEY_TYPES = [...CIPHERS, 'ed25519', ...CURVES, ...RSA_SIZES, 'hmac'];
export const HASHES = [
  'sha1',
  ...['sha2', 'sha3'].flatMap((family) => [224, 256, 384, 512].map((bits) => `${family}-${bits}`)),
];

export const PORTABLE = { exportable: true, allow_plaintext_backup: true };

/** The `ciphertext` for `import`. */
export function wrapForImport(
  wrappingKey: string,
  secret: Buffer | KeyObject,
  oaepHash = 'sha256',
): string {
  const bytes = Buffer.isBuffer(secret) ? secret : secret.export({ type: 'pkcs8', format: 'der' });
  const aesKey = randomBytes(32);
  const kwp = createCipheriv('id-aes256-wrap-pad', aesKey, Buffer.from('a65959a6', 'hex'));
  const header = publicEncrypt({ key: wrappingKey, oaepHash }, aesKey);
  return base64(Buffer.concat([header, kwp.update(bytes), kwp.final()]));
}
