/** Has secrets revoked once their leases have ended. */
import type { SystemJobContext } from '../context.js';
import { findMountById } from '../mounts/table.js';
import { namespaceStorage } from '../namespaces.js';
import { isInForce, leaseRecord } from './find.js';
import { deleteLease, endOwned, endSoon, leases } from './records.js';
import { sweepLeases, sweepTokens } from './sweep.js';

/** Judging a lease reads the whole lineage of its token. */
const TIDY_PAGE = 4;

/** Throws what the secrets engine throws, and then the record stays. */
export async function endLease(context: SystemJobContext, id: string): Promise<void> {
  const lease = await leaseRecord(context, id);
  if (!lease) return;
  const mount = await findMountById(context.root, context.namespace, lease.mountId);
  // The secrets of a mount that was removed went with it.
  if (mount) {
    const issuer = { ...context, ...context.mounted(context.namespace, mount) };
    await context.replica.backendOf(mount).leases?.revoke(issuer, lease);
  }
  deleteLease(context, lease);
}

/** Forgets a lease without asking its secrets engine. */
export async function dropLease(context: SystemJobContext, id: string): Promise<void> {
  const lease = await leaseRecord(context, id);
  if (lease) deleteLease(context, lease);
}

async function tidyLeases(context: SystemJobContext, after: string): Promise<void> {
  const storage = namespaceStorage(context.root, context.namespace);
  const page = await storage.list(leases, '', { after, limit: TIDY_PAGE });
  for (const [, lease] of page) if (!(await isInForce(context, lease))) endSoon(context, lease);
  const [last] = page[TIDY_PAGE - 1] ?? [];
  if (last) context.schedule({ name: 'tidyLeases', argument: last, at: context.now });
}

/** Jobs of `sys/`. Stored jobs refer to these by name. */
export const leaseJobs = { endLease, dropLease, endOwned, sweepTokens, sweepLeases, tidyLeases };
