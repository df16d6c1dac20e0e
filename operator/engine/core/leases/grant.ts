/** Makes the lease that a handler asked for, in the handler's own commit. */
import { SECOND } from '../../../../common/duration.js';
import type { JsonObject } from '../../../../common/json.js';
import type { Mount } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import type { LeaseTerms, NewLease } from '../../sdk/leases.js';
import type { SystemContext } from '../context.js';
import { ROOT_NAMESPACE } from '../namespaces.js';
import { newAccessor } from '../tokens/keys.js';
import { leaseOf } from '../tokens/lifetime.js';
import { FOR_EVER, linkTo, type Token } from '../tokens/token.js';
import { cutsOf } from './cuts.js';
import { type LeaseRecord, saveLease } from './records.js';

/** A batch token is never revoked by itself, so its leases go with its parent, or at its expiry. */
function tiesTo(caller: Token | undefined): Pick<LeaseRecord, 'owner' | 'notAfter'> {
  if (caller?.type === 'batch') return { owner: caller.parent, notAfter: caller.expiresAt };
  return caller?.type === 'service' ? { owner: linkTo(caller) } : {};
}

/** When a lease on these terms expires, if they hold from now. */
export function expiryUnder(
  { now, warn }: SystemContext,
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

export async function grantLease(context: SystemContext, asked: NewLease): Promise<JsonObject> {
  const { root, namespace, mount, caller, now } = context;
  if (caller?.usesLeft === 1) {
    throw badRequest(
      'Secret cannot be returned; token had one use left, so leased credentials were immediately revoked.',
    );
  }
  const ties = { ...tiesTo(caller), issuedAt: now };
  const lease: LeaseRecord = {
    ...ties,
    id: `${(mount.path + context.path).replace(/\/$/, '')}/${newAccessor(ROOT_NAMESPACE)}`,
    namespace: { id: namespace.id, path: namespace.path },
    mountId: mount.id,
    epoch: (await cutsOf(root, namespace)).epoch,
    renewable: asked.renewable,
    internal: asked.internal,
    expiresAt: expiryUnder(context, asked, mount, ties),
  };
  saveLease(context, lease);
  return leaseMembers(lease, now);
}
