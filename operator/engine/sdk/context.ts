/** What a handler is given, and what it gives back. */
import type {
  HttpDetails,
  RawBody,
  ResponseHeaders,
  StreamedBody,
} from '../../../common/api/types.js';
import type { JsonObject } from '../../../common/json.js';
import type { Storage } from '../storage/table.js';
import type { NewLease } from './leases.js';
import type { Intent, Outside } from './outside.js';

export interface Namespace {
  /** Random, and never used again. The root's is `root`. */
  readonly id: string;
  /** Such as `shop/main/`. Empty for the root. */
  readonly path: string;
}

/** Times are milliseconds. Zero stands for the engine's own default. */
export interface LockoutConfig {
  readonly threshold: number;
  readonly duration: number;
  readonly counterReset: number;
  readonly disabled: boolean;
}

export interface MountConfig {
  /** Milliseconds. Zero stands for the engine's own default. */
  readonly defaultLeaseTtl: number;
  readonly maxLeaseTtl: number;
  readonly listingVisibility?: string;
  readonly tokenType?: string;
  readonly forceNoCache?: boolean;
  readonly auditNonHmacRequestKeys?: readonly string[];
  readonly auditNonHmacResponseKeys?: readonly string[];
  readonly passthroughRequestHeaders?: readonly string[];
  readonly allowedResponseHeaders?: readonly string[];
  readonly userLockout?: LockoutConfig;
}

export interface Mount {
  /** Random, never used again, and kept when the mount moves. */
  readonly id: string;
  /** Inside its namespace, such as `secret/` or `auth/kubernetes/`. */
  readonly path: string;
  readonly type: string;
  readonly accessor: string;
  readonly description: string;
  readonly options: Readonly<Record<string, string>>;
  readonly config: MountConfig;
  readonly local: boolean;
  readonly sealWrap: boolean;
}

/** Who is calling, as far as a backend may know. */
export interface Caller {
  readonly accessor: string;
  readonly displayName: string;
  readonly policies: readonly string[];
  /** Set by the login that made the token, or by whoever created it. */
  readonly meta: Readonly<Record<string, string>>;
  /** The path that made the token, such as `auth/kubernetes/login`. Only the engine sets it. */
  readonly path: string;
}

/** Work that a backend wants done later. One of the same name, argument and time is the same job. */
export interface Job {
  /** A key of the backend's `jobs`. */
  readonly name: string;
  readonly argument: string;
  readonly at: number;
}

/**
 * One transaction on one mount. It can run several times before it commits, so it has no effect
 * but through this. An error thrown from it discards all that it wrote, emitted and scheduled.
 */
export interface MountContext {
  readonly namespace: Namespace;
  readonly mount: Mount;
  /** This mount's records. */
  readonly storage: Storage;
  readonly now: number;
  /**
   * Publishes an event with the commit. `path` and `data_path` are relative to the mount; `path`
   * decides who may hear it. Metadata never holds a secret.
   */
  readonly emit: (type: string, metadata: { path: string } & Record<string, string>) => void;
  /** The job runs in a transaction of its own that commits once, on whichever replica is first. */
  readonly schedule: (job: Job) => void;
  readonly unschedule: (job: Job) => void;
  readonly backups: () => Promise<BackupState>;
}

/** Revisions are those of `Storage.revisionOf`. */
export interface BackupState {
  /** The install has said that it takes backups. */
  readonly isDeclared: boolean;
  /** A finished backup holds all that was written up to this revision. */
  readonly revision: number;
  /** When the last one finished. */
  readonly time?: number;
  /** The last restore. Whatever was written between its backup and it is gone. */
  readonly restore?: { readonly id: string; readonly time: number; readonly revision: number };
}

/** For a handler that answers although storage has refused its note of doing so. */
export interface Replicas {
  /** True when a loss would be recorded if this replica died. Otherwise the handler must fail. */
  mayDefer(): Promise<boolean>;
  /** The write, which any object stands for, is still being tried. */
  defer(write: object): void;
  settle(write: object): void;
  /** Rejects with a 409 unless every replica confirms that it has no deferred write. */
  rollCall(): Promise<void>;
  /** When an outage or a replica's death may last have lost deferred writes. Zero for never. */
  lastLoss(): Promise<number>;
}

