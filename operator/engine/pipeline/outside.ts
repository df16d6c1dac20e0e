/** What a mount's backend can do while no transaction is open. */
import { ApiError } from '../../../common/api/error.js';
import { contextOf, type SystemOutside } from '../core/context.js';
import { liveMount } from '../core/mounts/table.js';
import { type Scope, scopeOf } from '../core/scope.js';
import type { Mount, Namespace } from '../sdk/context.js';
import type { Services } from './services.js';

/** A transaction of its own on a mount, which may have been moved or removed since. */
export async function transactOn<T>(
  { database, clock }: Services,
  namespace: Namespace,
  mount: Mount,
  work: (scope: Scope, current: Mount) => Promise<T>,
): Promise<T> {
  if (database.isClosed) throw new ApiError(503, 'Vault is sealed');
  return database.transact(async (transaction) => {
    // What sys/ does apart from a request is to revoke.
    transaction.purpose = mount.type === 'system' ? 'removal' : 'access';
    const scope = scopeOf(transaction, clock());
    const current = await liveMount(scope.root, namespace, mount.id);
    if (!current) throw new ApiError(404, `the mount ${mount.path} was removed`);
    return work(scope, current);
  });
}

export function outsideOf(services: Services, namespace: Namespace, mount: Mount): SystemOutside {
  const { signal, replica, resources } = services;
  const outbound = services.outbound(namespace);
  return {
    signal,
    outbound,
    autonomously: (work) =>
      transactOn(services, namespace, mount, (scope, current) =>
        work(contextOf(scope, replica, namespace, current)),
      ),
    using: (resource, settings, work) =>
      resources.use({ namespace, mount, outbound }, resource, settings, work),
  };
}
