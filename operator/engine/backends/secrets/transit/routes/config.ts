/** Changing what a key, or the whole mount, allows. */
import { isDeepStrictEqual } from 'node:util';
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { describeKey } from '../describe.js';
import { announce, mayRotate, requireKey, saveKey, trimVersions } from '../keyring.js';
import { type Key, settings, SINGLE } from '../records.js';
import { autoRotatePeriod, checkMinimums, checkTrim } from '../rules.js';
import { requireQuiet } from '../usage.js';
import { newKeyFields } from './fields.js';

const configRoute = route({
  pattern: 'keys/{name}/config',
  summary: 'Change the settings of a key. Those that are left out stay.',
  fields: {
    min_decryption_version: field.integer('The oldest version that may decrypt and verify.'),
    quiet_period: field.duration('Refuse to retire a version that was used this recently.'),
    min_encryption_version: field.integer('The oldest version that may encrypt and sign.'),
    deletion_allowed: field.boolean('Allow the key to be deleted.'),
    exportable: newKeyFields.exportable,
    allow_plaintext_backup: newKeyFields.allow_plaintext_backup,
    auto_rotate_period: { ...newKeyFields.auto_rotate_period, fallback: undefined },
  },
  handlers: {
    async write(context, input) {
      const { name, auto_rotate_period: period, quiet_period: quietPeriod } = input;
      const absent = `no existing key named ${name} could be found`;
      const before = await requireKey(context.storage, name, absent);
      if (input.min_decryption_version === 0) {
        context.warn('key versions start at 1, so min_decryption_version is set to 1');
      }
      const key: Key = {
        ...before,
        minDecryptionVersion: (input.min_decryption_version ?? before.minDecryptionVersion) || 1,
        minEncryptionVersion: input.min_encryption_version ?? before.minEncryptionVersion,
        deletionAllowed: input.deletion_allowed ?? before.deletionAllowed,
        exportable: before.exportable || input.exportable,
        allowPlaintextBackup: before.allowPlaintextBackup || input.allow_plaintext_backup,
        autoRotatePeriod: period === undefined ? before.autoRotatePeriod : autoRotatePeriod(period),
      };
      checkMinimums(key);
      if (period && !mayRotate(key)) {
        context.warn(`imported key ${name} does not allow rotation, so it will not be rotated`);
      }
      if (quietPeriod !== undefined && key.minDecryptionVersion > before.minDecryptionVersion) {
        await requireQuiet(context, before, key.minDecryptionVersion, quietPeriod);
      }
      if (!isDeepStrictEqual(key, before)) {
        announce(context, 'config', 'config', saveKey(context, before, key));
      }
      return describeKey(context.storage, key);
    },
  },
});

const trimRoute = route({
  pattern: 'keys/{name}/trim',
  summary: 'Destroy the oldest versions of a key, for good.',
  fields: { min_available_version: field.integer('The oldest version to keep.') },
  handlers: {
    async write(context, { name, min_available_version: first }) {
      const before = await requireKey(context.storage, name, 'invalid key name');
      if (first === undefined) throw badRequest('missing min_available_version');
      checkTrim(before, first);
      const key = { ...before, minAvailableVersion: first };
      if (first !== before.minAvailableVersion) {
        await trimVersions(context.storage, before, first);
        announce(context, 'config', 'trim', saveKey(context, before, key));
      }
      return describeKey(context.storage, key);
    },
  },
});

const mountRoute = route({
  pattern: 'config/keys',
  summary: 'Read or change the settings for all keys.',
  fields: { disable_upsert: field.boolean('Never make a key in order to encrypt.', false) },
  handlers: {
    async read({ storage }) {
      const stored = await storage.get(settings, SINGLE);
      return { data: { disable_upsert: stored?.disableUpsert ?? false } };
    },
    write({ storage }, { disable_upsert }) {
      storage.put(settings, SINGLE, { disableUpsert: disable_upsert });
      return { data: { disable_upsert } };
    },
  },
});

export const configRoutes = [configRoute, trimRoute, mountRoute];
