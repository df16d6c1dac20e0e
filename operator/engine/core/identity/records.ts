/** What identity stores. All of it lies in a namespace's storage, and goes with the namespace. */
import type { Namespace } from '../../sdk/context.js';
import { defineTable, type Table } from '../../storage/table.js';

export type Metadata = Readonly<Record<string, string>>;

/** The name by which one auth mount knows an entity or a group. */
export interface Alias {
  readonly id: string;
  readonly name: string;
  readonly mountAccessor: string;
  /** From the latest login. */
  readonly metadata?: Metadata;
  readonly customMetadata?: Metadata;
  readonly local: boolean;
  /** The entities that had it before a merge. */
  readonly mergedFrom?: readonly string[];
  readonly createdAt: number;
  readonly updatedAt: number;
}

/** What an entity and a group have in common. */
export interface Subject {
  /** Random, and never used again. */
  readonly id: string;
  readonly name: string;
  readonly metadata?: Metadata;
  readonly policies?: readonly string[];
  /** At most one for each auth mount. A group has at most one in all. */
  readonly aliases: readonly Alias[];
  readonly createdAt: number;
  readonly updatedAt: number;
}

export interface Entity extends Subject {
  readonly policies: readonly string[];
  readonly disabled: boolean;
  /** Tokens that name one of these act as this entity. */
  readonly mergedIds: readonly string[];
}

/** Its members are not in it, since every request of each member reads it. */
export interface Group extends Subject {
  readonly type: 'internal' | 'external';
  /** How often it was written. */
  readonly version: number;
  /** It was once given a list of entities. Vault shows an empty list as null until then. */
  readonly listsEntities?: boolean;
}

export type Kind = 'entity' | 'group';

/** A pointer can outlast its target, so whoever follows one checks what it finds. */
export interface Pointer {
  readonly id: string;
}

/** The records of one kind of subject, and the indexes that lead to them. */
export interface Tables<T extends Subject> {
  readonly kind: Kind;
  readonly records: Table<T>;
  /** Named by the name in lower case. */
  readonly names: Table<Pointer & { readonly name: string }>;
  readonly aliasIds: Table<Pointer>;
  /** Named by the HMAC of mount and name: an alias's name can be a credential, as a role ID is. */
  readonly aliasNames: Table<Pointer>;
}

export const ENTITIES: Tables<Entity> = {
  kind: 'entity',
  records: defineTable<Entity>({ prefix: 'identity/entities/', format: 1 }),
  names: defineTable<Pointer & { name: string }>({ prefix: 'identity/entity-names/', format: 1 }),
  aliasIds: defineTable<Pointer>({ prefix: 'identity/entity-alias-ids/', format: 1 }),
  aliasNames: defineTable<Pointer>({ prefix: 'identity/entity-alias-names/', format: 1 }),
};

export const GROUPS: Tables<Group> = {
  kind: 'group',
  records: defineTable<Group>({ prefix: 'identity/groups/', format: 1 }),
  names: defineTable<Pointer & { name: string }>({ prefix: 'identity/group-names/', format: 1 }),
  aliasIds: defineTable<Pointer>({ prefix: 'identity/group-alias-ids/', format: 1 }),
  aliasNames: defineTable<Pointer>({ prefix: 'identity/group-alias-names/', format: 1 }),
};

/** Named by the id of an entity that was merged into another. */
export const successors = defineTable<Pointer>({ prefix: 'identity/successors/', format: 1 });

/** A group, as its members know it. It is in their namespace or below it. */
export interface GroupLink {
  readonly id: string;
  readonly namespace: Namespace;
}

/** Named by a member's id, in the member's namespace: the groups that it is directly in. */
export const memberships = defineTable<readonly GroupLink[]>({
  prefix: 'identity/memberships/',
  format: 1,
});

/** The same the other way round, in the same namespace. Named `<group id>/<kind>/<member id>`. */
export const groupMembers = defineTable<true>({ prefix: 'identity/seats/', format: 1 });

/** A list of ids that holds from its commit on, while a job brings other records into line. */
export interface IdList {
  /** Random. The job of a list that was replaced stops. */
  readonly version: string;
  /** In order. */
  readonly ids: readonly string[];
}

/** Named `<group id>/<kind>`: a group's members in this namespace. It outranks `memberships`. */
export const rosters = defineTable<IdList>({ prefix: 'identity/rosters/', format: 1 });

/** Named by its version: entities that count as deleted, although their records are still there. */
export const deletions = defineTable<IdList>({ prefix: 'identity/deletions/', format: 1 });

/** Names the rosters and deletions of a namespace, since a request cannot afford to list them. */
export interface PendingChanges {
  readonly rosters: readonly { readonly group: GroupLink; readonly kind: Kind }[];
  readonly deletions: readonly string[];
}

export const pendingChanges = defineTable<PendingChanges>({
  prefix: 'identity/backlog',
  format: 1,
});
