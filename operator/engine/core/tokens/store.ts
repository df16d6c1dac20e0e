/** What the request pipeline needs of tokens. */
import { ApiError } from '../../../../common/api/error.js';
import type { JsonObject } from '../../../../common/json.js';
import { checkCidrs, withinCidrs } from '../../sdk/cidrs.js';
import type { Login, Mount, Namespace } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { aliasIdentity } from '../../sdk/placeholders.js';
import {
  DEFAULT_POLICY,
  policyNames,
  ROOT_POLICY,
  WRAPPING_POLICY,
} from '../../sdk/policy-names.js';
import { entityForAlias } from '../identity/entities.js';
import { entityRefused } from '../identity/entity-access.js';
import { followGroupAliases } from '../identity/external-groups.js';
import { ROOT_NAMESPACE } from '../namespaces.js';
import { compiled } from '../policies/policies.js';
import type { Scope } from '../scope.js';
import { linkTo, type Token } from '../token.js';
import { authOf } from './describe.js';
import { draftToken, issueToken } from './issue.js';
import { leaseOf, tokenTypeOf } from './lifetime.js';
import { follow, revokeToken, updateToken } from './records.js';
import { findToken, lineageOf } from './validity.js';

/** Only reads. Undefined for a token that is unknown, no longer valid, or bound elsewhere. */
export async function authenticate(
  scope: Scope,
  clientToken: string,
  remoteAddress: string | undefined,
): Promise<Token | undefined> {
  const token = await findToken(scope, clientToken);
  return token && withinCidrs(token.boundCidrs, remoteAddress) ? token : undefined;
}

/** When time alone will end it, or an ancestor, unless it is renewed first. */
export async function expiryOf(scope: Scope, token: Token): Promise<number | undefined> {
  const lineage = await lineageOf(scope, token);
  if (!lineage) return scope.now;
  const times = lineage.flatMap(({ expiresAt }) => expiresAt ?? []);
  return times.length > 0 ? Math.min(...times) : undefined;
}

export function hasLimitedUses(token: Token): boolean {
  return token.usesLeft > 0;
}

/** The last use revokes the token. Its cubbyhole lasts until after the commit. */
export async function spendUse(scope: Scope, token: Token): Promise<void> {
  if (!hasLimitedUses(token)) return;
  const current = await follow(scope.root, linkTo(token));
  // Others have spent the last since this request began, so it must not learn its outcome.
  if (!current) throw new ApiError(403, 'permission denied');
  if (current.usesLeft === 1) await revokeToken(scope, current);
  else updateToken(scope, current, { ...current, usesLeft: current.usesLeft - 1 });
}

export async function createRootToken(scope: Scope, chosenId?: string): Promise<string> {
  const settings = {
    namespace: ROOT_NAMESPACE,
    path: 'auth/token/root',
    policies: [ROOT_POLICY],
    displayName: 'root',
  };
  return (await issueToken(scope, settings, chosenId || undefined)).value;
}

export interface LoginRequest {
  readonly namespace: Namespace;
  readonly mount: Mount;
  /** Inside the namespace, such as `auth/kubernetes/login`. */
  readonly path: string;
  readonly login: Login;
}

/** Gives the envelope's `auth`. */
export async function issueLogin(
  scope: Scope,
  { namespace, mount, path, login }: LoginRequest,
): Promise<JsonObject> {
  const policies = policyNames([...login.policies, login.noDefaultPolicy ? '' : DEFAULT_POLICY]);
  if (policies.includes(ROOT_POLICY)) throw badRequest('auth methods cannot create root tokens');
  if (policies.includes(WRAPPING_POLICY))
    throw badRequest(`cannot assign policy "${WRAPPING_POLICY}"`);
  checkCidrs(login.boundCidrs);
  const type = tokenTypeOf(mount.config.tokenType, login.type);
  if (type === 'batch' && login.numUses > 0) {
    throw badRequest('batch tokens cannot have a limited use count');
  }
  const alias = login.alias && {
    ...login.alias,
    mountAccessor: mount.accessor,
    local: mount.local,
  };
  const entity = alias && (await entityForAlias(scope, namespace, alias));
  if (entity?.disabled) throw entityRefused();
  if (entity && login.groupAliases) {
    await followGroupAliases(scope, namespace, mount, entity.id, login.groupAliases);
  }
  const { maxTtl, explicitMaxTtl, period } = login;
  const method = mount.path.slice('auth/'.length, -1).replaceAll('/', '-');
  const issued = await issueToken(scope, {
    type,
    namespace,
    path,
    policies,
    displayName: login.displayName ? `${method}-${login.displayName}` : method,
    meta: login.meta,
    entityId: entity?.id ?? '',
    identity: login.alias && aliasIdentity(mount.accessor, login.alias),
    mountId: mount.id,
    boundCidrs: login.boundCidrs,
    usesLeft: login.numUses,
    renewable: true,
    lifetime: { ttl: leaseOf(login, mount.config, 0).ttl, maxTtl, explicitMaxTtl, period },
  });
  return authOf(scope, issued);
}

/** A token of the root namespace that is never stored. Throws if the policy does not parse. */
export function localToken(name: string, policy: string): Token {
  const inlinePolicy = { text: policy };
  compiled(inlinePolicy);
  return draftToken(
    {
      type: 'local',
      namespace: ROOT_NAMESPACE,
      path: 'auth/token/local',
      policies: [],
      inlinePolicy,
      displayName: name,
    },
    0,
  );
}
