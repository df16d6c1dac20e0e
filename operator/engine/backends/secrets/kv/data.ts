/** The routes that read and write the values of KV version 2. */
import type { JsonObject } from '../../../../../common/json.js';
import type { MountContext, Result } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, toInteger } from '../../../sdk/fields.js';
import { route } from '../../../sdk/route.js';
import { mergePatch, subkeysOf } from './documents.js';
import { announce, versionRange } from './events.js';
import {
  addVersion,
  checkCas,
  isReadable,
  newSecret,
  type Secret,
  type Settings,
  versionOf,
} from './secret.js';
import {
  erase,
  getValue,
  mountSettings,
  newId,
  putCurrent,
  secretExists,
  secrets,
} from './store.js';
import { applyToVersions } from './versions.js';
import { versionView } from './views.js';

const versionField = field.integer('The version to read. Zero means the latest.', 0);

function required(data: JsonObject | undefined): JsonObject {
  if (!data) throw badRequest('no data provided');
  return data;
}

function casOf(options: JsonObject | undefined): number | undefined {
  if (options?.cas === undefined) return undefined;
  try {
    return toInteger(options.cas ?? 0);
  } catch {
    throw badRequest('error parsing check-and-set parameter');
  }
}

/** A deleted or destroyed version is a 404 that still has its metadata. */
async function readVersion(
  { storage, now }: MountContext,
  input: { path: string; version: number },
  name: 'data' | 'subkeys',
  show: (value: JsonObject) => JsonObject,
): Promise<Result | undefined> {
  const secret = await storage.get(secrets, input.path);
  if (!secret) return undefined;
  const number = input.version > 0 ? input.version : secret.current;
  const version = versionOf(secret, number);
  if (!version) return undefined;
  const metadata = versionView(secret, number, version);
  if (!isReadable(version, now)) return { status: 404, data: { [name]: null, metadata } };
  return { data: { [name]: show(await getValue(storage, secret, number)), metadata } };
}

function writeVersion(
  context: MountContext,
  operation: 'data-write' | 'data-patch',
  target: { path: string; secret: Secret; mount: Settings },
  value: JsonObject,
): Result {
  const { secret, version, pruned } = addVersion(target.secret, target.mount, context.now);
  putCurrent(context.storage, target.path, secret, value);
  erase(context, secret.id, pruned);
  announce(context, operation, target.path, versionRange(secret));
  return { data: versionView(secret, secret.current, version) };
}

export const dataRoute = route({
  pattern: 'data/{path*}',
  summary: 'Read a version of a secret, add one, or soft-delete the latest.',
  fields: {
    version: versionField,
    data: field.object('The new value, or a JSON merge patch to the latest.'),
    options: field.object('With cas, write only if that is the current version.'),
  },
  exists: secretExists,
  handlers: {
    read: (context, input) => readVersion(context, input, 'data', (value) => value),

    async write(context, { path, data, options }) {
      const { storage, now } = context;
      const value = required(data);
      const secret = (await storage.get(secrets, path)) ?? newSecret(newId(), now);
      const mount = await mountSettings(storage);
      checkCas(secret, mount, casOf(options));
      return writeVersion(context, 'data-write', { path, secret, mount }, value);
    },

    async patch(context, { path, data, options }) {
      const { storage, now } = context;
      const patch = required(data);
      const secret = await storage.get(secrets, path);
      if (!secret) return { status: 404 };
      const mount = await mountSettings(storage);
      checkCas(secret, mount, casOf(options));
      const latest = versionOf(secret, secret.current);
      if (!latest) return { status: 404 };
      if (!isReadable(latest, now)) {
        return { status: 404, data: versionView(secret, secret.current, latest) };
      }
      const value = mergePatch(await getValue(storage, secret, secret.current), patch);
      return writeVersion(context, 'data-patch', { path, secret, mount }, value);
    },

    delete: (context, { path }) => applyToVersions(context, 'data-delete', path),
  },
});

export const subkeysRoute = route({
  pattern: 'subkeys/{path*}',
  summary: 'Read the keys of a version, without their values.',
  fields: {
    version: versionField,
    depth: field.integer('How many levels of keys to give. Zero means all.', 0),
  },
  handlers: {
    read: (context, input) =>
      readVersion(context, input, 'subkeys', (value) => subkeysOf(value, input.depth)),
  },
});
