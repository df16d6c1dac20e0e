/**
 * The `encrypted` source of a KvSecret: `keyturn:v1:` and a compact JWE (RFC 7516) with
 * RSA-OAEP-256 and A256GCM. The protected header names the Kubernetes namespace, and GCM
 * authenticates that header, so a value copied to another namespace cannot be opened there.
 */
import { createDecipheriv, createHash, type KeyObject } from 'node:crypto';
import { CompactEncrypt, decodeProtectedHeader } from 'jose';
import { z } from 'zod';
import { orUndefined } from '../common/errors.js';

const PREFIX = 'keyturn:v1:';
const ALGORITHMS = { alg: 'RSA-OAEP-256', enc: 'A256GCM' } as const;

const headerSchema = z.strictObject({
  alg: z.literal(ALGORITHMS.alg),
  enc: z.literal(ALGORITHMS.enc),
  kid: z.string(),
  namespace: z.string(),
});

export interface EncryptedValue {
  readonly keyId: string;
  /** Not to be trusted until `open` has succeeded. */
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

export async function encryptValue(
  publicKey: KeyObject,
  namespace: string,
  plaintext: Buffer,
): Promise<string> {
  const header = { ...ALGORITHMS, kid: keyIdOf(publicKey), namespace };
  return (
    PREFIX + (await new CompactEncrypt(plaintext).setProtectedHeader(header).encrypt(publicKey))
  );
}

/** Undefined for text that is not in this format. White space is ignored: YAML folds long lines. */
export function parseEncryptedValue(text: string): EncryptedValue | undefined {
  const compact = text.replace(/\s+/g, '');
  const jwe = compact.slice(PREFIX.length);
  const parts = jwe.split('.');
  if (!compact.startsWith(PREFIX) || parts.length !== 5) return undefined;
  const part = (index: number): Buffer => Buffer.from(parts[index] ?? '', 'base64url');

  const header = orUndefined(() => headerSchema.parse(decodeProtectedHeader(jwe)));
  if (!header) return undefined;
  return {
    keyId: header.kid,
    namespace: header.namespace,
    wrappedKey: part(1),
    // jose decrypts only with the private key in hand, and that never leaves the engine.
    open: (contentKey) =>
      orUndefined(() => {
        const decipher = createDecipheriv('aes-256-gcm', contentKey, part(2), { authTagLength: 16 })
          .setAAD(Buffer.from(parts[0] ?? ''))
          .setAuthTag(part(4));
        return Buffer.concat([decipher.update(part(3)), decipher.final()]);
      }),
  };
}
