/** KV version 2: numbered versions of each secret. */
import type { Operation } from '../../../../../common/api/types.js';
import type { RequestContext, Result } from '../../../sdk/context.js';
import { type Backend, route } from '../../../sdk/route.js';
import { findRoute, unsupported } from '../../../sdk/router.js';
import { configRoute } from './config.js';
import { dataRoute, subkeysRoute } from './data.js';
import { importRoute } from './import.js';
import { listRoute } from './list.js';
import { metadataRoute } from './metadata.js';
import { continueErasing } from './store.js';
import { versionRoutes } from './versions.js';

const routes = [
  dataRoute,
  metadataRoute,
  listRoute('metadata/{path*}'),
  subkeysRoute,
  configRoute,
  importRoute,
  ...versionRoutes,
];

/** Clients that try a version 1 path first look for the first sentence of this warning. */
const redirect =
  (operation: Operation) =>
  ({ path, mount, warn }: RequestContext): Result => {
    const known = findRoute(routes, operation, path);
    if (known) throw unsupported(known);
    const prefix = mount.path + (operation === 'list' ? 'metadata/' : 'data/');
    warn(`Invalid path for a versioned K/V secrets engine. Secrets are under ${prefix}.`);
    return { status: 404 };
  };

const versionOnePaths = route({
  pattern: '{path*}',
  summary: 'Answer 404 to a path of version 1, and say where the secrets are.',
  freeForm: true,
  handlers: {
    read: redirect('read'),
    list: redirect('list'),
    write: redirect('write'),
    patch: redirect('patch'),
    delete: redirect('delete'),
  },
});

export const v2: Backend = {
  routes: [...routes, versionOnePaths],
  jobs: { erase: continueErasing },
};