/** A client that has no token. Equal ones in a namespace are one client. */
export type OtherClient =
  /** The identifiers of a certificate. Order, case and repeats do not matter. */
  | { readonly type: 'pki-acme'; readonly names: readonly string[] }
  | { readonly type: 'secret-sync'; readonly path: string };

export interface RequestContext extends MountContext, Omit<Outside<MountContext>, 'signal'> {
  /** Relative to the mount. A list's path is empty or ends in a slash. */
  readonly path: string;
  /** The body or query as it came. */
  readonly data: JsonObject;
  /** Undefined on a public route. */
  readonly caller: Caller | undefined;
  readonly remoteAddress: string | undefined;
  readonly http?: HttpDetails;
  readonly warn: (warning: string) => void;
  /** The caller's value for a template's name, such as `identity.entity.name`, if it has one. */
  readonly placeholder: (name: string) => string | undefined;
  /** For slow work that reads no storage, such as making a key: a retry gets the first result. */
  readonly once: <T>(name: string, work: () => Promise<T>) => Promise<T>;
  readonly replicas: () => Replicas;
  /** Counts it as active this month, if the request commits. */
  readonly countClient: (client: OtherClient) => void;
  /**
   * Changes something beyond storage. The intent is committed, `act` runs once outside any
   * transaction, and the handler starts again and gets its result here. The request's own commit
   * confirms it. Without that commit, the backend's `effects[name]` is given the intent.
   */
  readonly perform: <T>(
    name: string,
    intent: Intent,
    act: (outside: Outside<MountContext>) => Promise<T>,
  ) => Promise<T>;
}

/** What an auth method has established. The engine makes the token. */
export interface Login {
  readonly displayName: string;
  readonly policies: readonly string[];
  readonly noDefaultPolicy: boolean;
  readonly meta: Readonly<Record<string, string>>;
  /** Who logged in, as policy templates see it: `identity.entity.aliases.<accessor>.name`. */
  readonly alias?: { readonly name: string; readonly metadata: Readonly<Record<string, string>> };
  /** With `alias`: all the groups that the method knows the caller to be in, by their aliases. */
  readonly groupAliases?: readonly string[];
  /** Milliseconds. Zero leaves each to the mount. */
  readonly ttl: number;
  readonly maxTtl: number;
  readonly explicitMaxTtl: number;
  readonly period: number;
  readonly numUses: number;
  readonly boundCidrs: readonly string[];
  readonly type: 'default' | 'service' | 'batch';
}

/** A handler that returns nothing answers 404 to a read or a list, and 204 to the rest. */
export interface Result {
  readonly data?: JsonObject;
  /** 200 unless given. Unlike a thrown error, any status commits. A 202 or 404 alone has no body. */
  readonly status?: number;
  /** Seconds. */
  readonly leaseDuration?: number;
  readonly login?: Login;
  readonly lease?: NewLease;
  /** The envelope's `lease_id`, `lease_duration` and `renewable`, for a lease that exists. */
  readonly leaseInfo?: JsonObject;
  /** The envelope's `auth` and `wrap_info`, for the routes that make tokens. */
  readonly auth?: JsonObject;
  readonly wrapInfo?: JsonObject;
  /** `data` is repeated beside the envelope's members, as on Vault's older `sys/` routes. */
  readonly alsoAtTop?: boolean;
  /** The whole body, with no envelope. */
  readonly body?: JsonObject;
  /** The whole body, as bytes. It cannot be wrapped, and carries no warnings. */
  readonly raw?: RawBody;
  /** As `raw`, for a read. It may go on reading the request's snapshot, and holds no secret. */
  readonly stream?: StreamedBody;
  /** Sent with `raw`, or with no body at all. */
  readonly headers?: ResponseHeaders;
}

/** A list with no entries is a 404. */
export function listing(keys: readonly string[], keyInfo?: JsonObject): Result | undefined {
  return keys.length === 0 ? undefined : { data: { keys, key_info: keyInfo } };
}
