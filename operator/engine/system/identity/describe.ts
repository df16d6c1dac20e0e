/** Entities, groups and aliases as the API shows them. */
import type { JsonObject } from '../../../../common/json.js';
import { rfc3339 } from '../../../../common/time.js';
import type { SystemContext } from '../../core/context.js';
import { quoted } from '../../core/identity/checks.js';
import type { Owned } from '../../core/identity/directory.js';
import { groupsOf } from '../../core/identity/groups.js';
import { membersOf } from '../../core/identity/members.js';
import type { Alias, Entity, Group, GroupLink, Subject } from '../../core/identity/records.js';
import { isAuthPath } from '../../core/mounts/paths.js';
import { mountsOf } from '../../core/mounts/table.js';
import type { Mount } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';

/** The namespace's auth mounts, by accessor. */
export type AuthMounts = ReadonlyMap<string, Mount>;

export async function authMounts({ root, namespace }: SystemContext): Promise<AuthMounts> {
  const mounts = (await mountsOf(root, namespace)).filter(({ path }) => isAuthPath(path));
  return new Map(mounts.map((mount) => [mount.accessor, mount]));
}

export async function requireAuthMount(context: SystemContext, accessor: string): Promise<Mount> {
  const mount = (await authMounts(context)).get(accessor);
  if (!mount) throw badRequest(`invalid mount accessor ${quoted(accessor)}`);
  return mount;
}

export function linkTo({ namespace: { id, path } }: SystemContext, group: Group): GroupLink {
  return { id: group.id, namespace: { id, path } };
}

const orNull = (ids: readonly string[]): readonly string[] | null => (ids.length > 0 ? ids : null);

function timesOf({ createdAt, updatedAt }: Subject | Alias): JsonObject {
  return { creation_time: rfc3339(createdAt), last_update_time: rfc3339(updatedAt) };
}

/** An alias outlasts its mount, and then has no path and no type. */
export function aliasSummary(mounts: AuthMounts, alias: Alias): JsonObject {
  const mount = mounts.get(alias.mountAccessor);
  return {
    id: alias.id,
    name: alias.name,
    mount_accessor: alias.mountAccessor,
    mount_path: mount?.path,
    mount_type: mount?.type,
  };
}

/** As a list of aliases has it. */
export function aliasInfo(mounts: AuthMounts, { owner, alias }: Owned<Subject>): JsonObject {
  return {
    ...aliasSummary(mounts, alias),
    id: undefined,
    canonical_id: owner.id,
    metadata: alias.metadata ?? null,
    custom_metadata: alias.customMetadata ?? null,
    local: alias.local,
  };
}

export function describeAlias(mounts: AuthMounts, owned: Owned<Subject>): JsonObject {
  const { alias } = owned;
  return {
    ...aliasInfo(mounts, owned),
    ...timesOf(alias),
    id: alias.id,
    merged_from_canonical_ids: alias.mergedFrom ?? null,
  };
}

function describeSubject({ namespace }: SystemContext, subject: Subject): JsonObject {
  return {
    id: subject.id,
    name: subject.name,
    namespace_id: namespace.id,
    metadata: subject.metadata ?? null,
    policies: subject.policies ?? null,
    ...timesOf(subject),
  };
}

export async function describeEntity(context: SystemContext, entity: Entity): Promise<JsonObject> {
  const mounts = await authMounts(context);
  const groups = await groupsOf(context.root.unguarded(), context.namespace, 'entity', entity);
  const idsOf = (direct: boolean): string[] =>
    groups.filter(({ isDirect }) => isDirect === direct).map(({ group }) => group.id);
  return {
    ...describeSubject(context, entity),
    disabled: entity.disabled,
    aliases: entity.aliases.map((alias) => describeAlias(mounts, { owner: entity, alias })),
    merged_entity_ids: orNull(entity.mergedIds),
    direct_group_ids: idsOf(true),
    inherited_group_ids: idsOf(false),
    group_ids: groups.map(({ group }) => group.id),
  };
}

export async function parentsOf(context: SystemContext, group: Group): Promise<string[]> {
  const above = await groupsOf(context.root.unguarded(), context.namespace, 'group', group);
  return above.filter(({ isDirect }) => isDirect).map((parent) => parent.group.id);
}

export async function describeGroup(context: SystemContext, group: Group): Promise<JsonObject> {
  const [alias] = group.aliases;
  const link = linkTo(context, group);
  const entityIds = await membersOf(context.root, link, 'entity');
  return {
    ...describeSubject(context, group),
    type: group.type,
    modify_index: group.version,
    alias: alias
      ? {
          ...describeAlias(await authMounts(context), { owner: group, alias }),
          custom_metadata: undefined,
          local: undefined,
        }
      : {},
    member_entity_ids: group.listsEntities ? entityIds : orNull(entityIds),
    member_group_ids: orNull(await membersOf(context.root, link, 'group')),
    parent_group_ids: orNull(await parentsOf(context, group)),
  };
}
