/** One member in one group: two records in the member's namespace, which change together. */
import type { Storage } from '../../storage/table.js';
import { type GroupLink, type Kind, memberships, groupMembers } from './records.js';

export function membersFolder(groupId: string, kind: Kind): string {
  return `${groupId}/${kind}/`;
}

export async function storedLinks(storage: Storage, id: string): Promise<readonly GroupLink[]> {
  return (await storage.get(memberships, id)) ?? [];
}

export function saveLinks(storage: Storage, id: string, links: readonly GroupLink[]): void {
  if (links.length > 0) storage.put(memberships, id, links);
  else storage.delete(memberships, id);
}

export async function join(
  storage: Storage,
  kind: Kind,
  id: string,
  group: GroupLink,
): Promise<void> {
  const links = await storedLinks(storage, id);
  if (links.some((link) => link.id === group.id)) return;
  saveLinks(storage, id, [...links, group]);
  storage.put(groupMembers, membersFolder(group.id, kind) + id, true);
}

export async function leave(
  storage: Storage,
  kind: Kind,
  id: string,
  group: GroupLink,
): Promise<void> {
  const links = await storedLinks(storage, id);
  const others = links.filter((link) => link.id !== group.id);
  if (others.length === links.length) return;
  saveLinks(storage, id, others);
  storage.delete(groupMembers, membersFolder(group.id, kind) + id);
}
