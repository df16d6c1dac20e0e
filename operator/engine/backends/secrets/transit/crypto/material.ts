/** Makes key material, and turns its stored form into Node's key objects. */
import {
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  generateKeyPair,
  type KeyObject,
  randomBytes,
} from 'node:crypto';
import { promisify } from 'node:util';
import { newKey, type Requester } from '../../../../sdk/costly.js';
import { badRequest } from '../../../../sdk/errors.js';
import { derivedFrom } from '../../../../sdk/storage.js';
import { KEY_TYPES, type KeyTypeName, MIN_HMAC_KEY } from '../key-types.js';
import type { Material } from '../records.js';

const generatePair = promisify(generateKeyPair);

export const ED25519_SEED = 32;

/** What precedes the seed in PKCS #8 (RFC 8410). */
const ED25519_HEADER = Buffer.from('302e020100300506032b657004220420', 'hex');

function randomKey(bytes: number): string {
  return randomBytes(bytes).toString('base64');
}

export async function generateMaterial(
  requester: Requester,
  name: KeyTypeName,
  keySize?: number,
): Promise<Material> {
  const type = KEY_TYPES[name];
  switch (type.family) {
    case 'hmac':
      return { hmacKey: randomKey(keySize ?? MIN_HMAC_KEY) };
    case 'aead':
      return symmetricMaterial(randomBytes(type.bytes));
    case 'ed25519':
      return asymmetricMaterial(ed25519FromSeed(randomBytes(ED25519_SEED)));
    case 'ecdsa':
      return asymmetricMaterial((await generatePair('ec', { namedCurve: type.curve })).privateKey);
    case 'rsa':
      return asymmetricMaterial(await newKey(requester, { type: 'rsa', bits: type.bytes * 8 }));
  }
}

export function symmetricMaterial(secret: Buffer): Material {
  return { hmacKey: randomKey(MIN_HMAC_KEY), secret: secret.toString('base64') };
}

/** Takes a private key or a public one. */
export function asymmetricMaterial(key: KeyObject): Material {
  const hmacKey = randomKey(MIN_HMAC_KEY);
  const isPrivate = key.type === 'private';
  if (key.asymmetricKeyType === 'ed25519') {
    const publicKey = ed25519PublicKey(key);
    const seed = Buffer.from(key.export({ format: 'jwk' }).d ?? '', 'base64url');
    const secret = Buffer.concat([seed, Buffer.from(publicKey, 'base64')]).toString('base64');
    return { hmacKey, publicKey, secret: isPrivate ? secret : undefined };
  }
  const publicKey = isPrivate ? createPublicKey(key) : key;
  return {
    hmacKey,
    publicKey: publicKey.export({ type: 'spki', format: 'pem' }).toString(),
    secret: isPrivate ? key.export({ type: 'pkcs8', format: 'der' }).toString('base64') : undefined,
  };
}

export function fromPkcs8(der: Buffer): KeyObject {
  return createPrivateKey({ key: der, type: 'pkcs8', format: 'der' });
}

export function ed25519FromSeed(seed: Uint8Array): KeyObject {
  return fromPkcs8(Buffer.concat([ED25519_HEADER, seed]));
}

export function ed25519FromPublicKey(base64: string): KeyObject {
  const x = Buffer.from(base64, 'base64').toString('base64url');
  return createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
}

export function ed25519PublicKey(key: KeyObject): string {
  return Buffer.from(key.export({ format: 'jwk' }).x ?? '', 'base64url').toString('base64');
}

function isPem(publicKey: string | undefined): publicKey is `-----${string}` {
  return publicKey?.startsWith('-----') === true;
}

export const secretOf = derivedFrom((material: Material): Buffer => {
  if (material.secret === undefined) throw badRequest('this key version has no private part');
  return Buffer.from(material.secret, 'base64');
});

export const secretKeyOf = derivedFrom((material: Material) => createSecretKey(secretOf(material)));

export const hmacKeyOf = derivedFrom((material: Material) =>
  createSecretKey(material.hmacKey, 'base64'),
);

export const privateKeyOf = derivedFrom((material: Material) =>
  isPem(material.publicKey)
    ? fromPkcs8(secretOf(material))
    : ed25519FromSeed(secretOf(material).subarray(0, ED25519_SEED)),
);

export const publicKeyOf = derivedFrom(({ publicKey = '' }: Material) =>
  isPem(publicKey) ? createPublicKey(publicKey) : ed25519FromPublicKey(publicKey),
);
