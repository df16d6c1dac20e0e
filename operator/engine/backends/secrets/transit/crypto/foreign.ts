/** Checks key material that was made elsewhere. No refusal quotes it, or a parser's view of it. */
import { createPublicKey, type KeyObject } from 'node:crypto';
import { badRequest } from '../../../../sdk/errors.js';
import { canSign, KEY_TYPES, type KeyTypeName, MAX_HMAC_KEY, MIN_HMAC_KEY } from '../key-types.js';
import type { Material } from '../records.js';
import { asymmetricMaterial, fromPkcs8, symmetricMaterial } from './material.js';

export const OPENSSL_CURVES = { 'P-256': 'prime256v1', 'P-384': 'secp384r1', 'P-521': 'secp521r1' };

function isOfType(name: KeyTypeName, key: KeyObject): boolean {
  const type = KEY_TYPES[name];
  const { namedCurve, modulusLength } = key.asymmetricKeyDetails ?? {};
  if (type.family === 'ecdsa') return namedCurve === OPENSSL_CURVES[type.curve];
  if (key.asymmetricKeyType !== type.family) return false;
  return type.family !== 'rsa' || modulusLength === type.bytes * 8;
}

/** `parse` gives a private or a public key, or throws. */
export function parsedMaterial(name: KeyTypeName, form: string, parse: () => KeyObject): Material {
  let key: KeyObject;
  try {
    key = parse();
  } catch {
    throw badRequest(`error importing key: expected ${form}`);
  }
  if (!isOfType(name, key)) throw badRequest(`error importing key: it is not of type ${name}`);
  return asymmetricMaterial(key);
}

/** Takes the bare bytes of a symmetric key, or PKCS #8. */
export function privateMaterial(name: KeyTypeName, secret: Buffer): Material {
  if (canSign(name)) return parsedMaterial(name, 'PKCS #8 in DER', () => fromPkcs8(secret));
  const type = KEY_TYPES[name];
  const { length } = secret;
  if (type.family === 'aead' && length === type.bytes) return symmetricMaterial(secret);
  if (type.family === 'hmac' && length >= MIN_HMAC_KEY && length <= MAX_HMAC_KEY) {
    return { hmacKey: secret.toString('base64') };
  }
  throw badRequest(`error importing key: invalid key size ${length} bytes for key type ${name}`);
}

export function publicMaterial(name: KeyTypeName, pem: string): Material {
  if (!canSign(name)) throw badRequest('provided type does not support public_key import');
  return parsedMaterial(name, 'a public key in PEM', () => {
    // Node would quietly take the public half of a private key that was sent in the clear.
    if (pem.includes('PRIVATE KEY')) throw new Error('a private key');
    return createPublicKey(pem);
  });
}
