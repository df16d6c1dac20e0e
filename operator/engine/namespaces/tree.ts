/** Namespaces form a tree of links. Their data lies under their ids, so unlinking one ends it. */
import type { Namespace } from '../backend/context.js';
import { defineTable, type Storage } from '../storage/table.js';

export const ROOT_NAMESPACE: Namespace = { id: 'root', path: '' };

export interface NamespaceLink extends Namespace {
  readonly customMetadata: Readonly<Record<string, string>>;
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
