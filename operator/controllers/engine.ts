/** Namespaces and mounts of the engine, for the controllers and the operator's own set-up. */
import type { ApiClient } from '../../common/api/client.js';
import type { JsonObject } from '../../common/json.js';
import { storeNamespace } from '../../common/names.js';
import type { ObjectKey } from '../cluster/port.js';

type MountTable = 'sys/mounts' | 'sys/auth' | 'sys/audit';

export interface Mount {
  readonly type: string;
  readonly options?: { readonly version?: string } | null;
}

/** One step from the root to a store: a namespace, and the route that manages it in its parent. */
export interface NamespaceStep {
  readonly parent: ApiClient;
  readonly route: string;
}

export function stepsTo(root: ApiClient, store: ObjectKey): [NamespaceStep, NamespaceStep] {
  const [outer = '', inner = ''] = storeNamespace(store.namespace, store.name).split('/');
  return [
    { parent: root, route: `sys/namespaces/${outer}` },
    { parent: root.with({ namespace: `${outer}/` }), route: `sys/namespaces/${inner}` },
  ];
}

export function storeClient(root: ApiClient, store: ObjectKey): ApiClient {
  return root.with({ namespace: storeNamespace(store.namespace, store.name) });
}

/** Asks the engine and not the SecretStore, which may be gone already. */
export async function findStore(root: ApiClient, store: ObjectKey): Promise<ApiClient | undefined> {
  for (const { parent, route } of stepsTo(root, store)) {
    if (!(await parent.read(route))) return undefined;
  }
  return storeClient(root, store);
}

export async function createStore(root: ApiClient, store: ObjectKey): Promise<ApiClient> {
  for (const { parent, route } of stepsTo(root, store)) {
    await ensure(
      () => parent.read(route),
      () => parent.write(route),
    );
  }
  return storeClient(root, store);
}

export async function findMount(
  api: ApiClient,
  table: MountTable,
  path: string,
): Promise<Mount | undefined> {
  return (await api.read<Record<string, Mount>>(table))?.[`${path}/`];
}

export function ensureMount(
  api: ApiClient,
  table: MountTable,
  path: string,
  settings: JsonObject,
): Promise<void> {
  return ensure(
    () => findMount(api, table, path),
    () => api.write(`${table}/${path}`, settings),
  );
}

/** Replicas and reconciles can race to make the same thing, and losing is no failure. */
async function ensure(find: () => Promise<unknown>, create: () => Promise<unknown>): Promise<void> {
  if (await find()) return;
  try {
    await create();
  } catch (error) {
    if (!(await find())) throw error;
  }
}
