/** The kinds of key that a certificate may have, and their encodings. */
import {
  createHash,
  createPrivateKey,
  createPublicKey,
  generateKeyPair,
  type KeyObject,
} from 'node:crypto';
import { promisify } from 'node:util';
import { badRequest } from '../api/error.js';
import { Item, reading } from './der.js';
import type { PemBlock } from './pem.js';

export type KeyType = 'rsa' | 'ec' | 'ed25519';

export interface KeyKind {
  readonly type: KeyType;
  /** Zero for Ed25519. */
  readonly bits: number;
}

const CURVES = new Map([
  [224, 'secp224r1'],
  [256, 'prime256v1'],
  [384, 'secp384r1'],
  [521, 'secp521r1'],
]);
const RSA_SIZES = [2048, 3072, 4096, 8192];
const MIN_RSA_BITS = 2048;

/** Zero bits stand for the type's default. */
export function keyKind(type: string, bits: number): KeyKind {
  if (type === 'ed25519') return { type, bits: 0 };
  if (type === 'ec') {
    if (bits && !CURVES.has(bits)) throw badRequest(`unsupported bit length for EC key: ${bits}`);
    return { type, bits: bits || 256 };
  }
  if (type !== 'rsa') throw badRequest(`unknown key type ${type}`);
  if (bits === 0 || RSA_SIZES.includes(bits)) return { type, bits: bits || MIN_RSA_BITS };
  throw badRequest(
    bits < MIN_RSA_BITS
      ? `RSA keys < 2048 bits are unsafe and not supported: got ${bits}`
      : `unsupported bit length for RSA key: ${bits}`,
  );
}

export function kindOf(key: KeyObject): KeyKind {
  const type = key.asymmetricKeyType;
  const { modulusLength = 0, namedCurve } = key.asymmetricKeyDetails ?? {};
  if (type === 'ed25519') return { type, bits: 0 };
  if (type === 'rsa' && modulusLength <= 16_384) return { type, bits: modulusLength };
  const [bits] = [...CURVES].find(([, name]) => name === namedCurve) ?? [];
  if (type === 'ec' && bits) return { type, bits };
  throw badRequest('the key must be RSA, Ed25519, or EC on P-224, P-256, P-384 or P-521');
}

export function checkStrength(key: KeyObject): void {
  const { type, bits } = kindOf(key);
  if (type === 'rsa' && bits < MIN_RSA_BITS) keyKind(type, bits);
  // With an exponent of 1, anyone can sign.
  if (type === 'rsa' && (key.asymmetricKeyDetails?.publicExponent ?? 0n) < 3n) {
    throw badRequest('the public exponent of an RSA key must be at least 3');
  }
}

const generatePair = promisify(generateKeyPair);

/** An RSA key takes seconds, so a backend asks `newKey` of its sdk, which has a queue. */
export async function generateKey({ type, bits }: KeyKind): Promise<KeyObject> {
  if (type === 'rsa') return (await generatePair('rsa', { modulusLength: bits })).privateKey;
  const pair = await (type === 'ec'
    ? generatePair('ec', { namedCurve: CURVES.get(bits) ?? '' })
    : generatePair('ed25519'));
  return pair.privateKey;
}

/** Of a public key or a private one. */
export function spkiOf(key: KeyObject): Buffer {
  const publicKey = key.type === 'private' ? createPublicKey(key) : key;
  return publicKey.export({ type: 'spki', format: 'der' });
}

export function publicKeyFrom(spki: Buffer): KeyObject {
  return createPublicKey({ key: spki, type: 'spki', format: 'der' });
}

export function keyBitsOf(spki: Buffer): Buffer {
  return Item.read(spki).at(1).content.subarray(1);
}

/** The first method of RFC 5280, 4.2.1.2. It names a key, and nothing is trusted because of it. */
export function keyIdentifierOf(spki: Buffer): Buffer {
  return createHash('sha1').update(keyBitsOf(spki)).digest();
}

const ENCODINGS = {
  rsa: { type: 'pkcs1', label: 'RSA PRIVATE KEY' },
  ec: { type: 'sec1', label: 'EC PRIVATE KEY' },
  ed25519: { type: 'pkcs8', label: 'PRIVATE KEY' },
} as const;

export function exportKey(key: KeyObject, asPkcs8: boolean): PemBlock {
  const { type, label } = ENCODINGS[asPkcs8 ? 'ed25519' : kindOf(key).type];
  return { label, der: key.export({ type, format: 'der' }) };
}

export function importKey({ label, der }: PemBlock): KeyObject {
  const type = Object.values(ENCODINGS).find((encoding) => encoding.label === label)?.type;
  if (!type) throw badRequest(`a PEM block of the type ${label} is not supported`);
  return reading('the private key', () => createPrivateKey({ key: der, type, format: 'der' }));
}
