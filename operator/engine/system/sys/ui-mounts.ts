/** What a client asks before `kv get`, to learn the version of a mount. Any grant on it suffices. */
import { ApiError } from '../../../../common/api/error.js';
import type { JsonObject } from '../../../../common/json.js';
import { asFolder, isAuthPath, shortPath } from '../../core/mounts/paths.js';
import { findMount, mountsOf } from '../../core/mounts/table.js';
import { locate } from '../../core/namespaces.js';
import type { Mount } from '../../sdk/context.js';
import { systemRoute } from '../route.js';
import { aclOfCaller } from '../token/caller.js';
import { describeMount } from './mount-config.js';

function visiblePart(mount: Mount, granted: boolean): JsonObject | undefined {
  if (granted) return describeMount(mount);
  const { type, description, options, config } = mount;
  return config.listingVisibility === 'unauth' ? { type, description, options } : undefined;
}

export const uiMountRoutes = [
  systemRoute({
    pattern: 'internal/ui/mounts',
    summary: 'List the mounts on which the caller has any grant.',
    access: 'public',
    handlers: {
      async read(context) {
        const { root, namespace } = context;
        const acl = context.clientToken ? await aclOfCaller(context) : undefined;
        const data: Record<'auth' | 'secret', Record<string, JsonObject>> = {
          auth: {},
          secret: {},
        };
        for (const mount of await mountsOf(root, namespace)) {
          const part = visiblePart(mount, acl?.touches(namespace.path + mount.path) ?? false);
          if (part) data[isAuthPath(mount.path) ? 'auth' : 'secret'][shortPath(mount.path)] = part;
        }
        return { data };
      },
    },
  }),
  systemRoute({
    pattern: 'internal/ui/mounts/{path+}',
    summary: 'Read the mount that serves a path, if the caller has any grant on it.',
    access: 'public',
    handlers: {
      async read(context, input) {
        const acl = await aclOfCaller(context);
        const asked = asFolder(input.path);
        const { namespace, path } = await locate(context.root, context.namespace.path, asked);
        const mount = await findMount(context.root, namespace, path);
        // One answer for both, so that it does not tell which mounts exist.
        if (!mount || !acl.touches(namespace.path + mount.path)) {
          throw new ApiError(
            403,
            'preflight capability check returned 403, ' +
              `please ensure client's policies grant access to path "${asked}"`,
          );
        }
        const between = namespace.path.slice(context.namespace.path.length);
        return { data: { ...describeMount(mount), path: between + mount.path } };
      },
    },
  }),
];
