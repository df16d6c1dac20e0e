/** What the engine knows of a key's use and safety, for both of the controllers that care. */
import type { ApiClient } from '../../../common/api/client.js';
import { member } from '../../../common/json.js';
import { TRANSIT_MOUNT } from '../../../common/names.js';
import type { KeyUsage } from '../../../common/rotation/key-usage.js';
import { NotReady } from '../runtime/types.js';

export async function readUsage(api: ApiClient, key: string): Promise<KeyUsage> {
  const usage = await api.read<KeyUsage>(`${TRANSIT_MOUNT}/keys/${key}/usage`);
  if (!usage) throw new NotReady('TargetNotReady', `The engine has no key "${key}".`);
  return usage;
}

/** The engine then refuses to give that number to new material. No version withdraws the report. */
export async function reportLostVersion(
  api: ApiClient,
  key: string,
  usage: KeyUsage,
  { witness, version }: { readonly witness: string; readonly version: number | undefined },
): Promise<void> {
  if (member(usage.lost_reports ?? {}, witness) === version) return;
  await api.write(`${TRANSIT_MOUNT}/keys/${key}/lost`, { witness, version: version ?? 0 });
}
