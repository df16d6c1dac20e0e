/** A secret is a client in every month in which it is synced. */
import type { ApiClient } from '../../../common/api/client.js';
import { HOUR, MINUTE, SECOND } from '../../../common/duration.js';
import { KV_MOUNT, SECRET_SYNCS_PATH } from '../../../common/names.js';
import type { ReconcileContext } from '../runtime/context.js';

interface CountStatus {
  readonly due: boolean;
  readonly month_ends_in: number;
}

/** Gives the time until it should be called again. The sync does not fail with its count. */
export async function countSync(
  context: ReconcileContext<'KvSecret'>,
  store: ApiClient,
): Promise<number> {
  const route = `${SECRET_SYNCS_PATH}/${KV_MOUNT}/${context.resource.spec.path}`;
  try {
    const count = await store.read<CountStatus>(route);
    if (count?.due) await store.write(route);
    // No event tells that counting was switched on again.
    return Math.min((count?.month_ends_in ?? Infinity) * SECOND, HOUR);
  } catch (error) {
    context.logger.warn({ err: error }, 'cannot count the synced secret as a client');
    return MINUTE;
  }
}
