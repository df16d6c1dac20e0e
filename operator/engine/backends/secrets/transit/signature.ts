/** Signs and verifies one message with a key of any type that can. */
import { decodeBase64 } from '../../../sdk/base64.js';
import { badRequest } from '../../../sdk/errors.js';
import { deriveEd25519 } from './crypto/derive.js';
import { signEcdsa, verifyEcdsa } from './crypto/ecdsa-signature.js';
import { ed25519PublicKey, privateKeyOf, publicKeyOf } from './crypto/material.js';
import { signRsa, verifyRsa } from './crypto/rsa-signature.js';
import { type SignatureOptions, signMessage, verifyMessage } from './crypto/signer.js';
import { KEY_TYPES } from './key-types.js';
import type { Key, Material } from './records.js';

export interface Message {
  readonly input: Buffer;
  readonly context: Buffer;
}

export interface Signed {
  /** Encoded as the marshaling asks, without the version. */
  readonly signature: string;
  /** Only for a derived key. */
  readonly publicKey?: string;
}

export async function sign(
  key: Key,
  material: Material,
  { input, context }: Message,
  options: SignatureOptions,
): Promise<Signed> {
  if (material.secret === undefined) {
    throw badRequest('requested version for signing does not contain a private part');
  }
  const type = KEY_TYPES[key.type];
  const privateKey = key.kdf ? deriveEd25519(key.kdf, material, context) : privateKeyOf(material);
  let bytes: Buffer;
  if (type.family === 'rsa') bytes = await signRsa(type, privateKey, input, options);
  else if (type.family === 'ecdsa') bytes = await signEcdsa(type, privateKey, input, options);
  else bytes = await signMessage(null, input, privateKey);
  return {
    signature: bytes.toString(options.marshaling === 'jws' ? 'base64url' : 'base64'),
    publicKey: key.kdf && ed25519PublicKey(privateKey),
  };
}

export function verify(
  key: Key,
  material: Material,
  { input, context, signature: encoded }: Message & { readonly signature: string },
  options: SignatureOptions,
): Promise<boolean> {
  const signature = decodeSignature(encoded, options);
  const type = KEY_TYPES[key.type];
  const verifier = key.kdf ? deriveEd25519(key.kdf, material, context) : publicKeyOf(material);
  if (type.family === 'rsa') return verifyRsa(type, verifier, { input, signature }, options);
  if (type.family === 'ecdsa') return verifyEcdsa(type, verifier, { input, signature }, options);
  return verifyMessage(null, input, verifier, signature);
}

function decodeSignature(text: string, { marshaling }: SignatureOptions): Buffer {
  const invalid = 'invalid base64 signature value';
  if (marshaling === 'asn1') return decodeBase64(text, () => invalid);
  if (/[^\w-]/.test(text) || text.length % 4 === 1) throw badRequest(invalid);
  return Buffer.from(text, 'base64url');
}
