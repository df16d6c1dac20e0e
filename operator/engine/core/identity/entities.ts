/** Entities, as tokens, logins and counters need them. */
import { isDeepStrictEqual } from 'node:util';
import type { Namespace } from '../../sdk/context.js';
import type { Storage } from '../../storage/table.js';
import type { Scope } from '../scope.js';
import { type AliasName, Directory, draftAlias } from './directory.js';
import { type Alias, ENTITIES, type Entity, successors } from './records.js';

export function entitiesIn(root: Storage, namespace: Namespace): Directory<Entity> {
  return new Directory(ENTITIES, root, namespace);
}

export async function draftEntity(
  entities: Directory<Entity>,
  now: number,
  name?: string,
): Promise<Entity> {
  return { ...(await entities.draft(now, name)), policies: [], disabled: false, mergedIds: [] };
}

/** The entity that an id stands for now: after a merge, the one that it was merged into. */
export async function findEntity(
  root: Storage,
  namespace: Namespace,
  id: string,
): Promise<Entity | undefined> {
  const entities = entitiesIn(root, namespace);
  for (let next: string | undefined = id; next !== undefined;) {
    const entity = await entities.byId(next);
    if (entity) return entity;
    next = (await entities.storage.get(successors, next))?.id;
  }
  return undefined;
}

/**
 * Finds or makes the entity of one who logs in, and writes nothing if it is as it was. Two first
 * logins both read that the alias is free, so the later one runs again and finds the other's.
 */
export async function entityForAlias(
  { root, now }: Scope,
  namespace: Namespace,
  given: AliasName & Pick<Alias, 'metadata' | 'local'>,
): Promise<Entity> {
  const entities = entitiesIn(root, namespace);
  const metadata = Object.keys(given.metadata ?? {}).length > 0 ? given.metadata : undefined;
  const found = await entities.byAliasName(given);
  if (!found) {
    const aliases = [draftAlias({ ...given, metadata }, now)];
    const entity = { ...(await draftEntity(entities, now)), aliases };
    await entities.save(undefined, entity);
    return entity;
  }
  const { owner, alias } = found;
  if (isDeepStrictEqual({ ...alias.metadata }, { ...metadata })) return owner;
  const aliases = owner.aliases.map((each) =>
    each === alias ? { ...alias, metadata, updatedAt: now } : each,
  );
  const entity = { ...owner, aliases };
  await entities.save(owner, entity);
  return entity;
}
