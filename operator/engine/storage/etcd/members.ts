/** Connections to etcd's members. Calls stay with one member until it fails. */
import { noop } from 'cockatiel';
import { Etcd3 } from 'etcd3';
import { messageOf } from '../../../../common/errors.js';
import type { Logger } from '../../../../common/logger.js';
import { StoreError } from '../store.js';

export interface EtcdTls {
  /** PEM. */
  readonly ca: string | Buffer;
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
}

export interface EtcdOptions {
  readonly endpoints: readonly string[];
  readonly prefix: string;
  /** A function is asked again for each new connection, so that certificates can be renewed. */
  readonly tls?: EtcdTls | (() => EtcdTls);
}

const GRPC_OPTIONS = {
  'grpc.max_receive_message_length': -1,
  // etcd hangs up on a client that pings more often than every 5 s.
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 5_000,
  // Otherwise a new client inherits the old one's dead connection and its back-off.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  'grpc.enable_http_proxy': 0,
};

export interface Member {
  readonly endpoint: string;
  readonly client: Etcd3;
  /** Aborts when the member is given up, so that a watch on it does not wait in silence. */
  readonly dropped: AbortSignal;
}

export class Members {
  private position: number;
  private preferred: Member | undefined;
  /** More than one while a slow member and its successor race. */
  private readonly open = new Map<Member, AbortController>();
  private lastWarning = 0;
  private closed = false;

  constructor(
    private readonly options: EtcdOptions,
    private readonly logger: Logger,
  ) {
    // Replicas spread over the members.
    this.position = Math.floor(Math.random() * options.endpoints.length);
  }

  current(): Member {
    if (this.closed) throw new StoreError('unavailable', 'the store is closed');
    if (!this.preferred) {
      const { endpoints } = this.options;
      const endpoint = endpoints[this.position++ % endpoints.length] ?? '';
      const drop = new AbortController();
      this.preferred = { endpoint, client: this.connect(endpoint), dropped: drop.signal };
      this.open.set(this.preferred, drop);
    }
    return this.preferred;
  }

  /**
   * New calls go to the next member, but this one may still answer first. Hanging up on whoever is
   * slow would never end on a machine so busy that all of them are.
   */
  doubt(member: Member): void {
    if (this.preferred === member) this.preferred = undefined;
  }

  answered(member: Member): void {
    if (!this.open.has(member)) return;
    this.preferred = member;
    for (const other of this.open.keys()) if (other !== member) this.drop(other);
  }

  failed(member: Member, error: unknown): void {
    if (this.open.has(member) && Date.now() - this.lastWarning > 1000) {
      this.lastWarning = Date.now();
      this.logger.warn({ endpoint: member.endpoint, cause: messageOf(error) }, 'etcd call failed');
    }
    this.drop(member);
  }

  close(): void {
    this.closed = true;
    for (const member of this.open.keys()) this.drop(member);
  }

  private drop(member: Member): void {
    const controller = this.open.get(member);
    if (!controller) return;
    this.open.delete(member);
    this.doubt(member);
    controller.abort();
    member.client.close();
  }

  private connect(endpoint: string): Etcd3 {
    const tls = typeof this.options.tls === 'function' ? this.options.tls() : this.options.tls;
    const bytes = (pem: string | Buffer | undefined): Buffer | undefined =>
      pem === undefined ? undefined : Buffer.from(pem);
    return new Etcd3({
      hosts: endpoint,
      credentials: tls && {
        rootCertificate: Buffer.from(tls.ca),
        certChain: bytes(tls.cert),
        privateKey: bytes(tls.key),
      },
      grpcOptions: GRPC_OPTIONS,
      // By default the library resends a commit whose answer was lost.
      faultHandling: { global: noop, host: () => noop },
    });
  }
}
