/** The groups that an entity or a group is in. Requests run this, so it reads by key alone. */
import type { Namespace } from '../../sdk/context.js';
import type { Storage } from '../../storage/table.js';
import { namespaceExists, namespaceStorage } from '../namespaces.js';
import { Directory } from './directory.js';
import { storedLinks } from './membership.js';
import { pendingChangesOf, idsOn } from './pending.js';
import { type Group, type GroupLink, GROUPS, type Kind, type IdList, rosters } from './records.js';

export interface Member {
  readonly id: string;
  readonly mergedIds?: readonly string[];
}

export interface Membership {
  readonly group: Group;
  readonly namespace: Namespace;
  readonly isDirect: boolean;
}

export function groupsIn(root: Storage, namespace: Namespace): Directory<Group> {
  return new Directory(GROUPS, root, namespace);
}

export function rosterName(groupId: string, kind: Kind): string {
  return `${groupId}/${kind}`;
}

/** A roster may be older than a merge. */
export function isOn(roster: IdList, { id, mergedIds = [] }: Member): boolean {
  const ids = idsOn(roster);
  return ids.has(id) || mergedIds.some((merged) => ids.has(merged));
}

/** `storage` is the member's namespace's. A link may lead to a group that is gone. */
export async function linksOf(
  storage: Storage,
  kind: Kind,
  member: Member,
): Promise<readonly GroupLink[]> {
  let links = await storedLinks(storage, member.id);
  for (const { group, kind: listed } of (await pendingChangesOf(storage)).rosters) {
    if (listed !== kind) continue;
    const roster = await storage.get(rosters, rosterName(group.id, kind));
    const others = links.filter(({ id }) => id !== group.id);
    links = roster && isOn(roster, member) ? [...others, group] : others;
  }
  return links;
}

/** Each once: those that it is directly in, and then those that these are in. */
export async function groupsOf(
  root: Storage,
  namespace: Namespace,
  kind: Kind,
  member: Member,
): Promise<Membership[]> {
  const found: Membership[] = [];
  const seen = new Set([member.id]);
  const enter = async (links: readonly GroupLink[], isDirect: boolean): Promise<void> => {
    for (const link of links) {
      if (seen.has(link.id)) continue;
      seen.add(link.id);
      // A deleted namespace's records stay readable until they are purged.
      const isGone =
        link.namespace.id !== namespace.id && !(await namespaceExists(root, link.namespace));
      const group = isGone ? undefined : await groupsIn(root, link.namespace).byId(link.id);
      if (group) found.push({ group, namespace: link.namespace, isDirect });
    }
  };
  await enter(await linksOf(namespaceStorage(root, namespace), kind, member), true);
  // The loop also visits what it appends.
  for (const { group, namespace: home } of found) {
    await enter(await linksOf(namespaceStorage(root, home), 'group', group), false);
  }
  return found;
}
