/** The engine's request interface, the same in process and over HTTP. */
import type { JsonObject } from '../json.js';

/** `write` becomes a create or an update once the engine knows whether the target exists. */
export type Operation = 'read' | 'list' | 'write' | 'patch' | 'delete';

export interface ApiRequest {
  readonly operation: Operation;
  /** As in `X-Vault-Namespace`. Empty for the root. */
  readonly namespace: string;
  /** Decoded, without `/v1/`. */
  readonly path: string;
  /** The body of a write or patch, or else the query. */
  readonly data: JsonObject;
  readonly token?: string;
  readonly remoteAddress?: string;
  /** Milliseconds. Asks for the answer in a wrapping token that lasts this long. */
  readonly wrapTtl?: number;
  /** Makes a change to a KV mount safe to send again. */
  readonly sequence?: Sequence;
  /** For the routes that speak a protocol other than Vault's. Absent on a call in process. */
  readonly http?: HttpDetails;
}

/** A token has one change under way in each lane, and gives each a higher number than the last. */
export interface Sequence {
  readonly lane: number;
  readonly number: number;
}

export interface HttpDetails {
  /** Tells `HEAD` from `GET`, and `POST` from `PUT`. */
  readonly method: string;
  readonly contentType: string | undefined;
  readonly ifModifiedSince: string | undefined;
  /**
   * In DER, the client's own first. The handshake has proved that the client holds its key, and no
   * more: whoever uses it decides whom to trust. Empty unless the listener asks for them.
   */
  readonly clientCertificates: readonly Uint8Array[];
  /** True once nobody can get the answer. */
  readonly hasHungUp?: () => boolean;
}

/** A body that is not in Vault's JSON. */
export interface RawBody {
  readonly contentType: string;
  readonly bytes: Uint8Array;
}

/** A body too large to hold. Nothing is read until the chunks are, and they can fail midway. */
export interface StreamedBody {
  readonly contentType: string;
  readonly chunks: AsyncIterable<string>;
}

/** Names are in lower case. */
export type ResponseHeaders = Readonly<Record<string, string | readonly string[]>>;

export interface ApiResponse {
  readonly status: number;
  readonly body?: JsonObject;
  /** In place of `body`. */
  readonly raw?: RawBody;
  readonly stream?: StreamedBody;
  readonly headers?: ResponseHeaders;
}

/** Resolves for every answer, errors included. Rejects only when there was no answer. */
export type Transport = (request: ApiRequest) => Promise<ApiResponse>;

export type AuthInfo = {
  readonly client_token: string;
  readonly accessor: string;
  readonly policies: readonly string[];
  /** Seconds. Zero means that the token does not expire. */
  readonly lease_duration: number;
  readonly renewable: boolean;
};

export interface Envelope<T> {
  readonly data: T;
  readonly auth: AuthInfo | null;
  readonly warnings: readonly string[] | null;
}

/** An event as subscribers get it: a CloudEvent, with the extension attribute `revision`. */
export type ApiEvent = {
  readonly id: string;
  readonly source: string;
  readonly specversion: '1.0';
  readonly type: '*';
  readonly datacontenttype: string;
  readonly time: string;
  /** The commit that holds the event, in decimal. One commit can hold several events. */
  readonly revision: string;
  readonly data: {
    readonly event: { readonly id: string; readonly metadata: Readonly<Record<string, string>> };
    readonly event_type: string;
    /** The full path of the namespace, such as `shop/main/`. */
    readonly namespace: string;
    readonly plugin_info: {
      readonly mount_class: string;
      readonly mount_accessor: string;
      readonly mount_path: string;
      readonly plugin: string;
    };
  };
};

export interface SubscribeRequest {
  readonly namespace: string;
  readonly token?: string;
  /** An event type, in which `*` stands for any text. */
  readonly eventType: string;
  /** Patterns for child namespaces to hear from too, relative to `namespace`. */
  readonly namespaces?: readonly string[];
  /** Start with the events of this revision, rather than with the next event. */
  readonly fromRevision?: number;
}

export interface Subscription {
  /** Resolves when the stream has ended, with the reason. Events may have been missed since. */
  readonly closed: Promise<string>;
  close(): void;
}

/**
 * Resolves once the stream is open: every later commit will be heard. Rejects with an ApiError
 * when the engine refuses.
 */
export type Subscribe = (
  request: SubscribeRequest,
  onEvent: (event: ApiEvent) => void,
) => Promise<Subscription>;
