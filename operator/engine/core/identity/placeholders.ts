/** The values of `{{identity.entity...}}` and `{{identity.groups...}}` in a policy's paths. */
import { member } from '../../../../common/json.js';
import type { Namespace } from '../../sdk/context.js';
import type { Placeholders } from '../../sdk/placeholders.js';
import type { EntityAccess } from './entity-access.js';
import type { Alias, Subject } from './records.js';

const OF_ALIAS = /^identity\.entity\.aliases\.([^.]+)\.(.+)$/s;
const OF_ENTITY = /^identity\.entity\.(.+)$/s;
const OF_GROUP = /^identity\.groups\.(ids|names)\.([^.]+)\.(.+)$/s;
const IN_MAP = /^(metadata|custom_metadata)\.(.+)$/s;

function valueOf(holder: Subject | Alias | undefined, selector: string): string | undefined {
  if (!holder) return undefined;
  if (selector === 'id' || selector === 'name') return holder[selector];
  const [, map, key] = IN_MAP.exec(selector) ?? [];
  if (key === undefined) return undefined;
  if (map === 'metadata') return member(holder.metadata ?? {}, key);
  return 'customMetadata' in holder ? member(holder.customMetadata ?? {}, key) : undefined;
}

/**
 * For the policies of one namespace. Only its own groups count: anyone who manages a namespace
 * below could otherwise make a group with the name that a policy here trusts.
 */
export function placeholdersOf(
  { entity, groups }: EntityAccess,
  namespace: Namespace,
): Placeholders {
  return (name) => {
    const [, accessor, ofAlias] = OF_ALIAS.exec(name) ?? [];
    if (ofAlias !== undefined) {
      const alias = entity.aliases.find(({ mountAccessor }) => mountAccessor === accessor);
      return valueOf(alias, ofAlias);
    }
    const [, ofEntity] = OF_ENTITY.exec(name) ?? [];
    if (ofEntity !== undefined) return valueOf(entity, ofEntity);

    const [, by, key = '', ofGroup = ''] = OF_GROUP.exec(name) ?? [];
    const found = groups.find(
      ({ group, namespace: { id } }) =>
        id === namespace.id &&
        (by === 'ids' ? group.id === key : group.name.toLowerCase() === key.toLowerCase()),
    );
    return valueOf(found?.group, ofGroup);
  };
}
