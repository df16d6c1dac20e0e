/** Rebuilds one version's material from its entry in a backup. */
import { createECDH, createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { invert } from '@noble/curves/abstract/modular.js';
import { numberToBytesBE, numberToVarBytesBE } from '@noble/curves/utils.js';
import {
  OPENSSL_CURVES,
  parsedMaterial,
  privateMaterial,
  publicMaterial,
} from '../crypto/foreign.js';
import {
  ED25519_SEED,
  ed25519FromPublicKey,
  ed25519FromSeed,
  ed25519PublicKey,
} from '../crypto/material.js';
import { type EcdsaType, KEY_TYPES, type KeyTypeName } from '../key-types.js';
import type { Material } from '../records.js';
import type { Entry } from './schema.js';

function base64url(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString('base64url');
}

function rsaJwk(parts: Readonly<Record<string, bigint>>): Record<string, string> {
  const encoded = Object.entries(parts).map(
    ([name, value]) => [name, base64url(numberToVarBytesBE(value))] as const,
  );
  return { kty: 'RSA', ...Object.fromEntries(encoded) };
}

function rsaKey({ rsa_key: secret, rsa_public_key: publicPart }: Entry): KeyObject {
  if (!secret) {
    if (!publicPart) throw new Error('no key');
    return createPublicKey({ key: rsaJwk({ n: publicPart.N, e: publicPart.E }), format: 'jwk' });
  }
  const { N: n, E: e, D: d } = secret;
  const [p, q] = secret.Primes;
  const [dp, dq] = [d % (p - 1n), d % (q - 1n)];
  if (p * q !== n || (dp * e) % (p - 1n) !== 1n || (dq * e) % (q - 1n) !== 1n) {
    throw new Error('the parts do not belong together');
  }
  const key = rsaJwk({ n, e, d, p, q, dp, dq, qi: invert(q, p) });
  return createPrivateKey({ key, format: 'jwk' });
}

/** The public point is computed, not trusted. */
function ecdsaKey({ curve, bytes }: EcdsaType, scalar: bigint): KeyObject {
  const secret = numberToBytesBE(scalar, bytes);
  const pair = createECDH(OPENSSL_CURVES[curve]);
  pair.setPrivateKey(secret);
  const point = pair.getPublicKey().subarray(1);
  const [x, y] = [base64url(point.subarray(0, bytes)), base64url(point.subarray(bytes))];
  const key = { kty: 'EC', crv: curve, x, y, d: base64url(secret) };
  return createPrivateKey({ key, format: 'jwk' });
}

function ed25519Key(secret: Buffer, publicKey: string): KeyObject {
  if (secret.length === 0) return ed25519FromPublicKey(publicKey);
  const key = ed25519FromSeed(secret.subarray(0, ED25519_SEED));
  if (ed25519PublicKey(key) !== secret.subarray(ED25519_SEED).toString('base64')) {
    throw new Error('the halves do not belong together');
  }
  return key;
}

function mainMaterial(name: KeyTypeName, entry: Entry): Material {
  const type = KEY_TYPES[name];
  const secret = Buffer.from(entry.key ?? '', 'base64');
  const { ec_d: scalar } = entry;
  const publicKey = entry.public_key ?? '';
  const whole = `a whole ${name} key`;
  switch (type.family) {
    case 'aead':
    case 'hmac':
      return privateMaterial(name, secret);
    case 'ed25519':
      return parsedMaterial(name, whole, () => ed25519Key(secret, publicKey));
    case 'rsa':
      return parsedMaterial(name, whole, () => rsaKey(entry));
    case 'ecdsa':
      if (!scalar) return publicMaterial(name, publicKey);
      return parsedMaterial(name, whole, () => ecdsaKey(type, scalar));
  }
}

/** A version from before Vault had HMAC keys gets a new one. */
export function materialFrom(name: KeyTypeName, entry: Entry): Material {
  const material = mainMaterial(name, entry);
  return name !== 'hmac' && entry.hmac_key ? { ...material, hmacKey: entry.hmac_key } : material;
}
