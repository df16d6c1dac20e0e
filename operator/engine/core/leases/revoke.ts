/** Revokes secrets while a request waits. */
import { ApiError } from '../../../../common/api/error.js';
import { SECOND } from '../../../../common/duration.js';
import { sleep } from '../../../../common/time.js';
import type { Mount, Namespace } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { StoreError } from '../../storage/store.js';
import { recordsOf } from '../../storage/table.js';
import type { Replica, SystemContext, SystemOutside } from '../context.js';
import { builtInMount, isBuiltIn } from '../mounts/table.js';
import { namespaceStorage } from '../namespaces.js';
import { dropLease, endLease } from './jobs.js';
import { type LeaseRecord, leases } from './records.js';

const LEASES_AT_ONCE = 64;
/** Each round revokes what was issued during the one before. */
const MAX_ROUNDS = 5;
const KEPT = 'its data was kept, though its other leases may have been revoked, because';

/** For `context.outside`, since a secrets engine may call another system. */
export function leaseRevoker({ replica }: SystemContext, namespace: Namespace): SystemOutside {
  return replica.outsideOf(namespace, builtInMount(namespace, 'sys/'));
}

export async function revokeNow(revoker: SystemOutside, id: string): Promise<void> {
  const followUp = await revoker.autonomously((fresh) => endLease(fresh, id));
  if (!followUp) return;
  await followUp(revoker);
  // Whoever asks does not wait for an intent's recovery to be repeated.
  await revoker.autonomously((fresh) => dropLease(fresh, id));
}

/** Gives why the secrets engine did not revoke it, if it did not. */
export async function tryRevoking(revoker: SystemOutside, id: string): Promise<string | undefined> {
  try {
    await revokeNow(revoker, id);
    return undefined;
  } catch (error) {
    if (error instanceof StoreError) throw error;
    // The message of an unforeseen error may quote a secret. The job that tries again logs it.
    return error instanceof ApiError ? error.message : 'internal error';
  }
}

/** A type that only a later release knows is taken to. */
function reachesOutside({ backendTypes }: Replica, mount: Mount): boolean {
  if (isBuiltIn(mount)) return false;
  const backend = backendTypes.find(({ type }) => type === mount.type)?.backend(mount.options);
  return !backend || !!backend.effects || (!!backend.leases && !backend.leases.endWithMount);
}

/**
 * Returns only if these mounts have no secret left in another system, and makes the commit depend
 * on that. Without its mount's settings, nobody could revoke such a secret any more.
 */
export async function revokeBeforeRemoval(
  context: SystemContext,
  namespace: Namespace,
  removed: readonly Mount[],
): Promise<void> {
  const mounts = removed.filter((mount) => reachesOutside(context.replica, mount));
  if (mounts.length === 0) return;
  const storage = namespaceStorage(context.root, namespace);
  for (const { path } of mounts) storage.guard(leases, path);
  // By id, since a mount that was moved has leases under its earlier path.
  const isTheirs = ({ mountId }: LeaseRecord): boolean => mounts.some(({ id }) => id === mountId);
  for await (const lease of recordsOf(storage.unguarded(), leases, '')) {
    if (!isTheirs(lease)) continue;
    // After each round the handler starts again, and comes here only if a lease is left.
    for (let round = 1; round <= MAX_ROUNDS; round++) {
      await context.outside(`round ${round}`, () =>
        revokeAll(leaseRevoker(context, namespace), isTheirs, context.now),
      );
    }
    throw new ApiError(
      409,
      `${KEPT} a secret is being issued there, or its outcome is not known yet. Try again in a minute`,
    );
  }
}

async function revokeAll(
  revoker: SystemOutside,
  isChosen: (lease: LeaseRecord) => boolean,
  now: number,
): Promise<void> {
  let isAnyUnderWay = false;
  for (let after: string | undefined = ''; after !== undefined;) {
    const page: [string, LeaseRecord][] = await revoker.autonomously(({ root, namespace }) =>
      namespaceStorage(root, namespace).list(leases, '', { after, limit: LEASES_AT_ONCE }),
    );
    const chosen = page.map(([, lease]) => lease).filter(isChosen);
    // An effect that is undone before it has happened would stay.
    const due = chosen.filter(
      ({ effect, isEnded, expiresAt }) => !effect || isEnded || expiresAt <= now,
    );
    isAnyUnderWay ||= due.length < chosen.length;
    const reasons = await Promise.all(due.map(({ id }) => tryRevoking(revoker, id)));
    const failed = reasons.findIndex((reason) => reason !== undefined);
    if (failed >= 0) {
      const { id, namespace } = due[failed] as LeaseRecord;
      throw badRequest(
        `${KEPT} the lease "${id}" could not be revoked: ${reasons[failed]}. Mend that, or give up ` +
          `the secret by writing to ${namespace.path}sys/leases/revoke-force/${id}`,
      );
    }
    after = page[LEASES_AT_ONCE - 1]?.[0];
  }
  if (isAnyUnderWay) await sleep(SECOND, revoker.signal);
}
