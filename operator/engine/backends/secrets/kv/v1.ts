/** KV version 1: one value at each path, and no history. */
import { wholeSeconds } from '../../../../../common/duration.js';
import { orUndefined } from '../../../../../common/errors.js';
import { type JsonObject, member } from '../../../../../common/json.js';
import type { Mount } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { toSignedDuration } from '../../../sdk/fields.js';
import { SYSTEM_TTL } from '../../../sdk/leases.js';
import { type Backend, route } from '../../../sdk/route.js';
import { listRoute } from './list.js';
import { newSecret, type Secret } from './secret.js';
import { getValue, newId, putCurrent, removeSecret, secretExists, secrets } from './store.js';

/** Only advice to the reader. A `ttl` that is no duration is data like any other. */
function refreshInterval(data: JsonObject, mount: Mount): number {
  const fallback = mount.config.defaultLeaseTtl || SYSTEM_TTL;
  const ttl = member(data, 'ttl') ?? member(data, 'lease');
  if (ttl === undefined) return fallback;
  return orUndefined(() => toSignedDuration(ttl)) ?? fallback;
}

const secretRoute = route({
  pattern: '{path*}',
  summary: 'Read, replace or delete a secret.',
  fields: {},
  freeForm: true,
  exists: secretExists,
  handlers: {
    async read({ storage, mount }, { path }) {
      const secret = await storage.get(secrets, path);
      if (!secret) return undefined;
      const data = await getValue(storage, secret, secret.current);
      return { data, leaseDuration: wholeSeconds(refreshInterval(data, mount)) };
    },

    async write({ storage, data, now, emit }, { path }) {
      if (Object.keys(data).length === 0) throw badRequest('missing data fields');
      const id = (await storage.get(secrets, path))?.id ?? newId();
      const versions: Secret['versions'] = [[now, 0, false]];
      putCurrent(storage, path, { ...newSecret(id, now), current: 1, oldest: 1, versions }, data);
      emit('kv-v1/write', { path, data_path: path, operation: 'write', modified: 'true' });
    },

    async delete(context, { path }) {
      if (!(await removeSecret(context, path))) return;
      context.emit('kv-v1/delete', { path, operation: 'delete', modified: 'true' });
    },
  },
});

export const v1: Backend = { routes: [secretRoute, listRoute('{path*}')] };
