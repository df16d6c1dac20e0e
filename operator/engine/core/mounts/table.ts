/** Each namespace's mounts, as one record, so that a request finds its own with one read. */
import { createHash } from 'node:crypto';
import type { Mount, Namespace } from '../../sdk/context.js';
import { defineTable, derivedFrom, type Storage, type Table } from '../../storage/table.js';
import { namespaceExists, namespaceStorage } from '../namespaces.js';

export const AUTH_PREFIX = 'auth/';

/** A built-in mount is stored only once it has been tuned. */
const mountTable = defineTable<readonly Mount[]>({ prefix: 'mount-table', format: 1 });

/** Stands for every record of a mount, whatever its table. */
const mountData: Table<unknown> = { prefix: 'mounts/', format: 1 };

export type BuiltInPath = 'sys/' | 'auth/token/' | 'cubbyhole/' | 'identity/';

const BUILT_IN: Readonly<Record<BuiltInPath, { type: string; description: string }>> = {
  'sys/': {
    type: 'system',
    description: 'system endpoints used for control, policy and debugging',
  },
  'auth/token/': { type: 'token', description: 'token based credentials' },
  'cubbyhole/': { type: 'cubbyhole', description: 'per-token private secret storage' },
  'identity/': { type: 'identity', description: 'identity store' },
};

export function accessorFor(type: string, path: string, seed: string): string {
  const suffix = createHash('sha256').update(seed).digest('hex').slice(0, 8);
  return `${path.startsWith(AUTH_PREFIX) ? 'auth_' : ''}${type}_${suffix}`;
}

export function builtInMount(namespace: Namespace, path: BuiltInPath): Mount {
  const { type, description } = BUILT_IN[path];
  return {
    id: type,
    path,
    type,
    accessor: accessorFor(type, path, `${namespace.id}/${type}`),
    description,
    options: {},
    config: { defaultLeaseTtl: 0, maxLeaseTtl: 0 },
    local: type === 'cubbyhole',
    sealWrap: type === 'system',
  };
}

export function isBuiltIn(mount: Mount): boolean {
  return Object.hasOwn(BUILT_IN, mount.path);
}

const byPath = (mounts: readonly Mount[]): ReadonlyMap<string, Mount> =>
  new Map(mounts.map((mount) => [mount.path, mount]));

const storedByPath = derivedFrom(byPath);
const builtInByPath = derivedFrom((namespace: Namespace) =>
  byPath(Object.keys(BUILT_IN).map((path) => builtInMount(namespace, path as BuiltInPath))),
);

const NONE: readonly Mount[] = [];

async function storedMounts(root: Storage, namespace: Namespace): Promise<readonly Mount[]> {
  return (await namespaceStorage(root, namespace).get(mountTable, '')) ?? NONE;
}

export async function mountsOf(root: Storage, namespace: Namespace): Promise<Mount[]> {
  const stored = storedByPath(await storedMounts(root, namespace));
  return [...new Map([...builtInByPath(namespace), ...stored]).values()];
}

/** The mount that serves this path. No mount lies inside another, so there is at most one. */
export async function findMount(
  root: Storage,
  namespace: Namespace,
  path: string,
): Promise<Mount | undefined> {
  const stored = storedByPath(await storedMounts(root, namespace));
  const folder = `${path}/`;
  for (let end = folder.indexOf('/'); end >= 0; end = folder.indexOf('/', end + 1)) {
    const prefix = folder.slice(0, end + 1);
    const mount = stored.get(prefix) ?? builtInByPath(namespace).get(prefix);
    if (mount) return mount;
  }
  return undefined;
}

export async function findMountById(
  root: Storage,
  namespace: Namespace,
  id: string,
): Promise<Mount | undefined> {
  const hasId = (mount: Mount): boolean => mount.id === id;
  const stored = await storedMounts(root, namespace);
  return stored.find(hasId) ?? [...builtInByPath(namespace).values()].find(hasId);
}

/** As it is now, wherever it was moved. Undefined once it or its namespace is gone. */
export async function liveMount(
  root: Storage,
  namespace: Namespace,
  id: string,
): Promise<Mount | undefined> {
  return (await namespaceExists(root, namespace)) ? findMountById(root, namespace, id) : undefined;
}

/** Adds the mount, or replaces the one with its id. */
export async function saveMount(root: Storage, namespace: Namespace, mount: Mount): Promise<void> {
  const others = (await storedMounts(root, namespace)).filter(({ id }) => id !== mount.id);
  namespaceStorage(root, namespace).put(mountTable, '', [...others, mount]);
}

/** Takes effect with the commit. The mount's records are removed afterwards. */
export async function removeMount(
  root: Storage,
  namespace: Namespace,
  mount: Mount,
): Promise<void> {
  const others = (await storedMounts(root, namespace)).filter(({ id }) => id !== mount.id);
  const storage = namespaceStorage(root, namespace);
  storage.put(mountTable, '', others);
  storage.discard(mountData, `${mount.id}/`);
}

export function mountStorage(root: Storage, namespace: Namespace, mount: Mount): Storage {
  return namespaceStorage(root, namespace).within(`${mountData.prefix}${mount.id}/`);
}
