/** The routes that give a token more time. */
import { asCaller, contextOf, type SystemContext } from '../../core/context.js';
import { findMountById } from '../../core/mounts/table.js';
import { type Lifetime, linkTo, type Token } from '../../core/token.js';
import { authOf } from '../../core/tokens/describe.js';
import type { Issued } from '../../core/tokens/issue.js';
import { leaseOf, underRole } from '../../core/tokens/lifetime.js';
import { follow, updateToken } from '../../core/tokens/records.js';
import type { MountContext, Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { callerOf, namedByValue, requireByAccessor } from './caller.js';
import { accessorField, tokenField } from './lookup.js';
import { PLAIN_ROLE, roles } from './roles.js';

async function renew(context: SystemContext, named: Issued, increment: number): Promise<Result> {
  const { root, now } = context;
  if (named.token.type === 'batch') throw badRequest('batch tokens cannot be renewed');
  if (!named.token.renewable) throw badRequest('lease is not renewable');
  // Read again: this request may have spent a use, even the last.
  const token = await follow(root, linkTo(named.token));
  if (token?.expiresAt === undefined) throw badRequest('token not found');

  const mount = await findMountById(root, token.namespace, token.mountId ?? 'token');
  if (!mount) throw badRequest('token not found');
  const issuer = contextOf(context, context.replica, token.namespace, mount);
  const { renewal } = context.replica.backendOf(mount);
  const lastTtl = token.expiresAt - (token.renewedAt ?? token.createdAt);
  const terms = token.mountId
    ? { ...token.lifetime, ...(await renewal?.(issuer, asCaller(token))) }
    : await createdTerms(issuer, token, lastTtl);
  const asked = { ...terms, ttl: increment || terms.ttl };
  const { ttl, warnings } = leaseOf(asked, mount.config, now - token.createdAt);
  if (ttl <= 0) throw badRequest('past the max TTL, cannot renew');
  warnings.forEach(context.warn);

  const renewed = { ...token, renewedAt: now, expiresAt: now + ttl };
  updateToken(context, token, renewed);
  return { auth: await authOf(context, { value: named.value, token: renewed }) };
}

/** A token that another token made gets as long as it got last time, within its role's limits. */
async function createdTerms(
  { storage }: MountContext,
  token: Token,
  lastTtl: number,
): Promise<Lifetime> {
  const role = token.role ? await storage.get(roles, token.role) : PLAIN_ROLE;
  if (!role) throw badRequest('original token role could not be found, not renewing');
  if (!role.renewable) throw badRequest('lease is not renewable');
  return underRole({ ...token.lifetime, ttl: lastTtl }, role);
}

const incrementField = {
  increment: field.duration(
    'How long from now it should be valid. A periodic token ignores this.',
    0,
  ),
};

export const renewRoutes = [
  systemRoute({
    pattern: 'renew-self',
    summary: 'Renew the calling token.',
    fields: { ...incrementField, token: field.string('Ignored. Some clients send it.') },
    handlers: {
      write: (context, { increment }) =>
        renew(context, { value: context.clientToken ?? '', token: callerOf(context) }, increment),
    },
  }),
  systemRoute({
    pattern: 'renew',
    summary: 'Renew a token.',
    fields: { ...tokenField, ...incrementField },
    handlers: {
      async write(context, { token: value, increment }) {
        const token = await namedByValue(context, value);
        if (!token) throw badRequest('token not found');
        return renew(context, { value, token }, increment);
      },
    },
  }),
  systemRoute({
    pattern: 'renew-accessor',
    summary: 'Renew a token, found by its accessor.',
    fields: { ...accessorField, ...incrementField },
    handlers: {
      write: async (context, { accessor, increment }) =>
        renew(context, { value: '', token: await requireByAccessor(context, accessor) }, increment),
    },
  }),
];
