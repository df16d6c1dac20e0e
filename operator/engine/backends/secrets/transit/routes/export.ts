/** Letting a key's versions out, in the clear or wrapped for another system. */
import type { Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { mapWithPauses } from '../../../../sdk/pauses.js';
import { route } from '../../../../sdk/route.js';
import type { Storage } from '../../../../sdk/storage.js';
import { oaepHashNamed, wrapKey } from '../crypto/key-wrap.js';
import { privateKeyOf, publicKeyOf, secretOf } from '../crypto/material.js';
import { canEncrypt, canSign, KEY_TYPES } from '../key-types.js';
import { type Numbered, requireKey, versionOf, versionsFrom } from '../keyring.js';
import { type Key, keys, type Material } from '../records.js';

const versionField = field.string('A number, or latest. Without it, all that can decrypt.');

const KINDS = ['encryption-key', 'signing-key', 'hmac-key', 'public-key'];

async function chosenVersions(storage: Storage, key: Key, choice?: string): Promise<Numbered[]> {
  if (choice === undefined) return versionsFrom(storage, key, key.minDecryptionVersion);
  if (!/^(latest|v?\d+)$/.test(choice)) throw badRequest('invalid key version');
  const number = choice === 'latest' ? key.latestVersion : Number(choice.replace('v', ''));
  if (number < key.minDecryptionVersion) {
    throw badRequest('version for export is below minimum decryption version');
  }
  if (number > key.latestVersion) throw badRequest('version does not exist or cannot be found');
  return [[number, await versionOf(storage, key, number)]];
}

async function exported(
  key: Key,
  versions: readonly Numbered[],
  encode: (material: Material) => string,
): Promise<Result> {
  const entries = await mapWithPauses(versions, ([at, version]) => [at, encode(version)] as const);
  return { data: { name: key.name, type: key.type, keys: Object.fromEntries(entries) } };
}

function encoderFor(key: Key, kind: string): (material: Material) => string {
  const { family } = KEY_TYPES[key.type];
  // Vault ends only an RSA key's PEM with a line break.
  const finish = (text: string): string => (family === 'rsa' ? text : text.trimEnd());
  if (kind === 'public-key') {
    if (!canSign(key.type)) throw badRequest(`a key of type ${key.type} has no public key`);
    return ({ publicKey = '' }) => finish(publicKey);
  }
  if (!key.exportable) throw badRequest('private key material is not exportable');
  if (kind === 'hmac-key') return ({ hmacKey }) => hmacKey;
  if (kind === 'encryption-key' && !canEncrypt(key.type)) {
    throw badRequest('encryption not supported for the key');
  }
  if (kind === 'signing-key' && !canSign(key.type)) {
    throw badRequest('signing not supported for the key');
  }
  if (family !== 'rsa' && family !== 'ecdsa') return ({ secret = '' }) => secret;
  const type = family === 'rsa' ? 'pkcs1' : 'sec1';
  return (material) => {
    if (material.secret === undefined) return '';
    return finish(privateKeyOf(material).export({ type, format: 'pem' }).toString());
  };
}

const exportRoute = route({
  pattern: ['export/{kind}/{name}', 'export/{kind}/{name}/{version}'],
  summary: 'Read the encryption-key, signing-key, hmac-key or public-key of a key.',
  fields: { version: versionField },
  handlers: {
    async read({ storage }, { kind, name, version }) {
      if (!KINDS.includes(kind)) throw badRequest(`invalid export type: ${kind}`);
      const key = await storage.get(keys, name);
      if (!key) return undefined;
      const encode = encoderFor(key, kind);
      return exported(key, await chosenVersions(storage, key, version), encode);
    },
  },
});

/** The bytes that `import` expects. */
function importable(key: Key, material: Material): Buffer {
  if (key.type === 'hmac') return Buffer.from(material.hmacKey, 'base64');
  if (!canSign(key.type)) return secretOf(material);
  return privateKeyOf(material).export({ type: 'pkcs8', format: 'der' });
}

const wrappedExportRoute = route({
  pattern: ['byok-export/{destination}/{source}', 'byok-export/{destination}/{source}/{version}'],
  summary: 'Read a key wrapped for an RSA key, in the form that import takes.',
  fields: { version: versionField, hash: field.string('The OAEP hash.', 'SHA256') },
  handlers: {
    async read({ storage }, { destination, source, version, hash }) {
      const target = await requireKey(storage, destination, 'no such destination key to export to');
      const key = await requireKey(storage, source, 'no such source key for export');
      if (!key.exportable) throw badRequest('key is not exportable');
      if (KEY_TYPES[target.type].family !== 'rsa') {
        throw badRequest(`the destination must be an RSA key, and is of type ${target.type}`);
      }
      const oaepHash = oaepHashNamed(hash);
      const publicKey = publicKeyOf(await versionOf(storage, target, target.latestVersion));
      return exported(key, await chosenVersions(storage, key, version), (material) =>
        wrapKey(publicKey, oaepHash, importable(key, material)).toString('base64'),
      );
    },
  },
});

export const exportRoutes = [exportRoute, wrappedExportRoute];
