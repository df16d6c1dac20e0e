/** Deletes entities and groups. That holds with the commit, however much is left to clear up. */
import type { Namespace } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import type { NextPage } from '../../sdk/route.js';
import type { SystemJobContext } from '../context.js';
import { namespaceStorage } from '../namespaces.js';
import type { Scope } from '../scope.js';
import { entitiesIn } from './entities.js';
import { groupsIn } from './groups.js';
import { setMembers } from './members.js';
import { leave, storedLinks } from './membership.js';
import {
  pendingChangesOf,
  mapInBatches,
  MAX_IDS,
  idListOf,
  savePendingChanges,
} from './pending.js';
import { deletions, ENTITIES, type Entity, type Group, type Kind, successors } from './records.js';

const WRITES_PER_COMMIT = 100;
/** Of memberships, and of successors. */
const REFERENCES_PER_COMMIT = 12;

/** At most so many writes remove it. With the most aliases, that is within WRITES_PER_COMMIT. */
async function costOf({ root }: Scope, namespace: Namespace, entity: Entity): Promise<number> {
  const links = await storedLinks(namespaceStorage(root, namespace), entity.id);
  const references = [links, entity.mergedIds].map(({ length }) =>
    Math.min(length, REFERENCES_PER_COMMIT),
  );
  return references.reduce((sum, count) => sum + count, 4 + 2 * entity.aliases.length);
}

/** Removes the memberships of a member that is gone, and the pointers that led to it. */
async function clearReferences(
  scope: Scope,
  namespace: Namespace,
  kind: Kind,
  [id = '', ...mergedIds]: readonly string[],
): Promise<void> {
  const storage = namespaceStorage(scope.root, namespace);
  const links = await storedLinks(storage, id);
  for (const group of links.slice(0, REFERENCES_PER_COMMIT)) await leave(storage, kind, id, group);
  for (const merged of mergedIds.splice(0, REFERENCES_PER_COMMIT))
    storage.delete(successors, merged);
  if (links.length <= REFERENCES_PER_COMMIT && mergedIds.length === 0) return;
  const argument = [kind, id, ...mergedIds].join(' ');
  scope.builtIn(namespace, 'identity/').schedule({ name: 'forget', argument, at: scope.now });
}

export function forget(context: SystemJobContext, argument: string): Promise<void> {
  const [kind, ...ids] = argument.split(' ');
  return clearReferences(context, context.namespace, kind === 'group' ? 'group' : 'entity', ids);
}

export async function removeEntity(
  scope: Scope,
  namespace: Namespace,
  entity: Entity,
): Promise<void> {
  await entitiesIn(scope.root, namespace).remove(entity);
  await clearReferences(scope, namespace, 'entity', [entity.id, ...entity.mergedIds]);
}

export async function removeGroup(scope: Scope, namespace: Namespace, group: Group): Promise<void> {
  const link = { id: group.id, namespace: { id: namespace.id, path: namespace.path } };
  await setMembers(scope, link, 'entity', []);
  await setMembers(scope, link, 'group', []);
  await groupsIn(scope.root, namespace).remove(group);
  await clearReferences(scope, namespace, 'group', [group.id]);
}

/** Ids of no entity are passed over. */
export async function removeEntities(
  scope: Scope,
  namespace: Namespace,
  given: readonly string[],
): Promise<void> {
  const ids = [...new Set(given)];
  if (ids.length > MAX_IDS) throw badRequest(`at most ${MAX_IDS} entities can be deleted at once`);
  const entities = entitiesIn(scope.root.unguarded(), namespace);
  const found = await mapInBatches(ids, async (id) => (await entities.byId(id))?.id ?? []);
  const left = await removeSome(scope, namespace, found.flat());
  if (left.length === 0) return;

  const storage = namespaceStorage(scope.root, namespace);
  const list = idListOf(left);
  const pending = await pendingChangesOf(storage);
  savePendingChanges(storage, { ...pending, deletions: [...pending.deletions, list.version] });
  storage.put(deletions, list.version, list);
  const job = { name: 'finishDeletion', argument: `${list.version} 0`, at: scope.now };
  scope.builtIn(namespace, 'identity/').schedule(job);
}

/** As many as one commit has room for, and at least one. Gives the rest. */
async function removeSome(
  scope: Scope,
  namespace: Namespace,
  ids: readonly string[],
): Promise<string[]> {
  const storage = namespaceStorage(scope.root, namespace);
  let writes = 0;
  for (const [index, id] of ids.entries()) {
    const entity = await storage.get(ENTITIES.records, id);
    writes += entity ? await costOf(scope, namespace, entity) : 1;
    if (index > 0 && writes > WRITES_PER_COMMIT) return ids.slice(index);
    if (entity) await removeEntity(scope, namespace, entity);
  }
  return [];
}

export async function finishDeletion(
  context: SystemJobContext,
  argument: string,
): Promise<NextPage> {
  const [version = '', done] = argument.split(' ');
  const storage = namespaceStorage(context.root, context.namespace);
  const { ids = [] } = (await storage.get(deletions, version)) ?? {};
  const left = await removeSome(context, context.namespace, ids.slice(Number(done)));
  if (left.length > 0) return { next: `${version} ${ids.length - left.length}` };
  const pending = await pendingChangesOf(storage);
  storage.delete(deletions, version);
  savePendingChanges(storage, {
    ...pending,
    deletions: pending.deletions.filter((each) => each !== version),
  });
  return { next: undefined };
}
