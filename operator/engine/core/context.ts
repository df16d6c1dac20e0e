/** The engine's own backends (`sys/`, `auth/token/`, `identity/`...) see past their mount. */
import type { Mount, MountContext, Namespace, RequestContext } from '../sdk/context.js';
import { type Backend, type BackendType, routesFor } from '../sdk/route.js';
import type { Store } from '../storage/store.js';
import type { Storage } from '../storage/table.js';
import type { Transaction } from '../storage/transaction.js';
import type { Client } from '../system/activity/clients.js';
import type { Token } from './tokens/token.js';

/** One transaction on the whole store. */
export interface Scope {
  /** For the seal and the keyring, which lie outside `root`. */
  readonly transaction: Transaction;
  readonly root: Storage;
  readonly now: number;
  /** Those to count as active once a request has committed. */
  readonly clients: Client[];
  /** The same transaction, as a mount sees it. */
  readonly mounted: (namespace: Namespace, mount: Mount) => MountContext;
  /** The same transaction, as a built-in mount sees it: to schedule that backend's jobs. */
  readonly builtIn: (namespace: Namespace, path: BuiltInPath) => MountContext;
}

export type BuiltInPath = 'sys/' | 'auth/token/' | 'cubbyhole/' | 'identity/';

export interface SystemJobContext extends MountContext, Scope {
  readonly replica: Replica;
}

/** What lies outside the transaction. */
export interface Replica {
  /** For a backup, which reads records as they are stored. */
  readonly store: Store;
  readonly backendTypes: readonly BackendType[];
  readonly backendOf: (mount: Mount) => SystemBackend;
  /** Takes effect once the request has committed. */
  readonly seal: () => void;
}

export interface SystemContext extends RequestContext, Scope {
  readonly replica: Replica;
  readonly autonomously: <T>(work: (context: SystemJobContext) => Promise<T>) => Promise<T>;
  readonly caller: Token | undefined;
  /** As the caller sent it, on a public route too. */
  readonly clientToken: string | undefined;
  /** Milliseconds, from `X-Vault-Wrap-TTL`. */
  readonly wrapTtl: number | undefined;
}

export type SystemBackend = Backend<SystemContext, SystemJobContext>;

export const systemRoute = routesFor<SystemContext>();
