/** `identity/entity`. */
import type { SystemContext } from '../../core/context.js';
import { draftEntity, entitiesIn } from '../../core/identity/entities.js';
import type { Entity } from '../../core/identity/records.js';
import { removeEntities, removeEntity } from '../../core/identity/removal.js';
import type { Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { aliasSummary, describeEntity } from './describe.js';
import { changed, subjectFields, subjectRoutes, targetOf, writeRoutes } from './subjects.js';

const fields = {
  ...subjectFields,
  disabled: field.boolean('Its tokens and its logins are refused. The tokens are not revoked.'),
};

async function write(
  { root, namespace, now }: SystemContext,
  input: Input<typeof fields>,
): Promise<Result | undefined> {
  const entities = entitiesIn(root, namespace);
  const before = await targetOf(entities, 'entity', input);
  const entity = changed(before ?? (await draftEntity(entities, now, input.name)), input, now);
  await entities.save(before, { ...entity, disabled: input.disabled ?? entity.disabled });
  return before ? undefined : { data: { id: entity.id, name: entity.name, aliases: null } };
}

export const entityRoutes = [
  ...writeRoutes('entity', fields, write),
  systemRoute({
    pattern: 'entity/batch-delete',
    summary: 'Delete many entities at once.',
    fields: { entity_ids: field.strings('Their ids.', []) },
    handlers: {
      write(context, { entity_ids: ids }) {
        if (ids.length === 0) throw badRequest('missing entity ids to delete');
        return removeEntities(context, context.namespace, ids);
      },
    },
  }),
  ...subjectRoutes<Entity>({
    kind: 'entity',
    directory: ({ root, namespace }) => entitiesIn(root, namespace),
    describe: describeEntity,
    summarize: (_context, mounts, { name, aliases }) =>
      Promise.resolve({
        name,
        aliases: aliases.length > 0 ? aliases.map((each) => aliasSummary(mounts, each)) : undefined,
      }),
    remove: (context, entity) => removeEntity(context, context.namespace, entity),
  }),
];
