/** An event as a commit holds it, and as a subscriber gets it. */
import type { ApiEvent } from '../../../../common/api/types.js';
import { rfc3339 } from '../../../../common/time.js';
import type { Mount, Namespace } from '../../sdk/context.js';
import { isAuthPath } from '../mounts/paths.js';

/** Part of the format of `head`. */
export type StoredEvent = {
  readonly id: string;
  readonly type: string;
  readonly time: number;
  readonly namespace: string;
  /** Its `path` and `data_path` are relative to the namespace. */
  readonly metadata: { readonly path: string } & Readonly<Record<string, string>>;
  readonly mount: { readonly path: string; readonly accessor: string; readonly type: string };
};

interface Emitted extends Pick<StoredEvent, 'id' | 'type' | 'metadata'> {
  readonly namespace: Namespace;
  readonly mount: Mount;
  readonly now: number;
}

export function storedEvent({ id, type, metadata, namespace, mount, now }: Emitted): StoredEvent {
  const { path, data_path: dataPath } = metadata;
  return {
    id,
    type,
    time: now,
    namespace: namespace.path,
    metadata: {
      ...metadata,
      path: mount.path + path,
      ...(dataPath !== undefined && { data_path: mount.path + dataPath }),
    },
    mount: { path: mount.path, accessor: mount.accessor, type: mount.type },
  };
}

export function cloudEvent(event: StoredEvent, revision: number): ApiEvent {
  const { id, metadata, mount } = event;
  return {
    id,
    // Subscribers that were written for Vault may check it.
    source: 'https://vaultproject.io',
    specversion: '1.0',
    type: '*',
    datacontenttype: 'application/json',
    time: rfc3339(event.time),
    revision: String(revision),
    data: {
      event: { id, metadata },
      event_type: event.type,
      namespace: event.namespace,
      plugin_info: {
        mount_class: isAuthPath(mount.path) ? 'auth' : 'secret',
        mount_accessor: mount.accessor,
        mount_path: mount.path,
        plugin: mount.type,
      },
    },
  };
}
