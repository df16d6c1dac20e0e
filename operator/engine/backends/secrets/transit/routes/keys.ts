/** Making, reading and deleting keys. */
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { listRoute } from '../../../../sdk/list-route.js';
import { route } from '../../../../sdk/route.js';
import { describeKey } from '../describe.js';
import { decodeContext } from '../encoding.js';
import { isKeyTypeName, MIN_HMAC_KEY } from '../key-types.js';
import { createKey, deleteKey, requireKey } from '../keyring.js';
import { keys, type KeySettings } from '../records.js';
import { autoRotatePeriod, checkSettings } from '../rules.js';
import { newKeyFields } from './fields.js';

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

export const keyRoutes = [listRoute('keys/', 'List the keys.', keys), keyRoute];
