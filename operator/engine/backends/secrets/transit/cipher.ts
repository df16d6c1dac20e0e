/** Encrypts and decrypts one message with a key of any type that can. */
import { publicEncrypt } from 'node:crypto';
import { decodeBase64 } from '../../../sdk/base64.js';
import type { RequestContext } from '../../../sdk/context.js';
import { type Requester, withRsa } from '../../../sdk/costly.js';
import { badRequest } from '../../../sdk/errors.js';
import type { Storage } from '../../../sdk/storage.js';
import { type Binding, open, seal } from './crypto/aead.js';
import { privateKeyOf, publicKeyOf } from './crypto/material.js';
import { privateRsa } from './crypto/rsa-thread.js';
import { parseVersioned, versioned } from './encoding.js';
import { KEY_TYPES } from './key-types.js';
import { versionOf } from './keyring.js';
import type { Key, Version } from './records.js';
import { versionToRead } from './refusals.js';
import { versionToProduce } from './rules.js';

const oaepHash = 'sha256';
/** Two SHA-256 hashes and two bytes. */
const OAEP_OVERHEAD = 66;

/** Also the `data` of the answer. */
export type Encrypted = { readonly ciphertext: string; readonly key_version: number };

export interface Decrypted {
  readonly plaintext: Buffer;
  readonly version: number;
}

export async function encrypt(
  storage: Storage,
  key: Key,
  askedVersion: number,
  plaintext: Buffer,
  binding: Binding,
): Promise<Encrypted> {
  const type = KEY_TYPES[key.type];
  if (type.family !== 'aead' && type.family !== 'rsa') {
    throw badRequest(`message encryption not supported for key type ${key.type}`);
  }
  const number = versionToProduce(key, askedVersion, 'encryption');
  const version = await versionOf(storage, key, number);
  let sealed: Buffer;
  if (type.family === 'aead') {
    sealed = seal(key, type, version, plaintext, binding);
  } else {
    refuseAssociatedData(key, binding);
    if (plaintext.length > type.bytes - OAEP_OVERHEAD) {
      throw badRequest('failed to RSA encrypt the plaintext: message too long for RSA key size');
    }
    sealed = publicEncrypt({ key: publicKeyOf(version), oaepHash }, plaintext);
  }
  return { ciphertext: versioned(number, sealed.toString('base64')), key_version: number };
}

export async function decrypt(
  context: RequestContext,
  key: Key,
  ciphertext: string,
  binding: Binding,
): Promise<Decrypted> {
  if (ciphertext === '') throw badRequest('missing ciphertext to decrypt');
  const type = KEY_TYPES[key.type];
  if (type.family !== 'aead' && type.family !== 'rsa') {
    throw badRequest(`message decryption not supported for key type ${key.type}`);
  }
  const { version: labelled, body } = parseVersioned(ciphertext, 'ciphertext');
  // The first releases of Vault counted versions from zero.
  const number = labelled === 0 ? 1 : labelled;
  const openWith = (version: Version): Buffer | Promise<Buffer> => {
    const sealed = decodeBase64(body, () => 'invalid ciphertext: could not decode base64');
    if (type.family === 'aead') return open(key, type, version, sealed, binding);
    refuseAssociatedData(key, binding);
    return openRsa(context, version, sealed);
  };
  const version = await versionToRead(context, key, {
    number,
    what: 'ciphertext',
    isAuthentic: async (retired) => Buffer.isBuffer(await openWith(retired)),
  });
  return { plaintext: await openWith(version), version: number };
}

async function openRsa(requester: Requester, version: Version, sealed: Buffer): Promise<Buffer> {
  if (version.secret === undefined) {
    throw badRequest('cannot decrypt ciphertext, key version does not have a private counterpart');
  }
  const options = { key: privateKeyOf(version), oaepHash };
  const plaintext = await withRsa(requester, () => privateRsa('privateDecrypt', options, sealed));
  if (!plaintext) throw badRequest('failed to RSA decrypt the ciphertext: decryption error');
  return plaintext;
}

/** RSA would drop it, and the caller would believe that the message was bound to it. */
function refuseAssociatedData(key: Key, { associatedData }: Binding): void {
  if (associatedData.length > 0) {
    throw badRequest(`associated_data provided for non-AEAD cipher suite ${key.type}`);
  }
}
