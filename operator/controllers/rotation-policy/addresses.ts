/** Where each database target leads. A new URL is another place, just as an edit of the target is. */
import { member, stringifyJson } from '../../../common/json.js';
import { KV_MOUNT } from '../../../common/names.js';
import { traitsOf } from '../../../common/rotation/targets.js';
import type { RewrapTarget } from '../../../crds/rotation-policy.js';
import { KvEntry } from '../kv-secret/entry.js';
import type { OpenStore } from '../runtime/types.js';
import { digestOf } from './record.js';

/** Digests, by the target's name. */
export async function readAddresses(
  store: OpenStore,
  targets: readonly RewrapTarget[],
): Promise<Record<string, string>> {
  const addresses = targets.map(async (target) => {
    const from = traitsOf(target).urlFrom();
    if (!from) return [];
    store.follow(`${KV_MOUNT}/${from.path}`);
    const { data = {} } = await new KvEntry(store.api, store.kvVersion, from.path).current();
    const url = stringifyJson(member(data, from.key) ?? null);
    return [[target.name, digestOf(withoutPassword(url))] as const];
  });
  return Object.fromEntries((await Promise.all(addresses)).flat());
}

/** A password can rotate more often than a long pass ends. The user stays: it can choose the schema. */
function withoutPassword(url: string): string {
  return url.replace(/(\/\/[^:/@]*):[^@/]*@/, '$1@').replace(/([?&;]password=)[^&;"]*/i, '$1');
}
