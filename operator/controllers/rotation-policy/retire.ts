/** Moves a key's `min_decryption_version`, up to retire versions and down to bring them back. */
import type { ApiClient } from '../../../common/api/client.js';
import { parseDuration } from '../../../common/duration.js';
import { TRANSIT_MOUNT } from '../../../common/names.js';
import type { KeyUsage } from '../../../common/rotation/key-usage.js';
import type { Blocker } from '../../../crds/rotation-policy.js';
import { readUsage } from '../transit-key/usage.js';
import { type PolicyContext, rethrowAsConflict } from './record.js';
import type { KeyObservation } from './subject.js';

/** The engine checks the quiet period again, in the transaction that retires. */
export async function retire(context: PolicyContext, api: ApiClient, floor: number): Promise<void> {
  const { targetRef, retire: { quietPeriod = '0' } = {} } = context.resource.spec;
  const path = `${TRANSIT_MOUNT}/keys/${targetRef.name}`;
  await context.saveStatus();
  // A target or `suspend` may just have been added.
  await context.confirmCurrent();
  const limit = (await api.read<{ min_encryption_version: number }>(path))?.min_encryption_version;
  await api
    .write(`${path}/config`, {
      min_decryption_version: floor,
      // A limit on encryption, where there is one, may not be below the limit on decryption.
      min_encryption_version: limit && limit < floor ? floor : undefined,
      quiet_period: parseDuration(quietPeriod) > 0 ? quietPeriod : undefined,
    })
    .catch(rethrowAsConflict);
  context.status.minDecryptionVersion = floor;
  const message = `Versions below ${floor} no longer decrypt.`;
  context.event({ type: 'Normal', reason: 'Retired', message });
}

/** Honours `keepFromVersion` as far as it can. Gives the usage after that, and what is in the way. */
export async function bringBack(
  context: PolicyContext,
  api: ApiClient,
  { resource: key, usage }: KeyObservation,
): Promise<{ usage: KeyUsage; cannotKeep?: Blocker }> {
  const { keepFromVersion: wanted } = context.resource.spec;
  if (wanted === undefined || wanted >= usage.min_decryption_version) return { usage };
  const floor = Math.max(wanted, key.spec.minDecryptionVersion ?? 0, usage.min_available_version);
  if (floor < usage.min_decryption_version) {
    await context.confirmCurrent();
    const path = `${TRANSIT_MOUNT}/keys/${key.metadata.name}/config`;
    await api.write(path, { min_decryption_version: floor });
    const message = `Versions from ${floor} on decrypt again.`;
    context.event({ type: 'Normal', reason: 'Unretired', message });
    usage = await readUsage(api, key.metadata.name);
  }
  if (floor === wanted) return { usage };
  const cause =
    usage.min_available_version > wanted
      ? 'it has been trimmed'
      : `the TransitKey's spec.minDecryptionVersion is ${floor}. Lower that too`;
  const message = `spec.keepFromVersion cannot bring back version ${wanted}: ${cause}.`;
  return { usage, cannotKeep: { reason: 'CannotKeepVersion', message } };
}
