import { isDeepStrictEqual } from 'node:util';
import { type JsonObject, stringifyJson } from '../../../common/json.js';
import type { ReconcileContext } from '../runtime/context.js';
import { Stalled } from '../runtime/types.js';

/** Mirrors the data into the Secret that `syncTo` names, and only ever touches one that it made. */
export async function syncSecret(
  context: ReconcileContext<'KvSecret'>,
  values: JsonObject,
): Promise<void> {
  const { cluster, resource, status } = context;
  const { uid } = resource.metadata;
  const name = resource.spec.syncTo?.name;

  if (status.syncedSecret !== undefined && status.syncedSecret !== name) {
    const former = await context.readSecret(status.syncedSecret);
    if (former?.ownerUid === uid) await cluster.deleteSecret(former);
  }
  status.syncedSecret = name;
  if (name === undefined) return;

  const data = Object.fromEntries(
    Object.entries(values).map(([key, value]) => [
      key,
      Buffer.from(typeof value === 'string' ? value : stringifyJson(value)),
    ]),
  );
  const secret = await context.readSecret(name);
  if (!secret) {
    await cluster.createSecret(resource, name, data);
  } else if (secret.ownerUid !== uid) {
    status.syncedSecret = undefined;
    throw new Stalled(
      'SecretNotOwned',
      `The Secret "${name}" was not made by this KvSecret, and is left as it is. ` +
        'Delete it, or give syncTo another name.',
    );
  } else if (!isDeepStrictEqual({ ...secret.data }, data)) {
    await cluster.updateSecret(secret, data);
  }
}
