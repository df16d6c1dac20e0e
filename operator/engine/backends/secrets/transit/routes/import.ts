/** Bringing in keys that were made elsewhere. */
import { decodeBase64 } from '../../../../sdk/base64.js';
import type { RequestContext } from '../../../../sdk/context.js';
import { withRsa } from '../../../../sdk/costly.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { privateMaterial, publicMaterial } from '../crypto/foreign.js';
import { oaepHashNamed, unwrapKey } from '../crypto/key-wrap.js';
import { generateMaterial, privateKeyOf } from '../crypto/material.js';
import { canSign, isKeyTypeName, KEY_TYPES, type KeyTypeName } from '../key-types.js';
import { createKey, putVersion, requireKey, versionOf } from '../keyring.js';
import {
  type Key,
  keys,
  type KeySettings,
  type Material,
  SINGLE,
  wrappingKeys,
} from '../records.js';
import { addVersion } from '../rotation.js';
import { autoRotatePeriod, checkSettings } from '../rules.js';
import { newKeyFields } from './fields.js';

const materialFields = {
  ciphertext: field.string('The key, wrapped for wrapping_key, in base64.', ''),
  hash_function: field.string('The OAEP hash: SHA1, SHA224, SHA256, SHA384 or SHA512.', 'SHA256'),
  public_key: field.string('A public key in PEM, in place of a wrapped key.', ''),
};

async function materialIn(
  context: RequestContext,
  type: KeyTypeName,
  { ciphertext, hash_function, public_key }: Input<typeof materialFields>,
): Promise<Material> {
  if (ciphertext === '') {
    if (public_key === '') throw badRequest('one of ciphertext and public_key is required');
    return publicMaterial(type, public_key);
  }
  const hash = oaepHashNamed(hash_function);
  const wrapped = decodeBase64(ciphertext);
  const wrappingKey = await context.storage.get(wrappingKeys, SINGLE);
  if (!wrappingKey) throw badRequest('this mount has no wrapping key yet; read wrapping_key first');
  const key = await withRsa(context, () => unwrapKey(privateKeyOf(wrappingKey), hash, wrapped));
  return privateMaterial(type, key);
}

const wrappingKeyRoute = route({
  pattern: 'wrapping_key',
  summary: 'Read the RSA-4096 public key for which imported keys are wrapped.',
  handlers: {
    async read(context) {
      const { storage } = context;
      let material = await storage.get(wrappingKeys, SINGLE);
      if (!material) {
        material = await generateMaterial(context, 'rsa-4096');
        storage.put(wrappingKeys, SINGLE, material);
      }
      return { data: { public_key: material.publicKey } };
    },
  },
});

const importRoute = route({
  pattern: 'keys/{name}/import',
  summary: 'Make a key from existing material.',
  fields: {
    ...newKeyFields,
    ...materialFields,
    allow_rotation: field.boolean('Allow rotation, after which no version is imported.', false),
  },
  handlers: {
    async write(context, input) {
      const { name, type, allow_rotation: allowRotation } = input;
      if (!isKeyTypeName(type)) throw badRequest(`unknown key type: ${type}`);
      if (input.convergent_encryption) {
        throw badRequest('import cannot be used on keys with convergent encryption enabled');
      }
      if (input.auto_rotate_period > 0 && !allowRotation) {
        throw badRequest('allow_rotation must be set to true if auto-rotation is enabled');
      }
      if (await context.storage.get(keys, name)) {
        throw badRequest(
          'the import path cannot be used with an existing key; use import-version to rotate an existing imported key',
        );
      }
      const material = await materialIn(context, type, input);
      // Vault gives an imported cipher key its older KDF, and the same import must decrypt alike.
      const kdf = KEY_TYPES[type].family === 'aead' ? 'hmac-sha256-counter' : 'hkdf_sha256';
      const settings: KeySettings = {
        name,
        type,
        keySize: type === 'hmac' ? Buffer.byteLength(material.hmacKey, 'base64') : undefined,
        kdf: input.derived ? kdf : undefined,
        convergent: false,
        exportable: input.exportable,
        allowPlaintextBackup: input.allow_plaintext_backup,
        autoRotatePeriod: autoRotatePeriod(input.auto_rotate_period),
        imported: { allowRotation },
      };
      checkSettings(settings);
      await createKey(context, settings, material);
    },
  },
});

/** Gives its private key to a version that has only the public one. */
async function completeVersion(
  { storage }: RequestContext,
  key: Key,
  number: number,
  { secret, publicKey }: Material,
): Promise<void> {
  if (number < key.minDecryptionVersion || number > key.latestVersion) {
    throw badRequest('no such key version');
  }
  if (!canSign(key.type)) throw badRequest('provided type does not support importing key versions');
  const version = await versionOf(storage, key, number);
  if (version.secret !== undefined) {
    throw badRequest('private key imported, key version cannot be updated');
  }
  if (secret === undefined) {
    throw badRequest('cannot add a public key to a key version that already has a public key set');
  }
  if (publicKey !== version.publicKey) {
    throw badRequest(`the private key does not match the public key of version ${number}`);
  }
  await putVersion(storage, key, [number, { ...version, secret }]);
}

const importVersionRoute = route({
  pattern: 'keys/{name}/import_version',
  summary: 'Add a version to an imported key, or give a public key its private half.',
  fields: {
    ...materialFields,
    version: field.integer('The version whose private key this is.', 0),
  },
  handlers: {
    async write(context, input) {
      const { storage } = context;
      const absent = `no key found with name ${input.name}; to import a new key, use the import/ endpoint`;
      const key = await requireKey(storage, input.name, absent);
      if (!key.imported) {
        throw badRequest('the import_version endpoint can only be used with an imported key');
      }
      const material = await materialIn(context, key.type, input);
      const latest = await versionOf(storage, key, key.latestVersion);
      const completesLatest = material.secret !== undefined && latest.secret === undefined;
      if (input.version !== 0 || completesLatest) {
        await completeVersion(context, key, input.version || key.latestVersion, material);
      } else {
        await addVersion(context, key, material);
      }
    },
  },
});

export const importRoutes = [wrappingKeyRoute, importRoute, importVersionRoute];
