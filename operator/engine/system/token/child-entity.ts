/** Who a token that another token makes stands for. */
import { ApiError } from '../../../../common/api/error.js';
import type { SystemContext } from '../../core/context.js';
import { checkAliasName } from '../../core/identity/checks.js';
import { entityForAlias } from '../../core/identity/entities.js';
import { entityNamespaceOf, type Token } from '../../core/token.js';
import { badRequest } from '../../sdk/errors.js';
import { globMatches } from '../../sdk/glob.js';
import type { TokenRole } from './roles.js';

export interface EntityRequest {
  readonly parent: Token;
  readonly isOrphan: boolean;
  readonly role: TokenRole;
  /** Empty unless the caller chose one. */
  readonly alias: string;
}

export async function childEntity(
  context: SystemContext,
  { parent, isOrphan, role, alias }: EntityRequest,
): Promise<Pick<Token, 'entityId' | 'entityNamespace' | 'identity'>> {
  const { id } = context.namespace;
  if (alias !== '') return { entityId: await chosenEntity(context, role, alias) };
  const identity = parent.namespace.id === id ? parent.identity : undefined;
  if (isOrphan || parent.entityId === '') return { entityId: '', identity };
  const home = entityNamespaceOf(parent);
  return {
    entityId: parent.entityId,
    entityNamespace: home.id === id ? undefined : home,
    identity,
  };
}

async function chosenEntity(
  context: SystemContext,
  { allowedEntityAliases = [] }: TokenRole,
  name: string,
): Promise<string> {
  checkAliasName(name);
  const allows = (glob: string): boolean => globMatches(glob.toLowerCase(), name.toLowerCase());
  if (!allowedEntityAliases.some(allows)) throw badRequest("invalid 'entity_alias' value");
  const alias = { name, mountAccessor: context.mount.accessor, local: false };
  const entity = await entityForAlias(context, context.namespace, alias);
  if (entity.disabled) throw new ApiError(403, 'entity from given entity alias is disabled');
  return entity.id;
}
