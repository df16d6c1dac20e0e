/** `identity/group-alias`: the name of an external group at an auth mount. */
import type { SystemContext } from '../../core/context.js';
import { checkAliasName } from '../../core/identity/checks.js';
import { type Directory, draftAlias } from '../../core/identity/directory.js';
import { groupsIn } from '../../core/identity/groups.js';
import type { Alias, Group } from '../../core/identity/records.js';
import type { Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { authMounts, describeAlias, requireAuthMount } from './describe.js';

const fields = {
  id: field.string('The alias to change.', ''),
  name: field.string('The group, as the auth method names it.', ''),
  mount_accessor: field.string('The auth mount, which must be in this namespace.', ''),
  canonical_id: field.string('Its group. By default a new alias gets a new external group.', ''),
};

function directoryOf({ root, namespace }: SystemContext): Directory<Group> {
  return groupsIn(root, namespace);
}

/** Replaces the alias that the group has. Without a group, makes one. Gives the group's id. */
async function setAlias(
  context: SystemContext,
  before: Group | undefined,
  alias?: Alias,
): Promise<string> {
  const { now } = context;
  const groups = directoryOf(context);
  const group: Group = before ?? { ...(await groups.draft(now)), type: 'external', version: 0 };
  const aliases = alias ? [alias] : [];
  await groups.save(before, { ...group, aliases, version: group.version + 1, updatedAt: now });
  return group.id;
}

async function write(
  context: SystemContext,
  asked: Input<typeof fields>,
): Promise<Result | undefined> {
  const { id, name, mount_accessor: mountAccessor } = asked;
  const groups = directoryOf(context);
  const before = id === '' ? undefined : await groups.byAliasId(id);
  if (id !== '' && !before) throw badRequest('invalid group alias ID');
  if (name === '') throw badRequest('missing alias name');
  if (mountAccessor === '') throw badRequest('missing mount_accessor');
  checkAliasName(name);
  await requireAuthMount(context, mountAccessor);
  const holder = await groups.byAliasName({ name, mountAccessor });
  if (holder && holder.alias.id !== id) {
    throw badRequest('combination of mount and group alias name is already in use');
  }

  const group = asked.canonical_id ? await groups.byId(asked.canonical_id) : before?.owner;
  if (asked.canonical_id && !group) throw badRequest("invalid group ID given in 'canonical_id'");
  if (group?.type === 'internal') throw badRequest("alias can't be set on an internal group");
  if (before && before.owner.id !== group?.id) await setAlias(context, before.owner);
  else if (before?.alias.name === name && before.alias.mountAccessor === mountAccessor) return;

  const alias = before
    ? { ...before.alias, name, mountAccessor, updatedAt: context.now }
    : draftAlias({ name, mountAccessor }, context.now);
  return { data: { id: alias.id, canonical_id: await setAlias(context, group, alias) } };
}

export const groupAliasRoutes = [
  systemRoute({
    pattern: 'group-alias',
    summary: 'Create a group alias, or change the one with this id.',
    fields,
    handlers: { write },
  }),
  systemRoute({
    pattern: 'group-alias/id/{id}',
    summary: 'Read, change or delete a group alias.',
    fields,
    handlers: {
      write,
      async read(context, { id }) {
        const owned = await directoryOf(context).byAliasId(id);
        if (!owned) return undefined;
        const alias = describeAlias(await authMounts(context), owned);
        return { data: { ...alias, namespace_id: context.namespace.id } };
      },
      async delete(context, { id }) {
        const owned = await directoryOf(context).byAliasId(id);
        if (owned) await setAlias(context, owned.owner);
      },
    },
  }),
];
