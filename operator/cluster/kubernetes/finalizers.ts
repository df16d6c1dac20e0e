import { FINALIZER } from '../../../crds/definition.js';
import { type Kind, KINDS, type StoredResource } from '../../../crds/index.js';
import type { ObjectKey } from '../port.js';
import { hasStatus, type KubernetesApi } from './api.js';

/**
 * Takes Keyturn's finalizer off every resource, and says off how many. With no operator left to
 * do so, deleting one of them, or its namespace, would never end. No data is removed.
 */
export async function releaseFinalizers(api: KubernetesApi): Promise<number> {
  let released = 0;
  for (const kind of KINDS) {
    const { items } = await api.list({ kind }, ({ metadata }: StoredResource) => metadata);
    for (const key of items) {
      if (key.finalizers?.includes(FINALIZER) && (await release(api, kind, key))) released++;
    }
  }
  return released;
}

async function release(
  api: KubernetesApi,
  kind: Kind,
  { namespace, name }: ObjectKey,
): Promise<boolean> {
  for (;;) {
    const resource = await api.get<StoredResource>(kind, { namespace, name });
    if (!resource) return false;
    const { resourceVersion } = resource.metadata;
    const finalizers = resource.metadata.finalizers?.filter((f) => f !== FINALIZER);
    try {
      await api.patch(kind, { metadata: { namespace, name, resourceVersion, finalizers } });
      return true;
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
    }
  }
}
