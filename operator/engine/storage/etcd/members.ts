/** Connections to etcd's members. Calls stay with one member until it fails. */
import { noop } from 'cockatiel';
import { Etcd3 } from 'etcd3';
import { messageOf } from '../../../../common/errors.js';
import type { Logger } from '../../../../common/logger.js';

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
  private open: { member: Member; drop: AbortController } | undefined;
  private lastWarning = 0;

  constructor(
    private readonly options: EtcdOptions,
    private readonly logger: Logger,
  ) {
    // Replicas spread over the members.
    this.position = Math.floor(Math.random() * options.endpoints.length);
  }

  current(): Member {
    if (!this.open) {
      const endpoint = this.options.endpoints[this.position % this.options.endpoints.length] ?? '';
      const drop = new AbortController();
      const member = { endpoint, client: this.connect(endpoint), dropped: drop.signal };
      this.open = { member, drop };
    }
    return this.open.member;
  }

  /** Many calls fail together, and only the first of them moves on to the next member. */
  failed(member: Member, error: unknown): void {
    if (this.open?.member !== member) return;
    if (Date.now() - this.lastWarning > 1000) {
      this.lastWarning = Date.now();
      this.logger.warn({ endpoint: member.endpoint, cause: messageOf(error) }, 'etcd call failed');
    }
    this.position++;
    this.disconnect();
  }

  disconnect(): void {
    const { open } = this;
    this.open = undefined;
    open?.drop.abort();
    open?.member.client.close();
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
