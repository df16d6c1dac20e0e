/** Decides what a token may do. Every path here is a full one, from the root namespace. */
import type { JsonObject } from '../../../../common/json.js';
import type { Namespace } from '../../sdk/context.js';
import { globMatches } from '../../sdk/glob.js';
import { type Placeholders, placeholdersIn } from '../../sdk/placeholders.js';
import { ROOT_POLICY } from '../../sdk/policy-names.js';
import type { Storage } from '../../storage/table.js';
import {
  entityRefused,
  isEntityRefused,
  type EntityAccess,
  entityAccessOf,
} from '../identity/entity-access.js';
import { placeholdersOf } from '../identity/placeholders.js';
import type { Token } from '../token.js';
import { policyBelow } from './below.js';
import { allowsWrapping, type Capability, type Grant, NO_GRANT } from './grant.js';
import { allowsParameters } from './parameters.js';
import type { Policy } from './parse.js';
import { compiled, findPolicy } from './policies.js';
import { RuleSet } from './rules.js';

export interface AccessRequest {
  readonly path: string;
  readonly capability: Exclude<Capability, 'sudo' | 'subscribe' | 'deny'>;
  readonly data?: JsonObject;
  /** The route needs `sudo` too. */
  readonly sudo?: boolean;
  /** Milliseconds. */
  readonly wrapTtl?: number;
}

export interface Acl {
  /** What the token's entity adds, if it has one. */
  readonly entityAccess?: EntityAccess;
  allows(request: AccessRequest): boolean;
  /** In order. `['deny']` when there are none, and `['root']` for a root token. */
  capabilities(path: string): string[];
  maySubscribe(path: string, eventType: string): boolean;
  /** Whether anything at or under the mount is granted. */
  touches(mountPath: string): boolean;
}

const EVERYTHING: Acl = {
  allows: () => true,
  capabilities: () => [ROOT_POLICY],
  maySubscribe: () => true,
  touches: () => true,
};

/** Throws a 403 when the token's entity is disabled or was deleted. */
export async function aclOf(root: Storage, token: Token): Promise<Acl> {
  const { namespace } = token;
  const entityAccess = token.entityId === '' ? undefined : await entityAccessOf(root, token);
  if (isEntityRefused(token, entityAccess)) throw entityRefused();
  // Only the token's own policies count here: identity never gives `root`.
  if (token.policies.includes(ROOT_POLICY) && namespace.path === '') return EVERYTHING;
  const policies = await policiesNamed(root, namespace, token.policies);
  if (token.inlinePolicy) policies.push(compiled(token.inlinePolicy));
  if (!entityAccess) return new PolicyAcl(namespace.path, policies, placeholdersIn(token.identity));

  // Groups can bring more policies than a commit can depend on.
  const unguarded = root.unguarded();
  const added = entityAccess.policies.filter((name) => !token.policies.includes(name));
  policies.push(...(await policiesNamed(unguarded, namespace, added)));
  for (const { namespace: below, names } of entityAccess.external) {
    const folder = below.path.slice(namespace.path.length);
    for (const policy of await policiesNamed(unguarded, below, names)) {
      policies.push(policyBelow(policy, folder, placeholdersOf(entityAccess, below)));
    }
  }
  return new PolicyAcl(
    namespace.path,
    policies,
    placeholdersOf(entityAccess, namespace),
    entityAccess,
  );
}

async function policiesNamed(
  root: Storage,
  namespace: Namespace,
  names: readonly string[],
): Promise<Policy[]> {
  const policies: Policy[] = [];
  for (const name of names) {
    const record = await findPolicy(root, namespace, name);
    if (record) policies.push(compiled(record));
  }
  return policies;
}

const SELF_SERVICE = new Set([
  'auth/token/lookup-self',
  'auth/token/renew-self',
  'auth/token/revoke-self',
]);

/**
 * The full path by which a request is judged. What a token does to itself is judged in its own
 * namespace, whichever the request names. A full path alone cannot tell: it may end the same way
 * inside a mount.
 */
export function aclPath(token: Token, namespace: Namespace, path: string): string {
  return (SELF_SERVICE.has(path) ? token.namespace : namespace).path + path;
}

export class PolicyAcl implements Acl {
  private readonly rules: RuleSet;

  constructor(
    private readonly namespacePath: string,
    policies: readonly Policy[],
    placeholders: Placeholders = placeholdersIn(),
    readonly entityAccess?: EntityAccess,
  ) {
    this.rules = new RuleSet(policies, placeholders);
  }

  allows({ path, capability, data, sudo, wrapTtl }: AccessRequest): boolean {
    const grant = this.grantOn(path, capability === 'list');
    return (
      grant.capabilities.has(capability) &&
      (!sudo || grant.capabilities.has('sudo')) &&
      allowsWrapping(grant, wrapTtl) &&
      (capability === 'list' || capability === 'delete' || allowsParameters(grant, data ?? {}))
    );
  }

  capabilities(path: string): string[] {
    const { capabilities } = this.grantOn(path, true);
    return capabilities.size === 0 ? ['deny'] : [...capabilities].sort();
  }

  maySubscribe(path: string, eventType: string): boolean {
    const { capabilities, eventTypes } = this.grantOn(path, false);
    return (
      capabilities.has('list') &&
      capabilities.has('subscribe') &&
      eventTypes.some((pattern) => globMatches(pattern, eventType))
    );
  }

  touches(mountPath: string): boolean {
    const folder = this.relative(mountPath);
    return folder !== undefined && this.rules.grantsWithin(folder);
  }

  private grantOn(fullPath: string, isList: boolean): Grant {
    const path = this.relative(fullPath);
    return path === undefined ? NO_GRANT : this.rules.grantOn(path, isList);
  }

  /** Rules never see a path outside their namespace, so no rule can grant one. */
  private relative(path: string): string | undefined {
    return path.startsWith(this.namespacePath) ? path.slice(this.namespacePath.length) : undefined;
  }
}
