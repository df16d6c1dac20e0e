import { constants, type KeyObject, publicDecrypt, randomBytes } from 'node:crypto';
import { badRequest } from '../../../../sdk/errors.js';
import type { Hash } from '../../../../sdk/hashes.js';
import type { RsaType } from '../key-types.js';
import { digestInfo, encodePss, longestSalt, matchesPss } from './rsa-encoding.js';
import { privateRsa } from './rsa-thread.js';
import { type SignatureOptions, signMessage, verifyMessage } from './signer.js';

const { RSA_NO_PADDING, RSA_PKCS1_PADDING, RSA_PKCS1_PSS_PADDING, RSA_PSS_SALTLEN_AUTO } =
  constants;

interface Pss {
  readonly hash: Hash;
  /** Undefined for the longest when signing, and for any when verifying. */
  readonly saltLength: number | undefined;
}

/** Undefined for PKCS #1 v1.5. */
function pssOf(type: RsaType, { algorithm, hash, saltLength }: SignatureOptions): Pss | undefined {
  if (algorithm === 'pkcs1v15') return undefined;
  if (algorithm !== 'pss' || !hash) {
    throw badRequest(`unsupported rsa signature algorithm ${algorithm}`);
  }
  if (saltLength === 'auto') return { hash, saltLength: undefined };
  if (saltLength === 'hash') return { hash, saltLength: hash.bytes };
  if (saltLength > longestSalt(hash, type.bytes)) {
    throw badRequest(`requested salt length ${saltLength} is invalid`);
  }
  return { hash, saltLength };
}

export async function signRsa(
  type: RsaType,
  key: KeyObject,
  input: Buffer,
  options: SignatureOptions,
): Promise<Buffer> {
  const { hash, prehashed } = options;
  const pss = pssOf(type, options);
  const saltLength = pss ? (pss.saltLength ?? longestSalt(pss.hash, type.bytes)) : 0;
  if (hash && !prehashed) {
    const padding = pss ? RSA_PKCS1_PSS_PADDING : RSA_PKCS1_PADDING;
    return signMessage(hash.name, input, { key, padding, saltLength });
  }

  if (hash && input.length !== hash.bytes) {
    throw badRequest(`prehashed input must be a digest of ${hash.bytes} bytes`);
  }
  let encoded = input;
  if (pss) encoded = encodePss(pss.hash, input, randomBytes(saltLength), type.bytes);
  else if (hash) encoded = digestInfo(hash, input);
  const padding = pss ? RSA_NO_PADDING : RSA_PKCS1_PADDING;
  const signature = await privateRsa('privateEncrypt', { key, padding }, encoded);
  if (!signature) throw badRequest('message too long for RSA key size');
  return signature;
}

export async function verifyRsa(
  type: RsaType,
  key: KeyObject,
  { input, signature }: { readonly input: Buffer; readonly signature: Buffer },
  options: SignatureOptions,
): Promise<boolean> {
  const { hash, prehashed } = options;
  const pss = pssOf(type, options);
  // OpenSSL would also take it without its leading zeros, as a second valid signature.
  if (signature.length !== type.bytes) return false;
  if (hash && !prehashed) {
    const padding = pss ? RSA_PKCS1_PSS_PADDING : RSA_PKCS1_PADDING;
    const saltLength = pss?.saltLength ?? RSA_PSS_SALTLEN_AUTO;
    return verifyMessage(hash.name, input, { key, padding, saltLength }, signature);
  }

  if (hash && input.length !== hash.bytes) return false;
  let encoded: Buffer;
  try {
    encoded = publicDecrypt({ key, padding: pss ? RSA_NO_PADDING : RSA_PKCS1_PADDING }, signature);
  } catch {
    return false;
  }
  if (pss) return matchesPss(pss.hash, input, encoded, pss.saltLength);
  return encoded.equals(hash ? digestInfo(hash, input) : input);
}
