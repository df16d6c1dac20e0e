/** Making, reading, rotating and deleting keys. */
import { ApiError } from '../../../../../common/api/error.js';
import { rfc3339 } from '../../../../../common/time.js';
import { listing } from '../../../backend/context.js';
import { badRequest } from '../../../backend/errors.js';
import { field, pageFields } from '../../../backend/fields.js';
import { route } from '../../../backend/route.js';
import { describeKey } from '../describe.js';
import { decodeContext } from '../encoding.js';
import { isKeyTypeName, MIN_HMAC_KEY } from '../key-types.js';
import { addVersion, createKey, deleteKey, mayRotate, requireKey } from '../keyring.js';
import { keys, type KeySettings } from '../records.js';
import { autoRotatePeriod, checkSettings } from '../rules.js';
import { lastUses } from '../usage.js';
import { newKeyFields } from './fields.js';

const listRoute = route({
  pattern: 'keys/',
  summary: 'List the keys.',
  fields: pageFields,
  handlers: { list: async ({ storage }, page) => listing(await storage.children(keys, '', page)) },
});

const keyRoute = route({
  pattern: 'keys/{name}',
  summary: 'Make, read or delete a key. Making one that exists changes nothing.',
  fields: { ...newKeyFields, key_size: field.integer('Bytes in an hmac key: 32 to 512.', 0) },
  handlers: {
    async write(context, input) {
      const { name, type } = input;
      if (!isKeyTypeName(type)) throw badRequest(`unknown key type ${type}`);
      const settings: KeySettings = {
        name,
        type,
        keySize: input.key_size || (type === 'hmac' ? MIN_HMAC_KEY : undefined),
        kdf: input.derived ? 'hkdf_sha256' : undefined,
        convergent: input.convergent_encryption,
        exportable: input.exportable,
        allowPlaintextBackup: input.allow_plaintext_backup,
        autoRotatePeriod: autoRotatePeriod(input.auto_rotate_period),
      };
      checkSettings(settings);
      const existing = await context.storage.get(keys, name);
      if (existing) context.warn(`key ${name} already existed`);
      return describeKey(context.storage, existing ?? (await createKey(context, settings)));
    },

    async read({ storage }, { name, context }) {
      const key = await storage.get(keys, name);
      return key && describeKey(storage, key, decodeContext(context));
    },

    async delete(context, { name }) {
      const refusal = `error deleting policy ${name}: `;
      const absent = `${refusal}could not delete key; not found`;
      const key = await requireKey(context.storage, name, absent);
      if (!key.deletionAllowed) throw badRequest(`${refusal}deletion is not allowed for this key`);
      deleteKey(context, key);
    },
  },
});

const rotateRoute = route({
  pattern: 'keys/{name}/rotate',
  summary: 'Add a new version to a key.',
  fields: { cas: field.integer('Rotate only if this is the latest version.') },
  handlers: {
    async write(context, { name, cas }) {
      const key = await requireKey(context.storage, name, 'key not found');
      if (cas !== undefined && cas !== key.latestVersion) {
        throw new ApiError(409, 'check-and-set parameter did not match the current version');
      }
      if (!mayRotate(key)) throw badRequest(`imported key ${name} does not allow rotation`);
      return describeKey(context.storage, await addVersion(context, key));
    },
  },
});

const usageRoute = route({
  pattern: 'keys/{name}/usage',
  summary: 'Read when each old version last decrypted or verified something.',
  handlers: {
    async read({ storage, now }, { name }) {
      const key = await storage.get(keys, name);
      if (!key) return undefined;
      const uses = await lastUses(storage, key);
      return {
        data: {
          latest_version: key.latestVersion,
          min_decryption_version: key.minDecryptionVersion,
          now: rfc3339(now),
          last_used: Object.fromEntries(uses.map(([number, time]) => [number, rfc3339(time)])),
        },
      };
    },
  },
});

export const keyRoutes = [listRoute, keyRoute, rotateRoute, usageRoute];
