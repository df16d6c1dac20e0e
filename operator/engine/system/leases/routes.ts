/** `sys/leases` */
import { SECOND } from '../../../../common/duration.js';
import { rfc3339 } from '../../../../common/time.js';
import { contextOf, type SystemContext } from '../../core/context.js';
import { leasedToken, leasesIn, secretLease } from '../../core/leases/find.js';
import { expiryUnder, leaseMembers } from '../../core/leases/grant.js';
import { asLease, saveLease } from '../../core/leases/records.js';
import { findMountById } from '../../core/mounts/table.js';
import { listing, type Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { tidyRoute } from '../../sdk/tidy-route.js';
import { systemRoute } from '../route.js';
import { idFields, idFrom } from './fields.js';
import { irrevocableRoutes } from './irrevocable.js';
import { revokeRoutes } from './revoke.js';

const timeOf = (time: number | undefined): string | null =>
  time === undefined ? null : rfc3339(time);

async function lookup(context: SystemContext, id: string): Promise<Result> {
  const lease = (await leasedToken(context, id)) ?? (await secretLease(context, id));
  if (!lease) throw badRequest('invalid lease');
  const { expiresAt, renewedAt, renewable } = lease;
  return {
    data: {
      id,
      path: id.slice(0, id.lastIndexOf('/')),
      issue_time: rfc3339('issuedAt' in lease ? lease.issuedAt : lease.createdAt),
      expire_time: timeOf(expiresAt),
      last_renewal: timeOf(renewedAt),
      renewable,
      ttl: expiresAt === undefined ? 0 : Math.ceil((expiresAt - context.now) / SECOND),
    },
  };
}

async function renew(context: SystemContext, id: string, increment: number): Promise<Result> {
  const { root, namespace, now } = context;
  const token = await leasedToken(context, id);
  if (token?.renewable) throw badRequest('tokens cannot be renewed through this endpoint');
  if (token) throw badRequest('lease is not renewable');
  const lease = await secretLease(context, id);
  const mount = lease && (await findMountById(root, namespace, lease.mountId));
  if (!lease || !mount) throw badRequest('lease not found');
  const hook = context.replica.backendOf(mount).leases?.renew;
  if (!lease.renewable || !hook) throw badRequest('lease is not renewable');

  const terms = await hook(contextOf(context, context.replica, namespace, mount), asLease(lease));
  const expiresAt = expiryUnder(context, { ...terms, ttl: increment || terms.ttl }, mount, lease);
  if (expiresAt <= now) throw badRequest('past the max TTL, cannot renew');
  const renewed = { ...lease, renewedAt: now, expiresAt };
  saveLease(context, renewed, lease);
  return { leaseInfo: leaseMembers(renewed, now) };
}

export const leaseRoutes = [
  systemRoute({
    pattern: 'leases/lookup',
    summary: 'Describe a lease.',
    fields: { lease_id: idFields.lease_id },
    handlers: { write: (context, input) => lookup(context, idFrom(input)) },
  }),
  systemRoute({
    pattern: 'leases/lookup/{prefix*}',
    summary: 'List the leases under a path, those of tokens too.',
    access: 'sudo',
    handlers: { list: async (context, { prefix }) => listing(await leasesIn(context, prefix)) },
  }),
  systemRoute({
    pattern: ['leases/renew', 'leases/renew/{url_lease_id+}'],
    summary: 'Renew the lease on a secret.',
    fields: { ...idFields, increment: field.duration('How long from now it should last.', 0) },
    handlers: { write: (context, input) => renew(context, idFrom(input), input.increment) },
  }),
  tidyRoute(
    'leases/tidy',
    'Remove, in the background, the records of leases that have ended.',
    'tidyLeases',
  ),
  ...revokeRoutes,
  ...irrevocableRoutes,
];
