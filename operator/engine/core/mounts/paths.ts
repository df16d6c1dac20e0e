/** Where a mount may go. Every request path must lead to one place only. */
import { RESERVED_NAMESPACES } from '../../../../common/names.js';
import type { Mount, Namespace } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import type { Storage } from '../../storage/table.js';
import { childOf } from '../namespaces.js';
import { checkPath } from '../path.js';
import { AUTH_PREFIX, mountsOf } from './table.js';

const MAX_MOUNT_PATH = 255;

/** `a/b/` for `a/b`, `/a/b` or `a/b/`. */
export function asFolder(path: string): string {
  return `${path.replace(/^\/|\/$/g, '')}/`;
}

export function isAuthPath(path: string): boolean {
  return path.startsWith(AUTH_PREFIX);
}

/** As Vault's routes for auth methods name it: without `auth/`. */
export function shortPath(path: string): string {
  return isAuthPath(path) ? path.slice(AUTH_PREFIX.length) : path;
}

export function overlaps(a: string, b: string): boolean {
  return a.startsWith(b) || b.startsWith(a);
}

/** Throws unless a mount of this class could have the path. Gives the mount in the way, if any. */
export async function occupantOf(
  root: Storage,
  namespace: Namespace,
  path: string,
  isAuth: boolean,
): Promise<Mount | undefined> {
  checkPath(path);
  const [first = ''] = path.split('/');
  const reserved = first !== 'root' && RESERVED_NAMESPACES.includes(first);
  if (isAuth ? path === AUTH_PREFIX : reserved) throw badRequest(`cannot mount "${path}"`);
  // In a policy, these would be wildcards.
  if (/[*+]/.test(path)) throw badRequest('the path of a mount cannot hold * or +');
  if (path.length > MAX_MOUNT_PATH) {
    throw badRequest(`the path of a mount can have at most ${MAX_MOUNT_PATH} characters`);
  }
  if (await childOf(root, namespace, first)) {
    throw badRequest(`path is already in use by the namespace ${first}/`);
  }
  return (await mountsOf(root, namespace)).find((mount) => overlaps(mount.path, path));
}
