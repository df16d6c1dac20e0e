/** Makes the lease that a handler asked for, in the handler's own commit. */
import { SECOND } from '../../../../common/duration.js';
import type { JsonObject } from '../../../../common/json.js';
import type { Mount, Namespace, RequestContext } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import type { LeaseTerms, NewLease } from '../../sdk/leases.js';
import { ROOT_NAMESPACE } from '../namespaces.js';
import type { Scope } from '../scope.js';
import { FOR_EVER, linkTo, type Token } from '../token.js';
import { newAccessor } from '../token-keys.js';
import { leaseOf } from '../tokens/lifetime.js';
import { revocationsOf } from '../tokens/prefix-revocations.js';
import { type LeaseRecord, saveLease } from './records.js';

/** A batch token is never revoked by itself, so its leases go with its parent, or at its expiry. */
function tiesTo(caller: Token | undefined): Pick<LeaseRecord, 'owner' | 'notAfter'> {
  if (caller?.type === 'batch') return { owner: caller.parent, notAfter: caller.expiresAt };
  return caller?.type === 'service' ? { owner: linkTo(caller) } : {};
}

/** When a lease on these terms expires, if they hold from now. */
export function expiryUnder(
  { now, warn }: RequestContext,
  { ttl, maxTtl = 0 }: LeaseTerms,
  mount: Mount,
  { issuedAt, notAfter = Infinity }: Pick<LeaseRecord, 'issuedAt' | 'notAfter'>,
): number {
  const granted = leaseOf({ ...FOR_EVER, ttl, maxTtl }, mount.config, now - issuedAt);
  granted.warnings.forEach(warn);
  return Math.min(now + granted.ttl, notAfter);
}

/** The members of the envelope that tell of a lease. */
export function leaseMembers({ id, renewable, expiresAt }: LeaseRecord, now: number): JsonObject {
  return { lease_id: id, renewable, lease_duration: Math.ceil((expiresAt - now) / SECOND) };
}

/** `path` is that of the request, inside its namespace. */
export async function draftLease(
  { root, now }: Scope,
  namespace: Namespace,
  mount: Mount,
  path: string,
): Promise<Omit<LeaseRecord, 'internal' | 'expiresAt'>> {
  return {
    id: `${path.replace(/\/$/, '')}/${newAccessor(ROOT_NAMESPACE)}`,
    namespace: { id: namespace.id, path: namespace.path },
    mountId: mount.id,
    epoch: (await revocationsOf(root, namespace)).epoch,
    renewable: false,
    issuedAt: now,
  };
}

export async function grantLease(
  scope: Scope,
  context: RequestContext,
  caller: Token | undefined,
  asked: NewLease,
): Promise<JsonObject> {
  const { namespace, mount, path } = context;
  if (caller?.usesLeft === 1) {
    throw badRequest(
      'Secret cannot be returned; token had one use left, so leased credentials were immediately revoked.',
    );
  }
  const draft = {
    ...(await draftLease(scope, namespace, mount, mount.path + path)),
    ...tiesTo(caller),
  };
  const { renewable, internal } = asked;
  const lease = {
    ...draft,
    renewable,
    internal,
    expiresAt: expiryUnder(context, asked, mount, draft),
  };
  saveLease(scope, lease);
  return leaseMembers(lease, scope.now);
}
