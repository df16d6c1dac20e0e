/** The connections to one member of etcd: one for the fence, one for calls, one for watches. */
import { type IDefaultPolicyContext, noop, NoopPolicy } from 'cockatiel';
import {
  Etcd3,
  EtcdError,
  type IRangeRequest,
  type IRangeResponse,
  type ITxnRequest,
  type ITxnResponse,
} from 'etcd3';
import { messageOf } from '../../../../common/errors.js';
import { FenceChannel, type Revisions } from './fence.js';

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

/**
 * etcd3 hangs up after an error that it deems recoverable, such as a full etcd's refusal. That
 * would fail other calls, and leave commits uncertain. It deems no `EtcdError` recoverable.
 */
class StayConnected extends NoopPolicy {
  override execute<T>(call: (context: IDefaultPolicyContext) => PromiseLike<T> | T): Promise<T> {
    return super.execute(call).catch((error: unknown) => {
      throw new EtcdError(messageOf(error));
    });
  }
}

/** Each call is sent once. A `deadline` is a time of `Date.now`. */
export class Member {
  private readonly dropping = new AbortController();
  /** Aborts when the member is given up, so that a watch on it does not wait in silence. */
  readonly dropped = this.dropping.signal;
  private readonly fence: FenceChannel;
  private callClient: Etcd3 | undefined;
  private readonly pending = new Set<(error: Error) => void>();
  private watchClient: Etcd3 | undefined;
  private watches = 0;

  constructor(
    readonly endpoint: string,
    private readonly tls: () => EtcdTls | undefined,
  ) {
    this.fence = new FenceChannel(endpoint, tls);
  }

  revisions(key: Buffer, deadline: number): Promise<Revisions> {
    return this.fence.read(key, deadline);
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
    this.fence.close();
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
      // By default it resends calls, commits included, and shuts out a member that refuses three.
      faultHandling: { global: noop, host: () => new StayConnected() },
    });
  }
}
