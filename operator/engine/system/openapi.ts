import { VERSION } from '../../../common/version.js';
import { aclOf } from '../acl/acl.js';
import { type MountedRoutes, openApiPaths } from '../backend/openapi.js';
import { isAuthPath } from '../mounts/paths.js';
import { mountsOf } from '../mounts/table.js';
import { sealRoutes } from '../seal/routes.js';
import { type SystemContext, systemRoute } from './context.js';
import type { Result } from '../backend/context.js';

async function document({ root, namespace, caller, replica }: SystemContext): Promise<Result> {
  const acl = caller && (await aclOf(root, caller));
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
    handlers: { read: document, write: document },
  }),
];
