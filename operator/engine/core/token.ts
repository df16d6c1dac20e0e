import type { Caller, Namespace } from '../sdk/context.js';
import type { Identity } from '../sdk/placeholders.js';

/** Where a service token's record is. */
export interface TokenAddress {
  readonly namespaceId: string;
  /** The HMAC of the token. */
  readonly name: string;
}

/** Points to one token. A later one with the same chosen value has the same address, but another id. */
export interface TokenLink extends TokenAddress {
  readonly id: string;
}

/** Milliseconds. Zero leaves each to the mount. */
export interface Lifetime {
  readonly ttl: number;
  readonly maxTtl: number;
  readonly explicitMaxTtl: number;
  readonly period: number;
}

/** What is known of a token. It never holds the token's value. This is a stored format. */
export interface Token extends Caller {
  /** A service token is a record, a batch token carries itself, and a local one is in memory. */
  readonly type: 'service' | 'batch' | 'local';
  /** Random. Its children and its cubbyhole are filed under this. */
  readonly id: string;
  /** Of its record. Empty unless it is a service token. */
  readonly name: string;
  readonly namespace: Namespace;
  readonly policies: readonly string[];
  readonly inlinePolicy?: { readonly text: string };
  /** Empty when it has no entity. */
  readonly entityId: string;
  /** Where the entity is, if that is above the token's own namespace. */
  readonly entityNamespace?: Namespace;
  readonly identity?: Identity;
  /** It is valid only while its parent is. */
  readonly parent?: TokenLink;
  /** It is valid only while the auth mount that issued it is enabled. */
  readonly mountId?: string;
  /** Revocations by prefix and suspensions end the tokens of earlier epochs. Without one, it is of the first. */
  readonly leaseEpoch?: number;
  readonly role?: string;
  readonly boundCidrs: readonly string[];
  /** Zero means no limit. */
  readonly usesLeft: number;
  readonly renewable: boolean;
  /** Its `ttl` is the one that it got when it was made. */
  readonly lifetime: Lifetime;
  readonly createdAt: number;
  readonly renewedAt?: number;
  readonly expiresAt?: number;
  /** It holds the response of a request to its `path`. */
  readonly isWrapping?: boolean;
}

export const FOR_EVER: Lifetime = { ttl: 0, maxTtl: 0, explicitMaxTtl: 0, period: 0 };

export function entityNamespaceOf(token: Token): Namespace {
  return token.entityNamespace ?? token.namespace;
}

export function linkTo(token: Token): TokenLink {
  return { namespaceId: token.namespace.id, name: token.name, id: token.id };
}
