/** Namespaces and mounts of the engine, for the controllers and the operator's own set-up. */
import type { ApiClient } from '../../common/api/client.js';
import { ApiError } from '../../common/api/error.js';
import type { JsonObject } from '../../common/json.js';
import { storeNamespace } from '../../common/names.js';
import { type Ownership, OWNERSHIP_PATH } from '../../common/ownership.js';
import type { ObjectKey } from '../cluster/port.js';

type MountTable = 'sys/mounts' | 'sys/auth' | 'sys/audit';

export interface Mount {
  readonly type: string;
  readonly options?: { readonly version?: string } | null;
}

export function storeClient(root: ApiClient, store: ObjectKey): ApiClient {
  return root.with({ namespace: storeNamespace(store.namespace, store.name) });
}

/** Undefined when the engine has no namespace of the store's name. */
export async function ownershipOf(
  root: ApiClient,
  store: ObjectKey,
): Promise<Ownership | undefined> {
  try {
    return await storeClient(root, store).read<Ownership>(OWNERSHIP_PATH);
  } catch (error) {
    if (error instanceof ApiError && error.status === 404) return undefined;
    throw error;
  }
}

/**
 * Undefined also when the namespace of that name is an administrator's. Asks the engine and not the
 * SecretStore, which may be gone already, and whose status may be out of date or forged.
 */
export async function findStore(root: ApiClient, store: ObjectKey): Promise<ApiClient | undefined> {
  const ownership = await ownershipOf(root, store);
  return ownership?.owner === 'store' ? storeClient(root, store) : undefined;
}

export async function findMount(
  api: ApiClient,
  table: MountTable,
  path: string,
): Promise<Mount | undefined> {
  return (await api.read<Record<string, Mount>>(table))?.[`${path}/`];
}

/** Replicas and reconciles can race to make the same mount, and losing is no failure. */
export async function ensureMount(
  api: ApiClient,
  table: MountTable,
  path: string,
  settings: JsonObject,
): Promise<void> {
  if (await findMount(api, table, path)) return;
  try {
    await api.write(`${table}/${path}`, settings);
  } catch (error) {
    if (!(await findMount(api, table, path))) throw error;
  }
}
