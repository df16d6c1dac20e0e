/** How far into the reserve of storage a request may write. */
import type { ApiRequest } from '../../../common/api/types.js';
import type { SystemContext } from '../core/context.js';
import type { Token } from '../core/token.js';
import type { RequestContext } from '../sdk/context.js';
import type { Route } from '../sdk/route.js';
import type { Purpose } from '../storage/reserve.js';

/**
 * By type of mount and first pattern of the route. A write that stores nothing but deletions needs
 * no place here. Patterns, unlike paths, are not the caller's to choose.
 */
export const PURPOSES: Readonly<Record<string, Readonly<Record<string, Purpose>>>> = {
  token: {
    revoke: 'removal',
    'revoke-self': 'removal',
    'revoke-accessor': 'removal',
    'revoke-orphan': 'removal',
    tidy: 'removal',
    renew: 'access',
    'renew-self': 'access',
    'renew-accessor': 'access',
  },
  system: {
    'leases/revoke': 'removal',
    'leases/revoke-prefix/{prefix+}': 'removal',
    'leases/revoke-force/{prefix+}': 'removal',
    'leases/tidy': 'removal',
    'leases/renew': 'access',
    'wrapping/unwrap': 'removal',
  },
  identity: { 'entity/batch-delete': 'removal' },
  approle: {
    'role/{role_name}/secret-id/destroy': 'removal',
    'role/{role_name}/secret-id-accessor/destroy': 'removal',
    'tidy/secret-id': 'removal',
  },
  kv: { 'delete/{path*}': 'removal', 'destroy/{path*}': 'removal' },
  transit: {
    'keys/{name}/trim': 'removal',
    // A key must be configured before it can be trimmed or deleted.
    'keys/{name}/config': 'access',
    'decrypt/{name}': 'access',
  },
  pki: {
    revoke: 'removal',
    'revoke-with-key': 'removal',
    'issuer/{issuer_ref}/revoke': 'removal',
    tidy: 'removal',
  },
};

export function purposeOf(
  { operation, wrapTtl }: ApiRequest,
  { namespace, mount }: Pick<RequestContext, 'namespace' | 'mount'>,
  { pattern, access }: Route<SystemContext>,
  token: Token | undefined,
): Purpose {
  const isRoot = namespace.path === '';
  const isAuth = mount.path.startsWith('auth/');
  // Administrators must get in to delete, however many pods have logged in.
  if (isAuth && access === 'public') return isRoot && !wrapTtl ? 'upkeep' : 'access';
  // A wrapped answer is stored, and can be large.
  if (wrapTtl) return 'ordinary';
  if (operation === 'delete') return 'removal';
  // These write at most a token's count of uses, or a lease.
  if (operation === 'read' || operation === 'list') return 'access';
  const listed = PURPOSES[mount.type]?.[typeof pattern === 'string' ? pattern : (pattern[0] ?? '')];
  if (listed) return listed;
  if (!isAuth && mount.type !== 'system') return 'ordinary';
  // A replica sets up the administrators as it starts, and controllers take access away.
  if (token?.type === 'local') return isRoot ? 'upkeep' : 'access';
  return isRoot && access === 'sudo' ? 'upkeep' : 'ordinary';
}
