/** Tokens as the API shows them. */
import { SECOND, wholeSeconds } from '../../../../common/duration.js';
import type { JsonObject } from '../../../../common/json.js';
import { rfc3339 } from '../../../../common/time.js';
import { policyNames } from '../../sdk/policy-names.js';
import { policiesByNamespace, entityAccessOf } from '../identity/entity-access.js';
import type { Scope } from '../scope.js';
import type { Token } from '../token.js';
import type { Issued } from './issue.js';

const metaOf = ({ meta }: Token): JsonObject | null => (Object.keys(meta).length > 0 ? meta : null);
const typeOf = ({ type }: Token): string => (type === 'batch' ? 'batch' : 'service');

/** Rounded up, since zero would say that it never expires. */
function secondsLeft({ expiresAt }: Token, now: number): number {
  return expiresAt === undefined ? 0 : Math.ceil((expiresAt - now) / SECOND);
}

/** The envelope's `auth`. */
export async function authOf({ root, now }: Scope, { value, token }: Issued): Promise<JsonObject> {
  const added = (await entityAccessOf(root, token))?.policies ?? [];
  return {
    client_token: value,
    accessor: token.accessor,
    policies: policyNames([...token.policies, ...added]),
    token_policies: token.policies.length > 0 ? token.policies : undefined,
    identity_policies: added.length > 0 ? added : undefined,
    metadata: metaOf(token),
    lease_duration: secondsLeft(token, now),
    renewable: token.renewable,
    entity_id: token.entityId,
    token_type: typeOf(token),
    orphan: !token.parent,
    mfa_requirement: null,
    num_uses: token.usesLeft,
  };
}

/** The answer to a lookup. */
export async function lookupOf(
  { root, now }: Scope,
  { value, token }: Issued,
): Promise<JsonObject> {
  const { policies = [], external = [] } = (await entityAccessOf(root, token)) ?? {};
  const { lifetime, expiresAt, renewedAt } = token;
  return {
    id: value,
    accessor: token.accessor,
    type: typeOf(token),
    policies: token.policies,
    path: token.path,
    meta: metaOf(token),
    display_name: token.displayName,
    num_uses: token.usesLeft,
    orphan: !token.parent,
    entity_id: token.entityId,
    ...(policies.length + external.length > 0 && {
      identity_policies: policies.length > 0 ? policies : null,
      external_namespace_policies: policiesByNamespace(external),
    }),
    creation_time: wholeSeconds(token.createdAt),
    creation_ttl: wholeSeconds(lifetime.ttl),
    explicit_max_ttl: wholeSeconds(lifetime.explicitMaxTtl),
    ttl: secondsLeft(token, now),
    expire_time: expiresAt === undefined ? null : rfc3339(expiresAt),
    issue_time: token.path === 'auth/token/root' ? undefined : rfc3339(token.createdAt),
    renewable: token.path === 'auth/token/root' ? undefined : token.renewable,
    last_renewal: renewedAt === undefined ? undefined : rfc3339(renewedAt),
    last_renewal_time: renewedAt === undefined ? undefined : wholeSeconds(renewedAt),
    period: lifetime.period > 0 ? wholeSeconds(lifetime.period) : undefined,
    role: token.role,
    bound_cidrs: token.boundCidrs.length > 0 ? token.boundCidrs : undefined,
    namespace_path: token.namespace.path || undefined,
  };
}
