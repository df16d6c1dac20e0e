/** The engine's own backends (`sys/`, `auth/token/`, `identity/`...) see past their mount. */
import type { Logger } from '../../../common/logger.js';
import type { Caller, Mount, MountContext, Namespace, RequestContext } from '../sdk/context.js';
import type { Outside } from '../sdk/outside.js';
import type { Backend, BackendType } from '../sdk/route.js';
import type { Store } from '../storage/store.js';
import { derivedFrom } from '../storage/table.js';
import { isBuiltIn } from './mounts/table.js';
import type { Scope } from './scope.js';
import type { Token } from './token.js';

export interface SystemJobContext extends MountContext, Scope {
  readonly replica: Replica;
}

export type SystemOutside = Outside<SystemJobContext>;

/** What lies outside the transaction. The layers above core/ provide it. */
export interface Replica {
  /** For a backup, which reads records as they are stored. */
  readonly store: Store;
  readonly logger: Logger;
  readonly maxCubbyholeMib: number;
  readonly backendTypes: readonly BackendType[];
  readonly backendOf: (mount: Mount) => SystemBackend;
  readonly outsideOf: (namespace: Namespace, mount: Mount) => SystemOutside;
  /** Takes effect once the request has committed. */
  readonly seal: () => void;
}

export interface SystemContext extends RequestContext, Scope {
  readonly replica: Replica;
  readonly autonomously: SystemOutside['autonomously'];
  /** As `perform`, for work that keeps its own record: the handler starts again once it is done. */
  readonly outside: <T>(name: string, work: () => Promise<T>) => Promise<T>;
  readonly caller: Token | undefined;
  /** As the caller sent it, on a public route too. */
  readonly clientToken: string | undefined;
  /** Milliseconds, from `X-Vault-Wrap-TTL`. */
  readonly wrapTtl: number | undefined;
}

/** Every backend fits this type. One that can be mounted declares less, and is given no more. */
export type SystemBackend = Backend<SystemContext, SystemJobContext>;

/** What the mount's backend is given in this transaction. */
export function contextOf(
  scope: Scope,
  replica: Replica,
  namespace: Namespace,
  mount: Mount,
): SystemJobContext {
  const own = scope.mounted(namespace, mount);
  return isBuiltIn(mount) ? { ...scope, ...own, replica } : (own as SystemJobContext);
}

export const asCaller = derivedFrom(
  ({ accessor, displayName, policies, meta, path }: Token): Caller => ({
    accessor,
    displayName,
    policies,
    meta,
    path,
  }),
);
