/** The routes that end leases. */
import type { SystemContext } from '../../core/context.js';
import { leasedToken, leaseRecord } from '../../core/leases/find.js';
import { dropLease } from '../../core/leases/jobs.js';
import { endSoon, leases } from '../../core/leases/records.js';
import { leaseRevoker, revokeNow, tryRevoking } from '../../core/leases/revoke.js';
import { revokeByPrefix } from '../../core/leases/sweep.js';
import { namespaceStorage } from '../../core/namespaces.js';
import { revokeToken } from '../../core/tokens/records.js';
import type { Result } from '../../sdk/context.js';
import { field } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { idFields, idFrom } from './fields.js';

/** How many secrets a request waits for. Each takes a commit. */
const AWAITED = 100;

const syncField = { sync: field.boolean('Wait until the secrets are revoked.', true) };

/** Goes on when a secrets engine fails, so that the rest end and that one is retried. */
async function revokeFirst(
  context: SystemContext,
  prefix: string,
  isForced: boolean,
): Promise<{ errors: string[]; hasMore: boolean }> {
  const revoker = leaseRevoker(context, context.namespace);
  const ids = await revoker.autonomously(async (fresh) => {
    if (await leaseRecord(fresh, prefix)) return [prefix];
    const storage = namespaceStorage(fresh.root, fresh.namespace);
    const page = await storage.list(leases, `${prefix}/`, { limit: AWAITED + 1 });
    return page.map(([id]) => id);
  });
  const errors = await Promise.all(
    ids.slice(0, AWAITED).map(async (id) => {
      const reason = await tryRevoking(revoker, id);
      if (reason === undefined) return [];
      if (!isForced) return `failed to revoke "${id}", which will be tried again: ${reason}`;
      await revoker.autonomously((fresh) => dropLease(fresh, id));
      return [];
    }),
  );
  return { errors: errors.flat(), hasMore: ids.length > AWAITED };
}

async function revokePrefix(
  context: SystemContext,
  given: string,
  manner: 'queued' | 'awaited' | 'forced',
): Promise<Result | undefined> {
  const prefix = given.replace(/\/$/, '');
  await revokeByPrefix(context, prefix, manner === 'forced');
  if (manner === 'queued') return { status: 202 };

  const { errors, hasMore } = await context.outside('revoke', () =>
    revokeFirst(context, prefix, manner === 'forced'),
  );
  if (errors.length > 0) return { status: 400, body: { errors } };
  if (hasMore) {
    context.warn(
      `Every lease has ended. The secrets after the first ${AWAITED} are revoked in the background.`,
    );
  }
  return undefined;
}

export const revokeRoutes = [
  systemRoute({
    pattern: ['leases/revoke', 'leases/revoke/{url_lease_id+}'],
    summary: 'End a lease, and revoke its secret or token.',
    fields: { ...idFields, ...syncField },
    handlers: {
      async write(context, input) {
        const id = idFrom(input);
        const token = await leasedToken(context, id);
        if (token) await revokeToken(context, token);
        const lease = await leaseRecord(context, id);
        if (!input.sync) {
          if (lease) endSoon(context, lease);
          return { status: 202 };
        }
        const revoker = leaseRevoker(context, context.namespace);
        return lease && context.outside('revoke', () => revokeNow(revoker, id));
      },
    },
  }),
  systemRoute({
    pattern: 'leases/revoke-prefix/{prefix+}',
    summary: 'End every lease under a path, those of tokens too.',
    access: 'sudo',
    slashless: true,
    fields: syncField,
    handlers: {
      write: (context, { prefix, sync }) =>
        revokePrefix(context, prefix, sync ? 'awaited' : 'queued'),
    },
  }),
  systemRoute({
    pattern: 'leases/revoke-force/{prefix+}',
    summary: 'End every lease under a path, and forget those whose secrets cannot be revoked.',
    access: 'sudo',
    slashless: true,
    handlers: { write: (context, { prefix }) => revokePrefix(context, prefix, 'forced') },
  }),
];
