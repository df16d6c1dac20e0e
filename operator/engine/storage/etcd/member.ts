/** The connections to one member of etcd: for fences and commits, for other reads, and for watches. */
import { noop } from 'cockatiel';
import {
  Etcd3,
  type IRangeRequest,
  type IRangeResponse,
  type ITxnRequest,
  type ITxnResponse,
} from 'etcd3';
import { DirectChannel } from './direct.js';

export interface EtcdTls {
  /** PEM. */
  readonly ca: string | Buffer;
  readonly cert?: string | Buffer;
  readonly key?: string | Buffer;
}

const GRPC_OPTIONS = {
  'grpc.max_receive_message_length': -1,
  // HTTP/2's default of 64 KiB would make a large answer take many round trips.
  'grpc-node.flow_control_window': 4 * 2 ** 20,
  // etcd hangs up on a client that pings more often than every 5 s.
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 5_000,
  // Otherwise a new client inherits the old one's dead connection and its back-off.
  'grpc.use_local_subchannel_pool': 1,
  'grpc.enable_retries': 0,
  'grpc.service_config_disable_resolution': 1,
  'grpc.enable_channelz': 0,
  'grpc.enable_http_proxy': 0,
};

/** Each call is sent once. A `deadline` is a time of `Date.now`. */
export class Member {
  readonly direct: DirectChannel;
  private readonly dropping = new AbortController();
  /** Aborts when the member is given up, so that a watch on it does not wait in silence. */
  readonly dropped = this.dropping.signal;
  private callClient: Etcd3 | undefined;
  private readonly pending = new Set<(error: Error) => void>();
  private watchClient: Etcd3 | undefined;
  private watches = 0;

  constructor(
    readonly endpoint: string,
    private readonly tls: () => EtcdTls | undefined,
  ) {
    this.direct = new DirectChannel(endpoint, tls);
  }

  range(request: IRangeRequest, deadline: number): Promise<IRangeResponse> {
    return this.call(({ kv }) => kv.range(request, { deadline }));
  }

  txn(request: ITxnRequest, deadline: number): Promise<ITxnResponse> {
    return this.call(({ kv }) => kv.txn(request, { deadline }));
  }

  /**
   * The connection closes with its last watch. It can fall silent while the others still answer,
   * and the watch that replaces a silent one must not inherit it.
   */
  lendForWatch(): { client: Etcd3; giveBack: () => void } {
    const client = (this.watchClient ??= this.connect());
    this.watches++;
    const giveBack = (): void => {
      if (--this.watches > 0) return;
      this.watchClient = undefined;
      client.close();
    };
    return { client, giveBack };
  }

  drop(): void {
    this.dropping.abort();
    this.direct.close();
    this.callClient?.close();
    // A closed client lets its calls run on until their deadlines.
    for (const reject of this.pending) reject(new Error('its member was given up'));
  }

  private call<Answer>(send: (client: Etcd3) => Promise<Answer>): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const answer = send((this.callClient ??= this.connect()));
      this.pending.add(reject);
      void answer.then(resolve, reject).then(() => this.pending.delete(reject));
    });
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
      // The caller decides when and where to try again.
      faultHandling: { global: noop, host: () => noop },
    });
  }
}
