/** Where a request leads, and whether its token may go there. */
import type { ApiRequest } from '../../../common/api/types.js';
import type { Replica, SystemContext } from '../core/context.js';
import { isAuthPath } from '../core/mounts/paths.js';
import { findMount } from '../core/mounts/table.js';
import { locate } from '../core/namespaces.js';
import { type Acl, aclPath } from '../core/policies/acl.js';
import type { Token } from '../core/token.js';
import type { Mount, Namespace } from '../sdk/context.js';
import { permissionDenied } from '../sdk/errors.js';
import { findRoute, type Match } from '../sdk/router.js';
import type { Storage } from '../storage/table.js';

/** `path` is inside the namespace. */
export interface Target {
  readonly namespace: Namespace;
  readonly path: string;
  readonly mount: Mount | undefined;
  readonly match: Match<SystemContext> | undefined;
}

export async function targetOf(
  root: Storage,
  replica: Replica,
  request: ApiRequest,
): Promise<Target> {
  const needsSlash = request.operation === 'list' && !request.path.endsWith('/');
  const fullPath = needsSlash ? `${request.path}/` : request.path;
  const { namespace, path } = await locate(root, request.namespace, fullPath);
  const mount = await findMount(root, namespace, path);
  const match =
    mount &&
    findRoute(replica.backendOf(mount).routes, request.operation, path.slice(mount.path.length));
  return { namespace, path, mount, match };
}

/** The caller has no token, and shows other credentials. */
export function isLogin({ path, match }: Target): boolean {
  return match?.route.access === 'public' && (match.route.servesAccount ?? isAuthPath(path));
}

/** Spellings that the handler takes for one thing are one path to the policy too. */
export function judgedPath({ path, mount, match }: Target): string {
  const start = mount?.path ?? '';
  const judged = match?.route.caseless ? start + path.slice(start.length).toLowerCase() : path;
  return match?.route.slashless ? judged.replace(/\/$/, '') : judged;
}

/**
 * Throws when the token may not do this. For a write that it may make only as an update, gives
 * true, and only as a creation, false.
 */
export function authorize(
  acl: Acl,
  token: Token,
  target: Target,
  { operation, data, wrapTtl }: ApiRequest,
): boolean | undefined {
  const route = target.match?.route;
  const path = aclPath(token, target.namespace, judgedPath(target));
  const sudo = route?.access === 'sudo';
  const capability = operation === 'write' ? 'update' : operation;
  const allowed = acl.allows({ path, capability, data, sudo, wrapTtl });
  if (operation === 'write' && route?.exists) {
    if (allowed !== acl.allows({ path, capability: 'create', data, sudo, wrapTtl })) return allowed;
  }
  if (!allowed) throw permissionDenied();
  return undefined;
}
