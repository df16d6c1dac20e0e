/**
 * A group's members. A small change is carried out in its own commit. A large one commits a roster,
 * which decides from then on, and a job brings each member's records into line with it.
 */
import type { Namespace } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import type { NextPage } from '../../sdk/route.js';
import type { Storage } from '../../storage/table.js';
import type { SystemJobContext } from '../context.js';
import { childOf, namespaceStorage, ROOT_NAMESPACE } from '../namespaces.js';
import type { Scope } from '../scope.js';
import { quoted } from './checks.js';
import { entitiesIn, findEntity } from './entities.js';
import { groupsIn, isOn, type Member, rosterName } from './groups.js';
import { join, leave, membersFolder } from './membership.js';
import {
  pendingChangesOf,
  deletedIn,
  mapInBatches,
  MAX_IDS,
  idListOf,
  savePendingChanges,
} from './pending.js';
import { type GroupLink, type Kind, type IdList, rosters, groupMembers } from './records.js';

/** Each takes two writes. A request may change this many entities, and as many groups, in place. */
const CHANGES_IN_PLACE = 16;
const CHANGES_PER_JOB = 32;
const MEMBERS_PER_JOB = 1000;

/** A group's members in one namespace. */
interface Members {
  readonly namespace: Namespace;
  readonly ids: readonly string[];
  readonly hasRoster: boolean;
}

function findMember(
  root: Storage,
  namespace: Namespace,
  kind: Kind,
  id: string,
): Promise<Member | undefined> {
  return kind === 'entity' ? findEntity(root, namespace, id) : groupsIn(root, namespace).byId(id);
}

/** Where a group's members may be: its own namespace, and then each above it. */
async function ancestryOf(root: Storage, { path }: Namespace): Promise<Namespace[]> {
  const line = [ROOT_NAMESPACE];
  for (const name of path.split('/').slice(0, -1)) {
    const next = await childOf(root, line[0] ?? ROOT_NAMESPACE, name);
    if (next) line.unshift(next);
  }
  return line;
}

/**
 * The index of members is not guarded. Whoever changes it also writes the group, the roster, or the
 * records of the members concerned, and those are.
 */
async function membersByNamespace(root: Storage, group: GroupLink, kind: Kind): Promise<Members[]> {
  const homes: Members[] = [];
  for (const namespace of await ancestryOf(root, group.namespace)) {
    const storage = namespaceStorage(root, namespace);
    const roster = await storage.get(rosters, rosterName(group.id, kind));
    if (roster) {
      const unguarded = root.unguarded();
      const found = await mapInBatches(roster.ids, (id) =>
        findMember(unguarded, namespace, kind, id),
      );
      const ids = [...new Set(found.flatMap((member) => member?.id ?? []))];
      homes.push({ namespace, ids, hasRoster: true });
    } else {
      const isDeleted = await deletedIn(storage.unguarded());
      const indexed = await storage
        .unguarded()
        .children(groupMembers, membersFolder(group.id, kind));
      homes.push({ namespace, ids: indexed.filter((id) => !isDeleted(id)), hasRoster: false });
    }
  }
  return homes;
}

export async function membersOf(root: Storage, group: GroupLink, kind: Kind): Promise<string[]> {
  return (await membersByNamespace(root, group, kind)).flatMap(({ ids }) => ids).sort();
}

/** Replaces the group's members of this kind. The caller writes the group's record too. */
export async function setMembers(
  scope: Scope,
  group: GroupLink,
  kind: Kind,
  given: readonly string[],
): Promise<void> {
  const wanted = new Set(given);
  if (wanted.size > MAX_IDS) {
    throw badRequest(`a group can have at most ${MAX_IDS} members of a kind: nest groups instead`);
  }
  const homes = await membersByNamespace(scope.root, group, kind);
  const present = new Set(homes.flatMap(({ ids }) => ids));
  const newcomers = await mapInBatches(
    [...wanted].filter((id) => !present.has(id)),
    async (id) => ({ id, home: await homeAmong(scope.root.unguarded(), homes, kind, id) }),
  );

  let room = CHANGES_IN_PLACE;
  for (const home of homes) {
    const added = newcomers.filter((each) => each.home === home).map(({ id }) => id);
    const changed = [...added, ...home.ids.filter((id) => !wanted.has(id))];
    if (changed.length === 0) continue;
    const roster = idListOf([...added, ...home.ids.filter((id) => wanted.has(id))]);
    const place = { namespace: home.namespace, group, kind };
    if (home.hasRoster || changed.length > room) {
      await postRoster(scope, place, roster);
    } else {
      room -= changed.length;
      for (const id of changed) await align(scope.root, place, roster, id);
    }
  }
}

