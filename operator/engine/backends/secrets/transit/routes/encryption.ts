/** Encrypt, decrypt, rewrap and data keys. */
import { randomBytes } from 'node:crypto';
import type { Json, JsonObject } from '../../../../../../common/json.js';
import { decodeBase64 } from '../../../../sdk/base64.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { type Field, field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { batchField, batchItems, runBatch, textIn, versionIn } from '../batch.js';
import { rewrapInBulk } from '../bulk-rewrap.js';
import { decrypt, encrypt } from '../cipher.js';
import type { Binding } from '../crypto/aead.js';
import { decodeContext } from '../encoding.js';
import { DEFAULT_KEY_TYPE, isKeyTypeName, KEY_TYPES } from '../key-types.js';
import { createKey, requireKey } from '../keyring.js';
import { type Key, keys, settings, SINGLE } from '../records.js';
import { noteUse } from '../usage.js';
import { contextField, keyVersionField } from './fields.js';

const NOT_FOUND = 'encryption key not found';
const NOTHING = Buffer.alloc(0);

/** Declared so that asking for PKCS #1 v1.5, whose decryption is an oracle, is not ignored. */
const paddingField: Field<'oaep'> = {
  ...field.string('The RSA padding. Only oaep is supported.'),
  fallback: undefined,
  coerce: (value) => {
    if (value !== 'oaep' && value !== '') throw new Error('only oaep is supported');
    return 'oaep';
  },
};

const bindingFields = {
  context: contextField,
  associated_data: field.string('Base64 data that is authenticated but not encrypted.'),
};

const partialFailureField = field.integer(
  'The status for a batch in which some items fail and others do not.',
  400,
);

function bytesIn(item: JsonObject, name: string): Buffer {
  return item[name] === undefined ? NOTHING : decodeBase64(textIn(item, name));
}

function bindingIn(item: JsonObject): Binding {
  return { context: bytesIn(item, 'context'), associatedData: bytesIn(item, 'associated_data') };
}

function hasContext(item: JsonObject | undefined): boolean {
  return (item?.context ?? '') !== '';
}

function itemsOf(batch: readonly Json[] | undefined): readonly JsonObject[] | undefined {
  const items = batch && batchItems(batch);
  if (items?.some((item) => hasContext(item) !== hasContext(items[0]))) {
    throw badRequest('context should be set either in all the request blocks or in none');
  }
  return items;
}

function batchResult(results: readonly JsonObject[], partialStatus: number): Result {
  if (partialStatus < 200 || partialStatus > 599) {
    throw badRequest('partial_failure_response_code must be an HTTP status from 200 to 599');
  }
  const failures = results.filter((result) => result.error !== undefined).length;
  const failedStatus = failures === results.length ? 400 : partialStatus;
  return { data: { batch_results: results }, status: failures === 0 ? 200 : failedStatus };
}

interface UpsertInput {
  readonly name: string;
  readonly type: string;
  readonly convergent_encryption: boolean;
}

async function upsert(
  context: RequestContext,
  { name, type, convergent_encryption: convergent }: UpsertInput,
  derived: boolean,
): Promise<Key> {
  if ((await context.storage.get(settings, SINGLE))?.disableUpsert) throw badRequest(NOT_FOUND);
  if (convergent && !derived) {
    throw badRequest(
      'convergent encryption requires derivation to be enabled, so context is required',
    );
  }
  if (!isKeyTypeName(type)) throw badRequest(`unknown key type ${type}`);
  if (KEY_TYPES[type].family !== 'aead') {
    throw badRequest(`key type ${type} not supported for this operation`);
  }
  return createKey(context, {
    name,
    type,
    kdf: derived ? 'hkdf_sha256' : undefined,
    convergent,
    exportable: false,
    allowPlaintextBackup: false,
    autoRotatePeriod: 0,
  });
}

