/** `identity/group`. */
import type { SystemContext } from '../../core/context.js';
import { quoted } from '../../core/identity/checks.js';
import { groupsIn, groupsOf } from '../../core/identity/groups.js';
import { membersOf, setMembers } from '../../core/identity/members.js';
import type { Group } from '../../core/identity/records.js';
import { removeGroup } from '../../core/identity/removal.js';
import type { Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { aliasSummary, describeGroup, linkTo, parentsOf } from './describe.js';
import { changed, subjectFields, subjectRoutes, targetOf, writeRoutes } from './subjects.js';

const fields = {
  ...subjectFields,
  type: field.string('internal, the default, or external. It cannot be changed.', ''),
  member_entity_ids: field.strings('All its entities, of this namespace or of one above.'),
  member_group_ids: field.strings('All its groups, of this namespace or of one above.'),
};

type Asked = Input<typeof fields>;

function typeOf(asked: Asked, before: Group | undefined): Group['type'] {
  const type = asked.type || (before?.type ?? 'internal');
  if (before && type !== before.type) throw badRequest('group type cannot be changed');
  if (type === 'internal') return type;
  if (type !== 'external') throw badRequest(`invalid group type ${quoted(type)}`);
  if (asked.member_entity_ids?.length) {
    throw badRequest("member entities can't be set manually for external groups");
  }
  if (asked.member_group_ids?.length) {
    throw badRequest("member groups can't be set for external groups");
  }
  return type;
}

/** The commit depends on all that this reads, so two writes cannot each make half of a cycle. */
async function checkNoCycle(
  { root, namespace }: SystemContext,
  group: Group,
  memberIds: readonly string[],
): Promise<void> {
  const members = new Set(memberIds);
  if (members.has(group.id)) {
    throw badRequest(`member group ID "${group.id}" is same as the ID of the group`);
  }
  const above = await groupsOf(root, namespace, 'group', group);
  const id = above.find((ancestor) => members.has(ancestor.group.id))?.group.id;
  if (id) throw badRequest(`cyclic relationship detected for member group ID "${id}"`);
}

async function write(context: SystemContext, asked: Asked): Promise<Result | undefined> {
  const { member_entity_ids: entityIds, member_group_ids: groupIds } = asked;
  const groups = groupsIn(context.root, context.namespace);
  const before = await targetOf(groups, 'group', asked);
  const type = typeOf(asked, before);
  const base = before ?? { ...(await groups.draft(context.now, asked.name)), type, version: 0 };
  const group: Group = {
    ...changed(base, asked, context.now),
    version: base.version + 1,
    listsEntities: entityIds ? true : before?.listsEntities,
  };
  await groups.save(before, group);
  // Logins alone decide who is in an external group.
  if (entityIds && type === 'internal')
    await setMembers(context, linkTo(context, group), 'entity', entityIds);
  if (groupIds) {
    await checkNoCycle(context, group, groupIds);
    await setMembers(context, linkTo(context, group), 'group', groupIds);
  }
  return before ? undefined : { data: { id: group.id, name: group.name } };
}

export const groupRoutes = [
  ...writeRoutes('group', fields, write),
  ...subjectRoutes<Group>({
    kind: 'group',
    directory: ({ root, namespace }) => groupsIn(root, namespace),
    describe: describeGroup,
    summarize: async (context, mounts, group) => ({
      name: group.name,
      alias: group.aliases[0] && aliasSummary(mounts, group.aliases[0]),
      num_member_entities: (await membersOf(context.root, linkTo(context, group), 'entity')).length,
      num_parent_groups: (await parentsOf(context, group)).length,
    }),
    remove: (context, group) => removeGroup(context, context.namespace, group),
  }),
];
