/** The calls behind the rotation view. A token that may make only some of them sees that part. */
import type { ApiClient } from '../../api/client.js';
import { ApiError } from '../../api/error.js';
import { ROTATION_MOUNT, TRANSIT_MOUNT } from '../../names.js';
import type { RotationStatus } from '../status.js';
import { type KeyAnswer, keyView, type KeyView, type UsageAnswer } from './model.js';

export interface MountInfo {
  /** With a slash at its end. */
  readonly path: string;
  readonly type: string;
  readonly options: Readonly<Record<string, string>> | null;
}

/** The secrets mounts on which the token has any grant. Rejects with 403 only for a bad token. */
export async function visibleMounts(api: ApiClient): Promise<MountInfo[]> {
  type Listing = { secret: Record<string, Omit<MountInfo, 'path'>> };
  const listing = await api.read<Listing>('sys/internal/ui/mounts');
  return Object.entries(listing?.secret ?? {})
    .map(([path, { type, options }]) => ({ path, type, options }))
    .sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** Undefined when there is no such key. */
export async function loadKeyView(
  api: ApiClient,
  mount: string,
  name: string,
  clock: () => number,
): Promise<KeyView | undefined> {
  const denied: string[] = [];
  const optional = <T>(path: string): Promise<T | undefined> =>
    api.read<T>(path).catch((error: unknown) => {
      if (!(error instanceof ApiError) || ![403, 404].includes(error.status)) throw error;
      if (error.status === 403) denied.push(path);
      return undefined;
    });
  const path = `${mount}keys/${name}`;
  // The status first: read after the key, it could tell of a retirement that the key does not show.
  const status =
    mount === `${TRANSIT_MOUNT}/`
      ? await optional<RotationStatus>(`${ROTATION_MOUNT}/status/${name}`)
      : undefined;
  const key = await api.read<KeyAnswer>(path);
  if (!key) return undefined;
  const usage = await optional<UsageAnswer>(`${path}/usage`);
  return keyView({ mount, key, usage, status, denied }, clock());
}
