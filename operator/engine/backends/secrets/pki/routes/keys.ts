/** `keys/*` and `key/*`. A key leaves the mount only in the answer to the request that makes it. */
import type { KeyObject } from 'node:crypto';
import type { JsonObject } from '../../../../../../common/json.js';
import {
  exportKey,
  importKey,
  keyIdentifierOf,
  keyKind,
} from '../../../../../../common/x509/keys.js';
import { onePemBlock, toPem } from '../../../../../../common/x509/pem.js';
import type { RequestContext } from '../../../../sdk/context.js';
import { newKey } from '../../../../sdk/costly.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, pageFields } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { withColons } from '../certificates.js';
import { checkName, DEFAULT, directoryOf, findKey, keyOf } from '../directory.js';
import { DirectoryEditor } from '../directory-editor.js';
import { newKeyFields } from '../fields.js';
import type { Key } from '../records.js';
import { listingById } from './answers.js';

function describe({ id, name, type }: Key): JsonObject {
  return { key_id: id, key_name: name, key_type: type };
}

async function add(context: RequestContext, key: KeyObject, name: string): Promise<JsonObject> {
  const editor = await DirectoryEditor.open(context);
  const { entry, isNew } = await editor.addKey(key, name);
  if (isNew) await editor.save();
  else context.warn('The mount has this key already, so its name was not changed.');
  return describe(entry);
}

export const keyRoutes = [
  route({
    pattern: 'keys/',
    summary: 'List the keys.',
    fields: pageFields,
    handlers: {
      async list({ storage }, page) {
        const { keys, defaultKey } = await directoryOf(storage);
        return listingById(keys, page, ({ id, name }) => ({
          key_name: name,
          is_default: id === defaultKey,
        }));
      },
    },
  }),
  route({
    pattern: ['keys/generate/internal', 'keys/generate/exported'],
    summary: 'Make a key for an issuer to come.',
    fields: newKeyFields,
    handlers: {
      async write(context, input) {
        const kind = keyKind(input.key_type, input.key_bits);
        const key = await context.once('key', () => newKey(context, kind));
        const data = await add(context, key, input.key_name);
        if (context.path.endsWith('internal')) return { data };
        const { label, der } = exportKey(key, false);
        return { data: { ...data, private_key: toPem(label, der) } };
      },
    },
  }),
  route({
    pattern: 'keys/import',
    summary: 'Import one private key.',
    fields: { pem_bundle: field.string('The key, in PEM.', ''), key_name: newKeyFields.key_name },
    handlers: {
      async write(context, input) {
        const key = importKey(onePemBlock(input.pem_bundle, 'pem_bundle', 'PRIVATE KEY'));
        return { data: await add(context, key, input.key_name) };
      },
    },
  }),
  route({
    pattern: 'key/{key_ref}',
    summary: 'Read, rename or delete a key.',
    fields: { key_name: newKeyFields.key_name },
    handlers: {
      async read({ storage }, { key_ref: ref }) {
        const key = keyOf(await directoryOf(storage), ref);
        const identifier = keyIdentifierOf(Buffer.from(key.spki, 'base64')).toString('hex');
        return { data: { ...describe(key), subject_key_id: withColons(identifier) } };
      },
      async write(context, { key_ref: ref, key_name: name }) {
        const editor = await DirectoryEditor.open(context);
        const { keys } = editor.directory;
        const key = { ...keyOf(editor.directory, ref), name };
        checkName('key', name, keys, key.id);
        await editor.save({ keys: keys.map((other) => (other.id === key.id ? key : other)) });
        return { data: describe(key) };
      },
      async delete(context, { key_ref: ref }) {
        const editor = await DirectoryEditor.open(context);
        const key = findKey(editor.directory, ref);
        if (!key) return;
        if (key.id === editor.directory.defaultKey)
          context.warn('The mount has no default key now.');
        editor.removeKey(key);
        await editor.save();
      },
    },
  }),
  route({
    pattern: 'config/keys',
    summary: 'Choose the default key.',
    fields: { default: field.string("The key's name or id.", '') },
    handlers: {
      read: async ({ storage }) => ({ data: { default: (await directoryOf(storage)).defaultKey } }),
      async write(context, { default: ref }) {
        if (ref === '' || ref === DEFAULT) throw badRequest("default must be a key's name or id");
        const editor = await DirectoryEditor.open(context);
        const { id } = keyOf(editor.directory, ref);
        await editor.save({ defaultKey: id });
        return { data: { default: id } };
      },
    },
  }),
];
