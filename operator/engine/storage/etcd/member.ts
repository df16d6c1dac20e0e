/** The connections to one member of etcd: one for reads and commits, and one for watches. */
import { noop } from 'cockatiel';
import { Etcd3 } from 'etcd3';
import { Channel } from './channel.js';

export interface EtcdTls {
  /** PEM. */
  readonly ca: string | Buffer;
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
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

export class Member {
  readonly channel: Channel;
  private readonly dropping = new AbortController();
  /** Aborts when the member is given up, so that a watch on it does not wait in silence. */
  readonly dropped = this.dropping.signal;
  private client: Etcd3 | undefined;
  private watches = 0;

  constructor(
    readonly endpoint: string,
    private readonly tls: () => EtcdTls | undefined,
  ) {
    this.channel = new Channel(endpoint, tls);
  }

  /**
   * The connection closes with its last watch. It can fall silent while the channel still answers,
   * and the watch that replaces a silent one must not inherit it.
   */
  lendForWatch(): { client: Etcd3; giveBack: () => void } {
    const client = (this.client ??= this.connect());
    this.watches++;
    const giveBack = (): void => {
      if (--this.watches > 0) return;
      this.client = undefined;
      client.close();
    };
    return { client, giveBack };
  }

  drop(): void {
    this.dropping.abort();
    this.channel.close();
  }

  private connect(): Etcd3 {
    const tls = this.tls();
    const bytes = (pem: string | Buffer | undefined): Buffer | undefined =>
      pem === undefined ? undefined : Buffer.from(pem);
    return new Etcd3({
      hosts: this.endpoint,
      credentials: tls && {
        rootCertificate: Buffer.from(tls.ca),
        certChain: bytes(tls.cert),
        privateKey: bytes(tls.key),
      },
      grpcOptions: GRPC_OPTIONS,
      // The follower decides when and where to try again.
      faultHandling: { global: noop, host: () => noop },
    });
  }
}
