import { VERSION } from '../../../../common/version.js';
import type { SystemContext } from '../../core/context.js';
import { isAuthPath } from '../../core/mounts/paths.js';
import { mountsOf } from '../../core/mounts/table.js';
import type { Result } from '../../sdk/context.js';
import { type MountedRoutes, openApiPaths } from '../../sdk/openapi.js';
import { systemRoute } from '../route.js';
import { sealRoutes } from '../seal/routes.js';
import { aclOfCaller } from '../token/caller.js';

async function document(context: SystemContext): Promise<Result> {
  const { root, namespace, clientToken, replica } = context;
  const acl = clientToken ? await aclOfCaller(context) : undefined;
  const mounts = (await mountsOf(root, namespace))
    .filter(({ path }) => acl?.touches(namespace.path + path))
    .map((mount): MountedRoutes => {
      const kind = isAuthPath(mount.path) ? 'auth' : 'secrets';
      const tag = mount.type === 'system' ? 'system' : kind;
      return { prefix: mount.path, tag, routes: replica.backendOf(mount).routes };
    });
  return {
    body: {
      openapi: '3.0.2',
      info: { title: 'Keyturn', version: VERSION, license: { name: 'Apache-2.0' } },
      servers: [{ url: '/v1' }],
      paths: openApiPaths([{ prefix: '', tag: 'system', routes: sealRoutes }, ...mounts]),
    },
  };
}

export const openApiRoutes = [
  systemRoute({
    pattern: 'internal/specs/openapi',
    summary: 'Describe the routes of the mounts on which the caller has any grant.',
    access: 'public',
    handlers: { read: document, write: document },
  }),
];
