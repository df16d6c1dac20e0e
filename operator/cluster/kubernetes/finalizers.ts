import { FINALIZER } from '../../../crds/definition.js';
import { KINDS, type StoredResource } from '../../../crds/index.js';
import { hasStatus, type KubernetesApi } from './api.js';
import { pathOf } from './paths.js';

/**
 * Takes Keyturn's finalizer off every resource, and says off how many. With no operator left to
 * do so, deleting one of them, or its namespace, would never end. No data is removed.
 */
export async function releaseFinalizers(api: KubernetesApi): Promise<number> {
  let released = 0;
  for (const kind of KINDS) {
    for (const { metadata } of (await api.list<StoredResource>(pathOf(kind))).items) {
      if (
        metadata.finalizers?.includes(FINALIZER) &&
        (await release(api, pathOf(kind, metadata)))
      ) {
        released++;
      }
    }
  }
  return released;
}

async function release(api: KubernetesApi, path: string): Promise<boolean> {
  for (;;) {
    const resource = await api.get<StoredResource>(path);
    if (!resource) return false;
    const { resourceVersion, finalizers = [] } = resource.metadata;
    try {
      const metadata = { resourceVersion, finalizers: finalizers.filter((f) => f !== FINALIZER) };
      await api.write('PATCH', path, { metadata });
      return true;
    } catch (error) {
      if (!hasStatus(error, 404, 409)) throw error;
    }
  }
}
