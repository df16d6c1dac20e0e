/** Which engine namespace a SecretStore may use, and when the tokens there belong to another. */
import type { ApiClient } from '../../../common/api/client.js';
import { SECOND } from '../../../common/duration.js';
import { storeNamespace } from '../../../common/names.js';
import { type Ownership, STORES_PATH } from '../../../common/ownership.js';
import type { StoredResource } from '../../../crds/index.js';
import type { ObjectKey } from '../../cluster/port.js';
import { dataLost } from '../data-lost.js';
import { ownershipOf, storeClient } from '../engine.js';
import type { ReconcileContext } from '../runtime/context.js';
import { Stalled } from '../runtime/types.js';
import { revokeAllBut } from './access.js';

/** Nothing announces that a namespace was handed over. */
const LOOK_FOR_HANDOVER = 10 * SECOND;

const routeOf = ({ namespace, name }: ObjectKey): string =>
  `${STORES_PATH}/${storeNamespace(namespace, name).slice(0, -1)}`;

export async function suspendStore(root: ApiClient, store: ObjectKey): Promise<void> {
  await root.write(`${routeOf(store)}/suspend`);
}

export function isUnclaimed({ inferred, claimant, suspension }: Ownership): boolean {
  return !inferred && claimant === '' && suspension === 'none';
}

/** An earlier resource of the same name had the store. Its deletion may have gone unseen. */
export function wasAnothers(
  { inferred, claimant }: Ownership,
  { metadata, status = {} }: Pick<StoredResource, 'metadata' | 'status'>,
): boolean {
  return inferred ? !('engineNamespace' in status) : claimant !== '' && claimant !== metadata.uid;
}

/** Makes the store's namespace, or finds it again. Throws if it is lost, or is not the store's. */
export async function claimStore(context: ReconcileContext<'SecretStore'>): Promise<ApiClient> {
  const { api, resource, status } = context;
  const { metadata } = resource;
  const namespace = storeNamespace(metadata.namespace, metadata.name);
  const store = storeClient(api, metadata);
  const ownership = await ownershipOf(api, metadata);
  if (!ownership && status.engineNamespace) {
    throw dataLost(`The engine no longer has the namespace ${namespace}.`);
  }
  if (ownership?.owner === 'administrator') {
    throw new Stalled(
      'NamespaceNotOwned',
      `The engine namespace ${namespace} is an administrator's, and nothing in it was changed. ` +
        'Give this SecretStore another name, or ask an administrator to hand the namespace over ' +
        `with: bao write -f ${routeOf(metadata)}`,
      LOOK_FOR_HANDOVER,
    );
  }
  if (ownership?.claimant === metadata.uid && ownership.suspension === 'none') return store;

  if (ownership && (ownership.suspension !== 'none' || wasAnothers(ownership, resource))) {
    // A cache that lags must not open the store for a resource that has been deleted.
    await context.confirmCurrent();
    await suspendStore(api, metadata);
    // Otherwise the earlier resource's pods could log in again before their grants are gone.
    await revokeAllBut(store, new Set());
  }
  await api.write(`${routeOf(metadata)}/claim`, { claimant: metadata.uid });
  return store;
}
