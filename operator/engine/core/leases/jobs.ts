/** Has secrets revoked once their leases have ended. */
import { MINUTE } from '../../../../common/duration.js';
import type { Mount } from '../../sdk/context.js';
import { type FollowUp, NotBegun } from '../../sdk/outside.js';
import type { NextPage } from '../../sdk/route.js';
import { UnreadableError } from '../../storage/barrier.js';
import { contextOf, type SystemJobContext } from '../context.js';
import { findMountById } from '../mounts/table.js';
import { namespaceStorage } from '../namespaces.js';
import { isInForce, leaseRecord } from './find.js';
import { actInTime, TIME_TO_SETTLE } from './intents.js';
import {
  asLease,
  deleteLease,
  type LeaseRecord,
  endOwned,
  endSoon,
  leases,
  saveLease,
} from './records.js';
import { sweepLeases, sweepTokens } from './sweep.js';

/** Judging a lease reads the whole lineage of its token. */
const TIDY_PAGE = 4;
/** Between two tries at revoking a secret outside. */
const LONGEST_PAUSE = 15 * MINUTE;
/** The other system may carry out an action after its undo, so that is repeated for this long. */
const LATE_EFFECTS = 3 * MINUTE;

async function cleanUp(
  context: SystemJobContext,
  mount: Mount,
  lease: LeaseRecord,
): Promise<FollowUp<SystemJobContext> | undefined> {
  const backend = context.replica.backendOf(mount);
  const own = contextOf(context, context.replica, context.namespace, mount);
  if (lease.effect === undefined)
    return (await backend.leases?.revoke(own, asLease(lease))) ?? undefined;
  const recover = backend.effects?.[lease.effect];
  if (recover) return (await recover(own, lease.internal)) ?? undefined;
  throw new UnreadableError(`the effect ${lease.effect} needs a later version of Keyturn`);
}

/** Throws what the secrets engine throws. The record stays until the secret is known to be revoked. */
export async function endLease(
  context: SystemJobContext,
  id: string,
): Promise<FollowUp<SystemJobContext> | undefined> {
  const { root, namespace, now, replica } = context;
  const lease = await leaseRecord(context, id);
  if (!lease) return;
  // A mount is removed before its leases only if their secrets go with it.
  const mount = await findMountById(root, namespace, lease.mountId);
  const revoke = mount && (await cleanUp(context, mount, lease));
  if (!revoke) {
    deleteLease(context, lease);
    return;
  }
  const expiresAt = Math.min(lease.expiresAt, now);
  const retryAt = now + Math.min(Math.max(now - expiresAt, TIME_TO_SETTLE), LONGEST_PAUSE);
  saveLease(context, { ...lease, isEnded: true, expiresAt, retryAt }, lease);
  return async ({ autonomously }) => {
    await actInTime(replica.outsideOf(namespace, mount), revoke).catch((error: unknown) => {
      replica.logger.warn({ namespace: namespace.path, lease: id }, 'could not revoke a secret');
      throw error instanceof NotBegun ? error.cause : error;
    });
    const isSettled = lease.effect === undefined || now >= expiresAt + LATE_EFFECTS;
    if (isSettled) await autonomously((fresh) => dropLease(fresh, id));
  };
}

/** Forgets a lease without asking its secrets engine. */
export async function dropLease(context: SystemJobContext, id: string): Promise<void> {
  const lease = await leaseRecord(context, id);
  if (lease) deleteLease(context, lease);
}

async function tidyLeases(context: SystemJobContext, after: string): Promise<NextPage> {
  const storage = namespaceStorage(context.root, context.namespace);
  const page = await storage.list(leases, '', { after, limit: TIDY_PAGE });
  for (const [, lease] of page) if (!(await isInForce(context, lease))) endSoon(context, lease);
  return { next: page[TIDY_PAGE - 1]?.[0] };
}

/** Jobs of `sys/`. Stored jobs refer to these by name. */
export const leaseJobs = { endLease, dropLease, endOwned, sweepTokens, sweepLeases, tidyLeases };
