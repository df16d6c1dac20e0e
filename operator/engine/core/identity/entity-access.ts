/** What a token has through its entity, as of now. Nothing of this is kept in the token. */
import { ApiError } from '../../../../common/api/error.js';
import type { JsonObject } from '../../../../common/json.js';
import type { Namespace } from '../../sdk/context.js';
import type { Storage } from '../../storage/table.js';
import { firstValidEpoch } from '../namespaces.js';
import { entityNamespaceOf, type Token } from '../token.js';
import { findEntity } from './entities.js';
import { groupsOf, type Membership } from './groups.js';
import type { Entity } from './records.js';

export interface NamespacePolicies {
  readonly namespace: Namespace;
  /** In order, and at least one. */
  readonly names: readonly string[];
}

export interface EntityAccess {
  readonly entity: Entity;
  readonly groups: readonly Membership[];
  /** Of the token's own namespace. */
  readonly policies: readonly string[];
  /** Of the namespaces below it. */
  readonly external: readonly NamespacePolicies[];
}

/** Undefined when the token has no entity, or no longer has one. */
export async function entityAccessOf(
  root: Storage,
  token: Token,
): Promise<EntityAccess | undefined> {
  if (token.entityId === '') return undefined;
  const home = entityNamespaceOf(token);
  const entity = await findEntity(root, home, token.entityId);
  if (!entity) return undefined;
  // An entity can be in more groups than a commit can depend on.
  const groups = await groupsOf(root.unguarded(), home, 'entity', entity);

  const held = new Map<string, { namespace: Namespace; names: Set<string> }>();
  const hold = (namespace: Namespace, policies: readonly string[] = []): void => {
    // A token never reaches above its namespace or beside it, whatever its entity may.
    if (policies.length === 0 || !namespace.path.startsWith(token.namespace.path)) return;
    const entry = held.get(namespace.id) ?? { namespace, names: new Set() };
    held.set(namespace.id, entry);
    for (const name of policies) entry.names.add(name);
  };
  hold(home, entity.policies);
  for (const { group, namespace } of groups) hold(namespace, group.policies);

  const policies = [...(held.get(token.namespace.id)?.names ?? [])].sort();
  held.delete(token.namespace.id);
  // A group is a way into its namespace, as a login is.
  for (const { namespace } of held.values()) {
    const isOpen = (await firstValidEpoch(root.unguarded(), namespace)) !== undefined;
    if (!isOpen) held.delete(namespace.id);
  }
  const external = Array.from(held.values(), ({ namespace, names }) => ({
    namespace,
    names: [...names].sort(),
  }));
  return { entity, groups, policies, external };
}

/** As lookups and audit entries show them: by the namespace's id. */
export function policiesByNamespace(external: EntityAccess['external']): JsonObject {
  return Object.fromEntries(external.map(({ namespace, names }) => [namespace.id, names]));
}

/** The token is refused: its entity is disabled or was deleted. */
export function isEntityRefused(token: Token, entityAccess: EntityAccess | undefined): boolean {
  return token.entityId !== '' && (!entityAccess || entityAccess.entity.disabled);
}

/** As for a token that is unknown, so that the answer does not tell which it is. */
export function entityRefused(): ApiError {
  return new ApiError(403, 'permission denied');
}
