/** Takes a secret's history from another server, one version at a time. It replaces nothing. */
import type { JsonObject } from '../../../../../common/json.js';
import type { RequestContext } from '../../../sdk/context.js';
import { toCustomMetadata } from '../../../sdk/custom-metadata.js';
import { badRequest } from '../../../sdk/errors.js';
import { field } from '../../../sdk/fields.js';
import { route } from '../../../sdk/route.js';
import { settingsFields, withSettings } from './config.js';
import { announce, versionRange } from './events.js';
import {
  changeVersions,
  checkKept,
  newSecret,
  type Secret,
  type Version,
  versionOf,
} from './secret.js';
import { newId, putValue, secretExists, secrets } from './store.js';

function timeOf(name: string, text: string): number {
  const time = /^\d{4}-\d\d-\d\dT.+(Z|[+-]\d\d:\d\d)$/.test(text) ? Date.parse(text) : NaN;
  if (time > 0) return time;
  throw badRequest(`${name} must be a time in RFC 3339`);
}

function appended(secret: Secret, number: number, version: Version): Secret {
  if (secret.current > 0 && number !== secret.current + 1) {
    throw badRequest(`version ${number} cannot follow version ${secret.current}`);
  }
  const versions = [...secret.versions, version];
  checkKept(versions);
  const oldest = secret.current === 0 && number > 1 ? number : secret.oldest;
  const updated = Math.max(secret.updated, version[0]);
  return { ...secret, current: number, oldest, updated, versions };
}

/** A version that came without its value can be given it later. */
function withVersion(secret: Secret, number: number, version: Version): Secret {
  const [created, , , valueless] = versionOf(secret, number) ?? [];
  if (created === undefined) return appended(secret, number, version);
  if (!valueless || created !== version[0] || version[2] || version[3]) {
    throw badRequest(`version ${number} is here already`);
  }
  return changeVersions(secret, [number], () => version).secret;
}

function versionFrom(
  { now }: RequestContext,
  input: { created_time: string; deletion_time: string; destroyed: boolean; data?: JsonObject },
): Version {
  const created = timeOf('created_time', input.created_time);
  const deletion = input.deletion_time === '' ? 0 : timeOf('deletion_time', input.deletion_time);
  if (input.destroyed && input.data) throw badRequest('a destroyed version has no data');
  if (input.destroyed || input.data) return [created, deletion, input.destroyed];
  if (deletion === 0) throw badRequest('no data provided');
  return [created, Math.min(deletion, now), false, true];
}

export const importRoute = route({
  pattern: 'import/{path*}',
  summary: 'Add a version with the number, times and state that it has on another server.',
  fields: {
    secret_created_time: field.string('When the secret was made. One that is here must match.', ''),
    ...settingsFields,
    custom_metadata: field.object('Like the settings, used only when the secret is made.'),
    version: field.integer('Any at first, and then the next. Zero only makes the secret.', 0),
    created_time: field.string('When the version was made.', ''),
    deletion_time: field.string('When it was, or will be, deleted.', ''),
    destroyed: field.boolean('Whether it was destroyed.', false),
    data: field.object('Its value. A deleted version may come without.'),
  },
  exists: secretExists,
  handlers: {
    async write(context, input) {
      const { path, version: number, data } = input;
      if (number < 0) throw badRequest('version cannot be negative');
      const created = timeOf('secret_created_time', input.secret_created_time);
      const before = await context.storage.get(secrets, path);
      if (before && before.created !== created) throw badRequest('another secret has this path');
      const base = before ?? {
        ...withSettings(newSecret(newId(), created), input),
        customMetadata: toCustomMetadata(input.custom_metadata ?? {}),
      };
      const secret = number === 0 ? base : withVersion(base, number, versionFrom(context, input));
      if (secret === before) return;
      context.storage.put(secrets, path, secret);
      if (number > 0 && data) {
        putValue(context.storage, secret, number, data);
        announce(context, 'data-write', path, versionRange(secret));
      } else {
        announce(context, 'metadata-write', path);
      }
    },
  },
});