const encryptRoute = route({
  pattern: 'encrypt/{name}',
  summary: 'Encrypt data. With the create capability, this makes a key that does not exist.',
  fields: {
    plaintext: field.string('The data, in base64.'),
    ...bindingFields,
    key_version: keyVersionField,
    padding_scheme: paddingField,
    batch_input: batchField,
    partial_failure_response_code: partialFailureField,
    type: field.string('The type of a key that this request makes.', DEFAULT_KEY_TYPE),
    convergent_encryption: field.boolean('Make that key convergent.', false),
  },
  exists: async ({ storage }, { name }) => (await storage.get(keys, name)) !== undefined,
  handlers: {
    async write(context, input) {
      const { storage, data } = context;
      const items = itemsOf(input.batch_input);
      const key =
        (await storage.get(keys, input.name)) ??
        (await upsert(context, input, hasContext(items?.[0] ?? data)));
      const work = async (item: JsonObject): Promise<JsonObject> => {
        if (item.plaintext === undefined) throw badRequest('missing plaintext to encrypt');
        const asked = versionIn(item);
        const result = await encrypt(
          storage,
          key,
          asked,
          bytesIn(item, 'plaintext'),
          bindingIn(item),
        );
        // A search on a convergent key encrypts with every version, and stores nothing.
        if (asked !== 0 && !key.convergent) await noteUse(context, key, asked);
        return result;
      };
      if (!items) return { data: await work(data) };
      return batchResult(await runBatch(items, {}, work), input.partial_failure_response_code);
    },
  },
});

const ciphertextField = field.string('What encrypt gave.');

const decryptRoute = route({
  pattern: 'decrypt/{name}',
  summary: 'Decrypt data.',
  fields: {
    ciphertext: ciphertextField,
    ...bindingFields,
    padding_scheme: paddingField,
    batch_input: batchField,
    partial_failure_response_code: partialFailureField,
  },
  handlers: {
    async write(context, input) {
      const { storage, data } = context;
      const items = itemsOf(input.batch_input);
      const key = await requireKey(storage, input.name, NOT_FOUND);
      const work = async (item: JsonObject): Promise<JsonObject> => {
        const opened = await decrypt(context, key, textIn(item, 'ciphertext'), bindingIn(item));
        await noteUse(context, key, opened.version);
        return { plaintext: opened.plaintext.toString('base64') };
      };
      if (!items) return { data: await work(data) };
      const results = await runBatch(items, { plaintext: '' }, work);
      return batchResult(results, input.partial_failure_response_code);
    },
  },
});

const rewrapRoute = route({
  pattern: 'rewrap/{name}',
  summary: 'Encrypt a ciphertext again with a newer version, without showing its plaintext.',
  fields: {
    ciphertext: ciphertextField,
    ...bindingFields,
    key_version: keyVersionField,
    decrypt_padding_scheme: paddingField,
    encrypt_padding_scheme: paddingField,
    batch_input: batchField,
  },
  handlers: {
    async write(context, input) {
      const { storage, data } = context;
      const items = itemsOf(input.batch_input);
      const key = await requireKey(storage, input.name, NOT_FOUND);
      const work = async (item: JsonObject): Promise<JsonObject> => {
        const binding = bindingIn(item);
        const { plaintext } = await decrypt(context, key, textIn(item, 'ciphertext'), binding);
        return encrypt(storage, key, versionIn(item), plaintext, binding);
      };
      if (!items) return { data: await work(data) };
      const done = await rewrapInBulk(context, key, items);
      const results = await runBatch(items, {}, (item, index) => done[index] ?? work(item));
      return { data: { batch_results: results } };
    },
  },
});

const dataKeyRoute = route({
  pattern: 'datakey/{form}/{name}',
  summary: 'Make a random key and encrypt it. The form `plaintext` also shows it; `wrapped` not.',
  fields: {
    bits: field.integer('128, 256 or 512.', 256),
    ...bindingFields,
    key_version: keyVersionField,
    padding_scheme: paddingField,
  },
  handlers: {
    async write(request, { form, name, bits, context, key_version }) {
      const { storage, data } = request;
      if (form !== 'plaintext' && form !== 'wrapped') {
        throw badRequest("Invalid path, must be 'plaintext' or 'wrapped'");
      }
      const binding = {
        context: decodeContext(context),
        associatedData: bytesIn(data, 'associated_data'),
      };
      const key = await requireKey(storage, name, NOT_FOUND);
      if (![128, 256, 512].includes(bits)) throw badRequest('invalid bit length');
      const dataKey = randomBytes(bits / 8);
      const wrapped = await encrypt(storage, key, key_version, dataKey, binding);
      await noteUse(request, key, wrapped.key_version);
      const plaintext = form === 'plaintext' ? dataKey.toString('base64') : undefined;
      return { data: { ...wrapped, plaintext } };
    },
  },
});

export const encryptionRoutes = [encryptRoute, decryptRoute, rewrapRoute, dataKeyRoute];
