/** `identity/entity/merge`: one entity takes over the aliases, groups and tokens of others. */
import type { SystemContext } from '../../core/context.js';
import { checkAliasCount } from '../../core/identity/checks.js';
import type { Directory, Owned } from '../../core/identity/directory.js';
import { entitiesIn } from '../../core/identity/entities.js';
import { linksOf } from '../../core/identity/groups.js';
import { join, leave, storedLinks } from '../../core/identity/membership.js';
import { type Alias, type Entity, successors } from '../../core/identity/records.js';
import type { Result } from '../../sdk/context.js';
import { badRequest, listedError } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { type AuthMounts, authMounts } from './describe.js';

/** Each takes up to two writes. An entity counts twice, and an alias or a membership once. */
const MAX_MOVES = 56;

const fields = {
  to_entity_id: field.string('The entity that stays.', ''),
  from_entity_ids: field.strings('The entities that go. Their policies and metadata go too.', []),
  conflicting_alias_ids_to_keep: field.strings('Of two aliases on one mount, the one to keep.', []),
  force: field.boolean('Has no effect: it concerns MFA secrets, and there are none.'),
};

type Clash = readonly [ours: Owned<Entity>, theirs: Owned<Entity>];

const tooLarge = (): Error =>
  badRequest(
    `a merge can move at most ${MAX_MOVES} aliases and group memberships, less two for each ` +
      'entity: merge fewer at a time, or merge into the one that is in more groups',
  );

function clashesOf(target: Entity, sources: readonly Entity[]): Clash[] {
  const seen = new Set<string>();
  return sources.flatMap((owner) =>
    owner.aliases.flatMap((alias): Clash[] => {
      const { mountAccessor } = alias;
      if (seen.has(mountAccessor)) {
        throw badRequest(
          `mount accessor ${mountAccessor} found in multiple fromEntities, ` +
            'merge should be done with one fromEntity at a time',
        );
      }
      seen.add(mountAccessor);
      const rival = target.aliases.find((each) => each.mountAccessor === mountAccessor);
      if (!rival) return [];
      const ours = { owner: target, alias: rival };
      return [[ours, { owner, alias }]];
    }),
  );
}

/** The answer lists the aliases, so that a client can offer the choice. */
function refusal(mounts: AuthMounts, clashes: readonly Clash[]): Result {
  const { message } = listedError(
    400,
    'toEntity and at least one fromEntity have aliases with the same mount accessor, ' +
      'repeat the merge request specifying exactly one fromEntity, clashes: ',
    ...clashes.map(
      ([ours, theirs]) =>
        `mountAccessor: ${ours.alias.mountAccessor}, toEntity ID: ${ours.owner.id}, ` +
        `fromEntity ID: ${theirs.owner.id}, conflicting toEntity alias ID: ${ours.alias.id}, ` +
        `conflicting fromEntity alias ID: ${theirs.alias.id}`,
    ),
  );
  const data = clashes.flat().map(({ owner, alias }) => ({
    alias: alias.name,
    entity: owner.name,
    entity_id: owner.id,
    mount: mounts.get(alias.mountAccessor)?.type ?? '',
    mount_path: mounts.get(alias.mountAccessor)?.path ?? '',
  }));
  return { status: 400, body: { errors: [message], data } };
}

function loserOf([{ alias: ours }, { alias: theirs }]: Clash, kept: readonly string[]): Alias {
  if (kept.includes(ours.id) !== kept.includes(theirs.id)) {
    return kept.includes(ours.id) ? theirs : ours;
  }
  throw badRequest(
    `conflicting mount accessors in following alias IDs and ${kept.includes(ours.id) ? 'both' : 'neither'} were present in ` +
      `conflicting_alias_ids_to_keep: ${theirs.id}, ${ours.id}`,
  );
}

async function sourcesOf(entities: Directory<Entity>, ids: readonly string[]): Promise<Entity[]> {
  const sources: Entity[] = [];
  let moves = 0;
  for (const id of new Set(ids)) {
    const source = await entities.byId(id);
    if (!source) throw badRequest('entity id to merge from is invalid');
    const links = [
      ...(await storedLinks(entities.storage, id)),
      ...(await linksOf(entities.storage, 'entity', source)),
    ];
    moves += 2 + source.aliases.length + new Set(links.map((link) => link.id)).size;
    if (moves > MAX_MOVES) throw tooLarge();
    sources.push(source);
  }
  return sources;
}

/** It moves what holds now, and not what is stored: a roster's job may be past the target. */
async function retire(entities: Directory<Entity>, source: Entity, target: Entity): Promise<void> {
  const { storage } = entities;
  for (const group of await linksOf(storage, 'entity', source)) {
    await join(storage, 'entity', target.id, group);
  }
  for (const group of await storedLinks(storage, source.id)) {
    await leave(storage, 'entity', source.id, group);
  }
  await entities.remove(source);
  storage.put(successors, source.id, { id: target.id });
}

async function merge(
  context: SystemContext,
  asked: Input<typeof fields>,
): Promise<Result | undefined> {
  const { to_entity_id: targetId, from_entity_ids: sourceIds } = asked;
  if (targetId === '') throw badRequest('missing entity id to merge to');
  if (sourceIds.length === 0) throw badRequest('missing entity ids to merge from');
  const entities = entitiesIn(context.root, context.namespace);
  const target = await entities.byId(targetId);
  if (!target) throw badRequest('entity id to merge to is invalid');
  if (sourceIds.includes(targetId)) {
    throw badRequest('to_entity_id should not be present in from_entity_ids');
  }
  const sources = await sourcesOf(entities, sourceIds);

  const kept = asked.conflicting_alias_ids_to_keep;
  const clashes = clashesOf(target, sources);
  if (clashes.length > 0 && (kept.length === 0 || sources.length > 1)) {
    return refusal(await authMounts(context), clashes);
  }
  const dropped = new Set(clashes.map((clash) => loserOf(clash, kept).id));
  const moved = sources.flatMap(({ id, aliases }) =>
    aliases.map((alias) => ({ ...alias, mergedFrom: [...(alias.mergedFrom ?? []), id] })),
  );
  const aliases = [...target.aliases, ...moved].filter(({ id }) => !dropped.has(id));
  checkAliasCount(aliases);

  for (const source of sources) await retire(entities, source, target);
  const mergedIds = [...target.mergedIds, ...sources.flatMap((s) => [...s.mergedIds, s.id])];
  await entities.save(target, { ...target, aliases, mergedIds, updatedAt: context.now });
  return undefined;
}

export const mergeRoute = systemRoute({
  pattern: 'entity/merge',
  summary: 'Merge entities into another.',
  fields,
  handlers: { write: merge },
});
