import { listing } from '../../../sdk/context.js';
import { pageFields } from '../../../sdk/fields.js';
import { route, type Route } from '../../../sdk/route.js';
import { secrets } from './store.js';

/** A route of its own, so that `after` and `limit` mean nothing to the other operations. */
export function listRoute(pattern: '{path*}' | 'metadata/{path*}'): Route {
  return route({
    pattern,
    summary: 'List the secrets and folders in a folder.',
    fields: pageFields,
    handlers: {
      list: async ({ storage }, { path, after, limit }) =>
        listing(await storage.children(secrets, path, { after, limit })),
    },
  });
}
