/**
 * The `encrypted` source of a KvSecret: `keyturn:v1:` and a compact JWE (RFC 7516) with
 * RSA-OAEP-256 and A256GCM. The protected header names the Kubernetes namespace, and GCM
 * authenticates that header, so a value copied to another namespace cannot be opened there.
 */
import {
  constants,
  createCipheriv,
  createDecipheriv,
  createHash,
  type KeyObject,
  publicEncrypt,
  randomBytes,
} from 'node:crypto';
import { z } from 'zod';

const PREFIX = 'keyturn:v1:';
const ALGORITHMS = { alg: 'RSA-OAEP-256', enc: 'A256GCM' } as const;
const CIPHER = 'aes-256-gcm';
const GCM = { authTagLength: 16 };

const headerSchema = z.strictObject({
  alg: z.literal(ALGORITHMS.alg),
  enc: z.literal(ALGORITHMS.enc),
  kid: z.string(),
  namespace: z.string(),
});

export interface EncryptedValue {
  readonly keyId: string;
  /** Only a claim until `open` has succeeded. */
  readonly namespace: string;
  /** For the holder of the private key to decrypt. */
  readonly wrappedKey: Buffer;
  /** Undefined when any part of the value was altered. */
  open(contentKey: Buffer): Buffer | undefined;
}

export function keyIdOf(publicKey: KeyObject): string {
  const der = publicKey.export({ type: 'spki', format: 'der' });
  return createHash('sha256').update(der).digest('base64url').slice(0, 22);
}

export function encryptValue(publicKey: KeyObject, namespace: string, plaintext: Buffer): string {
  const header = JSON.stringify({ ...ALGORITHMS, kid: keyIdOf(publicKey), namespace });
  const encodedHeader = Buffer.from(header).toString('base64url');
  const contentKey = randomBytes(32);
  const iv = randomBytes(12);
  const cipher = createCipheriv(CIPHER, contentKey, iv, GCM).setAAD(Buffer.from(encodedHeader));
  const ciphertext = Buffer.concat([cipher.update(plaintext), cipher.final()]);
  const wrappedKey = publicEncrypt(
    { key: publicKey, padding: constants.RSA_PKCS1_OAEP_PADDING, oaepHash: 'sha256' },
    contentKey,
  );
  const parts = [wrappedKey, iv, ciphertext, cipher.getAuthTag()];
  return PREFIX + [encodedHeader, ...parts.map((part) => part.toString('base64url'))].join('.');
}

/** Undefined for text that is not in this format. White space is ignored: YAML folds long lines. */
export function parseEncryptedValue(text: string): EncryptedValue | undefined {
  const compact = text.replace(/\s+/g, '');
  const parts = compact.slice(PREFIX.length).split('.');
  if (!compact.startsWith(PREFIX) || parts.length !== 5) return undefined;
  const part = (index: number): Buffer => Buffer.from(parts[index] ?? '', 'base64url');

  const header = attempt(() => headerSchema.parse(JSON.parse(part(0).toString())));
  if (!header) return undefined;
  return {
    keyId: header.kid,
    namespace: header.namespace,
    wrappedKey: part(1),
    open: (contentKey) =>
      attempt(() => {
        const decipher = createDecipheriv(CIPHER, contentKey, part(2), GCM)
          .setAAD(Buffer.from(parts[0] ?? ''))
          .setAuthTag(part(4));
        return Buffer.concat([decipher.update(part(3)), decipher.final()]);
      }),
  };
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
