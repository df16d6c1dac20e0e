/** Who is in an external group is decided by logins at the auth mount of the group's alias. */
import type { Mount, Namespace } from '../../sdk/context.js';
import type { NextPage } from '../../sdk/route.js';
import type { SystemJobContext } from '../context.js';
import { namespaceStorage } from '../namespaces.js';
import type { Scope } from '../scope.js';
import { groupsIn } from './groups.js';
import { membersFolder, saveLinks, storedLinks } from './membership.js';
import { mapInBatches } from './pending.js';
import { type Group, groupMembers } from './records.js';

/** Each takes one write. */
const INDEXED_PER_COMMIT = 32;

/**
 * Puts the entity into the groups that have these aliases, and takes it out of the mount's others.
 * One record grants all of its groups, so any number of changes hold with the login's commit.
 */
export async function followGroupAliases(
  scope: Scope,
  namespace: Namespace,
  { accessor: mountAccessor }: Mount,
  entityId: string,
  names: readonly string[],
): Promise<void> {
  const storage = namespaceStorage(scope.root, namespace);
  const groups = groupsIn(scope.root.unguarded(), namespace);
  const named = await mapInBatches(names, (name) => groups.byAliasName({ mountAccessor, name }));
  const wanted = new Set(named.flatMap((found) => found?.owner.id ?? []));
  const links = await storedLinks(storage, entityId);
  const held = new Set(links.map(({ id }) => id));
  const joined = [...wanted].filter((id) => !held.has(id));
  const unnamed = links.filter(({ id }) => !wanted.has(id));
  // A group that has lost its alias is no mount's, and must not keep its members for ever.
  const isDecidedHere = (group: Group | undefined): group is Group =>
    group?.type === 'external' &&
    group.aliases.every((alias) => alias.mountAccessor === mountAccessor);
  const left = (await mapInBatches(unnamed, ({ id }) => groups.byId(id)))
    .filter(isDecidedHere)
    .map(({ id }) => id);
  if (joined.length + left.length === 0) return;

  const home = { id: namespace.id, path: namespace.path };
  saveLinks(storage, entityId, [
    ...links.filter(({ id }) => !left.includes(id)),
    ...joined.map((id) => ({ id, namespace: home })),
  ]);
  const { next } = await indexMemberships(
    { root: scope.root, namespace },
    [entityId, ...left, ...joined].join(' '),
  );
  if (next)
    scope
      .builtIn(namespace, 'identity/')
      .schedule({ name: 'indexMemberships', argument: next, at: scope.now });
}

/** Brings the groups' lists of members into line. The argument is the entity's id, then theirs. */
export async function indexMemberships(
  { root, namespace }: Pick<SystemJobContext, 'root' | 'namespace'>,
  argument: string,
): Promise<NextPage> {
  const storage = namespaceStorage(root, namespace);
  const [entityId = '', ...groupIds] = argument.split(' ');
  const links = await storedLinks(storage, entityId);
  for (const groupId of groupIds.splice(0, INDEXED_PER_COMMIT)) {
    const name = membersFolder(groupId, 'entity') + entityId;
    if (links.some(({ id }) => id === groupId)) storage.put(groupMembers, name, true);
    else storage.delete(groupMembers, name);
  }
  return { next: groupIds.length > 0 ? [entityId, ...groupIds].join(' ') : undefined };
}
