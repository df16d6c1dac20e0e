import { ApiError } from '../../../common/api/error.js';
import type { SystemJobContext } from '../core/context.js';
import { findMountById } from '../core/mounts/table.js';
import { namespaceExists } from '../core/namespaces.js';
import { scopeOf } from '../core/scope.js';
import type { Mount, Namespace } from '../sdk/context.js';
import type { Services } from './pipeline.js';

/** A transaction of its own on a mount, which may have been moved or removed since. */
export async function autonomously<T>(
  { database, clock, replica }: Services,
  namespace: Namespace,
  mount: Mount,
  work: (context: SystemJobContext) => Promise<T>,
): Promise<T> {
  if (database.isClosed) throw new ApiError(503, 'Vault is sealed');
  return database.transact(async (transaction) => {
    const scope = scopeOf(transaction, clock());
    const current = await findMountById(scope.root, namespace, mount.id);
    if (!current || !(await namespaceExists(scope.root, namespace))) {
      throw new ApiError(404, `the mount ${mount.path} was removed`);
    }
    return work({ ...scope, ...scope.mounted(namespace, current), replica });
  });
}
