/** The routes that end leases. */
import { ApiError } from '../../../../common/api/error.js';
import { type SystemContext, systemRoute } from '../../core/context.js';
import { leasedToken, leaseRecord } from '../../core/leases/find.js';
import { dropLease, endLease } from '../../core/leases/jobs.js';
import { endSoon, leases } from '../../core/leases/records.js';
import { cutPrefix } from '../../core/leases/sweep.js';
import { namespaceStorage } from '../../core/namespaces.js';
import { revokeToken } from '../../core/tokens/records.js';
import type { Result } from '../../sdk/context.js';
import { field } from '../../sdk/fields.js';
import { StoreError } from '../../storage/store.js';
import { idFields, idFrom } from './fields.js';

/** How many secrets a request waits for. Each takes a commit. */
const AWAITED = 100;

const syncField = { sync: field.boolean('Wait until the secrets are revoked.', true) };

/** Of the secrets under the prefix: one more than are waited for, at most. */
function firstLeases(context: SystemContext, prefix: string): Promise<string[]> {
  return context.autonomously(async (fresh) => {
    if (await leaseRecord(fresh, prefix)) return [prefix];
    const storage = namespaceStorage(fresh.root, fresh.namespace);
    const page = await storage.list(leases, `${prefix}/`, { limit: AWAITED + 1 });
    return page.map(([id]) => id);
  });
}

/** Gives the reason why the secrets engine did not revoke it, if it did not. */
async function revokeApart(context: SystemContext, id: string): Promise<string | undefined> {
  try {
    await context.autonomously((fresh) => endLease(fresh, id));
    return undefined;
  } catch (error) {
    if (error instanceof StoreError) throw error;
    // The message of an unforeseen error may quote a secret. The job that tries again logs it.
    return error instanceof ApiError ? error.message : 'internal error';
  }
}

/** The cut is committed even if a secrets engine fails, so the rest end and that one is retried. */
async function revokePrefix(
  context: SystemContext,
  given: string,
  manner: 'queued' | 'awaited' | 'forced',
): Promise<Result | undefined> {
  const prefix = given.replace(/\/$/, '');
  await cutPrefix(context, prefix, manner === 'forced');
  if (manner === 'queued') return { status: 202 };

  const ids = await firstLeases(context, prefix);
  const errors: string[] = [];
  for (const id of ids.slice(0, AWAITED)) {
    const reason = await revokeApart(context, id);
    if (reason === undefined) continue;
    if (manner === 'forced') await context.autonomously((fresh) => dropLease(fresh, id));
    else errors.push(`failed to revoke "${id}", which will be tried again: ${reason}`);
  }
  if (errors.length > 0) return { status: 400, body: { errors } };
  if (ids.length > AWAITED) {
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
        if (input.sync) return endLease(context, id);
        const lease = await leaseRecord(context, id);
        if (lease) endSoon(context, lease);
        return { status: 202 };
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
