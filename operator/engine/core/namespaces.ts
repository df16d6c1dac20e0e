/** Namespaces form a tree of links. Their data lies under their ids, so unlinking one ends it. */
import { ApiError } from '../../../common/api/error.js';
import type { Owner } from '../../../common/ownership.js';
import type { Namespace } from '../sdk/context.js';
import { defineTable, type Storage } from '../storage/table.js';

export const ROOT_NAMESPACE: Namespace = { id: 'root', path: '' };

/** It lies outside the namespace, so no token inside can change it. Format 1 keeps what it does not know. */
export interface NamespaceLink extends Namespace {
  readonly customMetadata: Readonly<Record<string, string>>;
  /** Absent if a release of format 1 made it. */
  readonly owner?: Owner;
  /** Stands for the resource that claimed the store last. Ownership does not depend on it. */
  readonly claimant?: string;
  /** No token here or below is valid. It is `begun` until each of those namespaces has ended its own. */
  readonly suspension?: 'begun' | 'complete';
  /** Its tokens of earlier lease epochs have ended for good. */
  readonly firstEpoch?: number;
}

/** Named `<parent id>/<name>`. */
export const links = defineTable<NamespaceLink>({ prefix: 'namespaces/', format: 1 });

export function namespacePrefix(namespace: Pick<Namespace, 'id'>): string {
  return `ns/${namespace.id}/`;
}

/** Where a namespace keeps its policies, mounts and tokens. All of it goes with the namespace. */
export function namespaceStorage(root: Storage, namespace: Pick<Namespace, 'id'>): Storage {
  return root.within(namespacePrefix(namespace));
}

export function childOf(
  root: Storage,
  parent: Namespace,
  name: string,
): Promise<NamespaceLink | undefined> {
  return root.get(links, `${parent.id}/${name}`);
}

export function saveLink(root: Storage, parent: Namespace, link: NamespaceLink): void {
  root.put(links, `${parent.id}/${link.path.slice(parent.path.length, -1)}`, link);
}

/** The namespace, then all that lie below it at any depth. */
export async function namespacesUnder(root: Storage, top: Namespace): Promise<Namespace[]> {
  const found = [top];
  for (const { id } of found) {
    for (const [, child] of await root.list(links, `${id}/`)) found.push(child);
  }
  return found;
}

/** Follows a path such as `shop/main/` from the root. */
export async function findNamespace(root: Storage, path: string): Promise<Namespace | undefined> {
  let namespace: Namespace | undefined = ROOT_NAMESPACE;
  for (const name of path.split('/')) {
    if (name !== '' && namespace) namespace = await childOf(root, namespace, name);
  }
  return namespace;
}

/** False once it was deleted, even if another has taken its path. */
export async function namespaceExists(root: Storage, namespace: Namespace): Promise<boolean> {
  return (await findNamespace(root, namespace.path))?.id === namespace.id;
}

/** The earliest lease epoch whose tokens are valid there. Undefined if it is deleted or suspended. */
export async function firstValidEpoch(
  root: Storage,
  namespace: Namespace,
): Promise<number | undefined> {
  let link: NamespaceLink | undefined;
  for (const name of namespace.path.split('/')) {
    if (name === '') continue;
    link = await childOf(root, link ?? ROOT_NAMESPACE, name);
    if (!link || link.suspension) return undefined;
  }
  return (link ?? ROOT_NAMESPACE).id === namespace.id ? (link?.firstEpoch ?? 0) : undefined;
}

export async function refuseIfSuspended(root: Storage, namespace: Namespace): Promise<void> {
  if ((await firstValidEpoch(root, namespace)) !== undefined) return;
  throw new ApiError(
    403,
    'permission denied: this store is suspended, and has no logins or tokens until its SecretStore is applied again',
  );
}

/**
 * A request names its namespace in a header, in its path, or partly in each. A mount never has the
 * name of a namespace beside it, so there is one way to read a path.
 */
export async function locate(
  root: Storage,
  header: string,
  fullPath: string,
): Promise<{ namespace: Namespace; path: string }> {
  let namespace = await findNamespace(root, header.replace(/^\/?root(\/|$)/, ''));
  if (!namespace) throw new ApiError(404, 'namespace not found');
  let path = fullPath;
  for (let slash = path.indexOf('/'); slash > 0; slash = path.indexOf('/')) {
    const child: Namespace | undefined = await childOf(root, namespace, path.slice(0, slash));
    if (!child) break;
    namespace = child;
    path = path.slice(slash + 1);
  }
  return { namespace, path };
}
