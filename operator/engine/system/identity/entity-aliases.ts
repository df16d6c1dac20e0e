/** `identity/entity-alias`. An alias lies in its entity's record. */
import { isDeepStrictEqual } from 'node:util';
import type { SystemContext } from '../../core/context.js';
import { checkAliasCount, checkAliasName } from '../../core/identity/checks.js';
import { type Directory, draftAlias, type Owned } from '../../core/identity/directory.js';
import { draftEntity, entitiesIn } from '../../core/identity/entities.js';
import type { Alias, Entity } from '../../core/identity/records.js';
import type { Result } from '../../sdk/context.js';
import { toCustomMetadata } from '../../sdk/custom-metadata.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { authMounts, describeAlias, requireAuthMount } from './describe.js';

const fields = {
  id: field.string('The alias to change.', ''),
  name: field.string('Who logs in, as the auth method names them.', ''),
  mount_accessor: field.string('The auth mount, which must be in this namespace.', ''),
  canonical_id: field.string('Its entity. By default a new alias gets a new entity.', ''),
  entity_id: field.string('The older name of canonical_id.', ''),
  custom_metadata: field.pairs('Strings, which policy templates can use.'),
};

type Asked = Input<typeof fields>;

function entitiesOf({ root, namespace }: SystemContext): Directory<Entity> {
  return entitiesIn(root, namespace);
}

function without({ owner, alias }: Owned<Entity>, now: number): Entity {
  return { ...owner, aliases: owner.aliases.filter((each) => each !== alias), updatedAt: now };
}

/** Puts the alias into the entity, in the place of its former self if that is there. */
async function attach(
  context: SystemContext,
  before: Entity | undefined,
  alias: Alias,
): Promise<Result> {
  const entities = entitiesOf(context);
  const entity = before ?? (await draftEntity(entities, context.now));
  const aliases = entity.aliases.some(({ id }) => id === alias.id)
    ? entity.aliases.map((each) => (each.id === alias.id ? alias : each))
    : [...entity.aliases, alias];
  checkAliasCount(aliases);
  await entities.save(before, { ...entity, aliases, updatedAt: context.now });
  return { data: { id: alias.id, canonical_id: entity.id } };
}

function hasRival(entity: Entity | undefined, { id, mountAccessor }: Alias): boolean {
  return !!entity?.aliases.some((each) => each.mountAccessor === mountAccessor && each.id !== id);
}

async function create(context: SystemContext, asked: Asked): Promise<Result> {
  const { name, mount_accessor: mountAccessor } = asked;
  const { local } = await requireAuthMount(context, mountAccessor);
  const customMetadata = toCustomMetadata(asked.custom_metadata ?? {});
  const alias = draftAlias({ name, mountAccessor, local, customMetadata }, context.now);
  const entityId = asked.canonical_id || asked.entity_id;
  const entity = entityId ? await entitiesOf(context).byId(entityId) : undefined;
  if (entityId && !entity) throw badRequest('invalid canonical ID');
  if (hasRival(entity, alias)) {
    throw badRequest('Alias already exists for requested entity and mount accessor');
  }
  return attach(context, entity, alias);
}

async function update(
  context: SystemContext,
  owned: Owned<Entity>,
  asked: Asked,
): Promise<Result | undefined> {
  const entities = entitiesOf(context);
  const { owner, alias: before } = owned;
  const mountAccessor = asked.mount_accessor || before.mountAccessor;
  const isMoved = mountAccessor !== before.mountAccessor;
  const alias: Alias = {
    ...before,
    name: asked.name || before.name,
    mountAccessor,
    local: isMoved ? (await requireAuthMount(context, mountAccessor)).local : before.local,
    ...(asked.custom_metadata && { customMetadata: toCustomMetadata(asked.custom_metadata) }),
  };
  const entity = await entities.byId(asked.canonical_id || asked.entity_id || owner.id);
  if (!entity) throw badRequest("given 'canonical_id' is not associated with an entity");
  if (entity.id === owner.id && isDeepStrictEqual(alias, before)) return undefined;

  const holder = await entities.byAliasName(alias);
  if (holder && holder.alias.id !== alias.id) {
    throw badRequest('alias with combination of mount accessor and name already exists');
  }
  if (hasRival(entity, alias)) {
    throw badRequest(
      'Alias cannot be updated as the given entity already has an alias for this mount ',
    );
  }
  if (entity.id !== owner.id) await entities.save(owner, without(owned, context.now));
  return attach(context, entity, { ...alias, updatedAt: context.now });
}

async function write(context: SystemContext, asked: Asked): Promise<Result | undefined> {
  const { id, name, mount_accessor: mountAccessor } = asked;
  checkAliasName(name);
  if (id !== '') {
    const owned = await entitiesOf(context).byAliasId(id);
    if (!owned) throw badRequest('invalid alias ID provided');
    return update(context, owned, asked);
  }
  if (name === '' || mountAccessor === '') {
    throw badRequest("'id' or 'mount_accessor' and 'name' must be provided");
  }
  const owned = await entitiesOf(context).byAliasName({ name, mountAccessor });
  return owned ? update(context, owned, asked) : create(context, asked);
}

export const entityAliasRoutes = [
  systemRoute({
    pattern: 'entity-alias',
    summary: 'Create an alias, or change the one with this id, or with this mount and name.',
    fields,
    handlers: { write },
  }),
  systemRoute({
    pattern: 'entity-alias/id/{id}',
    summary: 'Read, change or delete an alias. Deleting one leaves its entity and its tokens.',
    fields,
    handlers: {
      write,
      async read(context, { id }) {
        const owned = await entitiesOf(context).byAliasId(id);
        if (!owned) return undefined;
        const alias = describeAlias(await authMounts(context), owned);
        return { data: { ...alias, namespace_id: context.namespace.id } };
      },
      async delete(context, { id }) {
        const owned = await entitiesOf(context).byAliasId(id);
        if (owned) await entitiesOf(context).save(owned.owner, without(owned, context.now));
      },
    },
  }),
];