/** One answer for an id that is unknown and one that is out of reach, so that it tells nothing. */
async function homeAmong(
  root: Storage,
  homes: Members[],
  kind: Kind,
  id: string,
): Promise<Members> {
  for (const home of homes) {
    const directory = (kind === 'entity' ? entitiesIn : groupsIn)(root, home.namespace);
    if (await directory.byId(id)) return home;
  }
  throw badRequest(`invalid ${kind === 'entity' ? 'entity' : 'member group'} ID ${quoted(id)}`);
}

interface Place {
  /** The members'. */
  readonly namespace: Namespace;
  readonly group: GroupLink;
  readonly kind: Kind;
}

/** Adds or removes whoever has this id now, as the roster says. */
async function align(root: Storage, place: Place, roster: IdList, id: string): Promise<void> {
  const { namespace, group, kind } = place;
  const storage = namespaceStorage(root, namespace);
  const member = await findMember(root, namespace, kind, id);
  if (member && isOn(roster, member)) await join(storage, kind, member.id, group);
  else await leave(storage, kind, member?.id ?? id, group);
}

/** The job is the members' namespace's, so it finishes even if the group's is deleted. */
async function postRoster(
  scope: Scope,
  { namespace, group, kind }: Place,
  roster: IdList,
): Promise<void> {
  const storage = namespaceStorage(scope.root, namespace);
  const pending = await pendingChangesOf(storage);
  if (!pending.rosters.some((entry) => entry.group.id === group.id && entry.kind === kind)) {
    savePendingChanges(storage, { ...pending, rosters: [...pending.rosters, { group, kind }] });
  }
  const name = rosterName(group.id, kind);
  storage.put(rosters, name, roster);
  const job = { name: 'followRoster', argument: `${name} ${roster.version} `, at: scope.now };
  scope.builtIn(namespace, 'identity/').schedule(job);
}

/** Walks the roster and the index of members side by side, in the order of their ids. */
export async function followRoster(context: SystemJobContext, argument: string): Promise<NextPage> {
  const { root, namespace } = context;
  const [name = '', version = '', after = ''] = argument.split(' ');
  const storage = namespaceStorage(root, namespace);
  const roster = await storage.get(rosters, name);
  const pending = await pendingChangesOf(storage);
  const entry = pending.rosters.find(({ group, kind }) => rosterName(group.id, kind) === name);
  if (!entry || roster?.version !== version) return { next: undefined };

  const folder = membersFolder(entry.group.id, entry.kind);
  const page = await storage
    .unguarded()
    .children(groupMembers, folder, { after, limit: MEMBERS_PER_JOB });
  const horizon = page[MEMBERS_PER_JOB - 1];
  const indexed = new Set(page);
  const differing = [
    ...page.filter((id) => !isOn(roster, { id })),
    ...roster.ids.filter((id) => id > after && (!horizon || id <= horizon) && !indexed.has(id)),
  ].sort();
  for (const id of differing.slice(0, CHANGES_PER_JOB)) {
    await align(root, { namespace, ...entry }, roster, id);
  }

  const next = differing.length > CHANGES_PER_JOB ? differing[CHANGES_PER_JOB - 1] : horizon;
  if (next) return { next: `${name} ${version} ${next}` };
  storage.delete(rosters, name);
  savePendingChanges(storage, {
    ...pending,
    rosters: pending.rosters.filter((each) => each !== entry),
  });
  return { next: undefined };
}
