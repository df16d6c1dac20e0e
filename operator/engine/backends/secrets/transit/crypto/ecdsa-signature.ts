/** ECDSA. Node signs only what it hashes itself, so a ready-made digest goes to the noble library. */
import type { KeyObject } from 'node:crypto';
import { DER } from '@noble/curves/abstract/weierstrass.js';
import { p256, p384, p521 } from '@noble/curves/nist.js';
import { badRequest } from '../../../../sdk/errors.js';
import type { EcdsaType } from '../key-types.js';
import { type SignatureOptions, signMessage, verifyMessage } from './signer.js';

const CURVES = { 'P-256': p256, 'P-384': p384, 'P-521': p521 };

const FORMS = {
  asn1: { dsaEncoding: 'der', format: 'der' },
  jws: { dsaEncoding: 'ieee-p1363', format: 'compact' },
} as const;

const UNCOMPRESSED_POINT = Buffer.of(4);

export async function signEcdsa(
  type: EcdsaType,
  key: KeyObject,
  input: Buffer,
  { hash, prehashed, marshaling }: SignatureOptions,
): Promise<Buffer> {
  const { dsaEncoding, format } = FORMS[marshaling];
  if (hash && !prehashed) return signMessage(hash.name, input, { key, dsaEncoding });

  if (input.length === 0) throw badRequest('ecdsa: hash cannot be empty');
  const secret = Buffer.from(key.export({ format: 'jwk' }).d ?? '', 'base64url');
  const options = { prehash: false, extraEntropy: true, format };
  return Buffer.from(CURVES[type.curve].sign(input.subarray(0, type.bytes), secret, options));
}

export async function verifyEcdsa(
  type: EcdsaType,
  key: KeyObject,
  { input, signature }: { readonly input: Buffer; readonly signature: Buffer },
  { hash, prehashed, marshaling }: SignatureOptions,
): Promise<boolean> {
  const { dsaEncoding, format } = FORMS[marshaling];
  if (marshaling === 'jws' && signature.length !== 2 * type.bytes) return false;
  if (marshaling === 'asn1' && !isDer(signature)) throw badRequest('supplied signature is invalid');
  if (hash && !prehashed) return verifyMessage(hash.name, input, { key, dsaEncoding }, signature);

  // Anyone can make a signature for a digest of zero.
  if (input.length === 0) return false;
  const { x = '', y = '' } = key.export({ format: 'jwk' });
  const point = [UNCOMPRESSED_POINT, Buffer.from(x, 'base64url'), Buffer.from(y, 'base64url')];
  const digest = input.subarray(0, type.bytes);
  const options = { prehash: false, lowS: false, format };
  return CURVES[type.curve].verify(signature, digest, Buffer.concat(point), options);
}

function isDer(signature: Buffer): boolean {
  try {
    DER.toSig(signature);
    return true;
  } catch {
    return false;
  }
}
