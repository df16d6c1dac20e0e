/** The signed messages of RFC 8555, section 6.2. */
import { isUtf8 } from 'node:buffer';
import { createPublicKey, type KeyObject } from 'node:crypto';
import { calculateJwkThumbprint, flattenedVerify } from 'jose';
import { orUndefined } from '../../../../../../common/errors.js';
import {
  isJsonObject,
  type Json,
  type JsonObject,
  parseJson,
} from '../../../../../../common/json.js';
import { malformed, Problem } from './problem.js';
import type { Account } from './records.js';

export const KEY_ALGORITHMS = [
  ...['ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519'],
  ...['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
];
export const MAC_ALGORITHMS = ['HS256', 'HS384', 'HS512'];

/** Room for a CSR with 100 of the longest names. */
const MAX_PART_LENGTH = 65_536;
const MAX_DEPTH = 10;
/** A stranger chooses the key, and with it the cost of checking a signature. */
const RSA = { minBits: 2048, maxBits: 8192, maxExponent: 2n ** 32n };
const CURVES = ['P-256', 'P-384', 'P-521', 'Ed25519'];

/** Nothing in it is verified yet. */
export interface Jws {
  readonly header: JsonObject;
  readonly parts: {
    readonly protected: string;
    readonly payload: string;
    readonly signature: string;
  };
}

export function bytesOf(text: Json | undefined, name: string): Buffer {
  if (typeof text === 'string' && /^[\w-]*$/.test(text)) return Buffer.from(text, 'base64url');
  throw malformed(`${name} must be base64url with no padding`);
}

function objectIn(bytes: Uint8Array, name: string): JsonObject {
  const value =
    isUtf8(bytes) && orUndefined(() => parseJson(Buffer.from(bytes).toString(), MAX_DEPTH));
  if (isJsonObject(value)) return value;
  throw malformed(`${name} must be a JSON object`);
}

export function readJws(body: Json | undefined, algorithms: readonly string[]): Jws {
  if (!isJsonObject(body) || 'header' in body || 'signatures' in body) {
    throw malformed('expected a flattened JWS with one signature and no unprotected header');
  }
  const part = (name: string): string => {
    const text = body[name];
    if (typeof text === 'string' && text.length <= MAX_PART_LENGTH) return text;
    throw malformed(`the JWS needs "${name}", of at most ${MAX_PART_LENGTH} characters`);
  };
  const parts = {
    protected: part('protected'),
    payload: part('payload'),
    signature: part('signature'),
  };
  const header = objectIn(bytesOf(parts.protected, 'the JWS header'), 'the JWS header');
  if ('crit' in header || 'b64' in header) throw malformed('JWS extensions are not supported');
  if (typeof header.alg !== 'string' || !algorithms.includes(header.alg)) {
    const detail = `alg must be one of ${algorithms.join(', ')}`;
    throw new Problem('badSignatureAlgorithm', detail, { algorithms });
  }
  return { header, parts };
}

/** Gives the payload, or undefined for the empty one of a POST-as-GET. */
export async function verifyJws(
  jws: Jws,
  key: KeyObject | Uint8Array,
): Promise<JsonObject | undefined> {
  const { payload } = await flattenedVerify(jws.parts, key).catch(() => {
    throw malformed('the signature of the JWS does not verify');
  });
  return payload.length === 0 ? undefined : objectIn(payload, 'the payload');
}

export interface AccountKey extends Pick<Account, 'jwk' | 'thumbprint'> {
  readonly key: KeyObject;
}

export function keyOf(jwk: Account['jwk']): KeyObject {
  return createPublicKey({ key: jwk, format: 'jwk' });
}

function isAcceptable(key: KeyObject, jwk: Account['jwk']): boolean {
  if (jwk.kty !== 'RSA') return CURVES.includes(jwk.crv ?? '');
  const { modulusLength: bits = 0, publicExponent: e = 0n } = key.asymmetricKeyDetails ?? {};
  return bits >= RSA.minBits && bits <= RSA.maxBits && e > 1n && e % 2n > 0 && e < RSA.maxExponent;
}

/** The JWK is written anew from the key, so one key has one thumbprint however it was spelt. */
export async function readKey(given: Json | undefined): Promise<AccountKey> {
  if (!isJsonObject(given) || 'd' in given) throw malformed('jwk must be a public key');
  try {
    // An exponent that is far too long is not even decoded.
    if (typeof given.e === 'string' && given.e.length > 12) throw new RangeError();
    const key = keyOf(given as Account['jwk']);
    const jwk = key.export({ format: 'jwk' }) as Account['jwk'];
    if (isAcceptable(key, jwk)) return { key, jwk, thumbprint: await calculateJwkThumbprint(jwk) };
  } catch {
    // Reported below.
  }
  const kinds = `${CURVES.join(', ')}, or RSA of ${RSA.minBits} to ${RSA.maxBits} bits`;
  throw new Problem('badPublicKey', `the key must be a valid one of ${kinds}`);
}
