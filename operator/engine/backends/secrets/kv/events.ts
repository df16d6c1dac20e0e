import type { MountContext } from '../../../sdk/context.js';
import type { Secret } from './secret.js';

/** For each operation: the route that does it, and the route where its result can be read. */
const ROUTES = {
  'config-write': ['config', 'config'],
  'data-write': ['data/', 'data/'],
  'data-patch': ['data/', 'data/'],
  'data-delete': ['data/'],
  delete: ['delete/'],
  undelete: ['undelete/', 'data/'],
  destroy: ['destroy/'],
  'metadata-read': ['metadata/', 'metadata/'],
  'metadata-write': ['metadata/', 'metadata/'],
  'metadata-patch': ['metadata/', 'metadata/'],
  'metadata-delete': ['metadata/'],
} as const;

type EventName = keyof typeof ROUTES;

/** Emits `kv-v2/<operation>` about the secret at `path`. */
export function announce(
  context: MountContext,
  operation: EventName,
  path: string,
  details: Readonly<Record<string, string>> = {},
): void {
  const [route, dataRoute] = ROUTES[operation];
  context.emit(`kv-v2/${operation}`, {
    path: route + path,
    ...(dataRoute && { data_path: dataRoute + path }),
    operation,
    modified: String(operation !== 'metadata-read'),
    ...details,
  });
}

export function versionRange(secret: Secret): Record<string, string> {
  return { current_version: String(secret.current), oldest_version: String(secret.oldest) };
}
