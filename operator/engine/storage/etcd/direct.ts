/**
 * The fence's read and the commit, straight on Node's HTTP/2. Through etcd3, `make bench` loses 26%
 * in "Encrypt, one caller" and 11% in "KV write". No call is ever sent twice. The status is here
 * because etcd3 does not know its quota.
 */
import { type ClientHttp2Session, connect, constants, type IncomingHttpHeaders } from 'node:http2';
import type { SecureContextOptions } from 'node:tls';
import type { ITxnRequest } from 'etcd3';
import protobuf from 'protobufjs';

/** Field numbers are those of etcd's rpc.proto. */
const SCHEMA = `
  syntax = "proto3";
  message Revised { int64 revision = 3; }
  message RangeRequest { bytes key = 1; bool keys_only = 8; }
  message RangeResponse { Revised header = 1; repeated Revised kvs = 2; }
  message Compare {
    int32 result = 1; int32 target = 2; bytes key = 3; bytes range_end = 64;
    oneof target_union { int64 mod_revision = 6; }
  }
  message Put { bytes key = 1; bytes value = 2; }
  message Delete { bytes key = 1; }
  message Operation { oneof request { Put request_put = 2; Delete request_delete_range = 3; } }
  message TxnRequest { repeated Compare compare = 1; repeated Operation success = 2; }
  message TxnResponse { Revised header = 1; bool succeeded = 2; }
  message StatusRequest {}
  message StatusResponse {
    int64 dbSize = 3; repeated string errors = 8; int64 dbSizeInUse = 9; int64 dbSizeQuota = 12;
  }`;
const { root } = protobuf.parse(SCHEMA, { keepCase: true });
const typesOf = (name: string): [protobuf.Type, protobuf.Type] => [
  root.lookupType(`${name}Request`),
  root.lookupType(`${name}Response`),
];
const METHODS = { Range: typesOf('Range'), Txn: typesOf('Txn'), Status: typesOf('Status') };

/** A message starts with a byte that says whether it is compressed, and its length in four. */
const PREFIX_BYTES = 5;
/** In MiB. Past it, Node refuses new calls. */
const SESSION_MEMORY = 1024;
/** A connection has 2^30 stream ids, which a busy replica uses up in days. */
const CALLS_PER_CONNECTION = 2 ** 29;

interface Revisions {
  /** The store's own. */
  readonly header: { readonly revision: number };
  /** That of the key's last write. Empty when the key is absent. */
  readonly kvs: readonly { readonly revision: number }[];
}

interface Committed {
  readonly header: { readonly revision: number };
  readonly succeeded?: boolean;
}

interface Status {
  readonly dbSize: number;
  readonly dbSizeInUse?: number;
  /** From etcd 3.6 on. Negative when the quota is turned off. */
  readonly dbSizeQuota?: number;
  /** Among them, the alarms of all members. */
  readonly errors: readonly string[];
}

/** A `deadline` is a time of `Date.now`. */
export class DirectChannel {
  private current: ClientHttp2Session | undefined;
  private calls = 0;

  constructor(
    private readonly origin: string,
    /** Asked for each new connection. */
    private readonly tls: () => SecureContextOptions | undefined,
  ) {}

  /** Linearizable. */
  revisions(key: Buffer, deadline: number): Promise<Revisions> {
    return this.call('Range', { key, keys_only: true }, deadline) as Promise<Revisions>;
  }

  /** Sends only what SCHEMA names, and takes enums as numbers. */
  commit(request: ITxnRequest, deadline: number): Promise<Committed> {
    return this.call('Txn', request, deadline) as Promise<Committed>;
  }

  status(deadline: number): Promise<Status> {
    return this.call('Status', {}, deadline) as Promise<Status>;
  }

  close(): void {
    this.current?.destroy();
  }

  private async call(
    method: keyof typeof METHODS,
    request: object,
    deadline: number,
  ): Promise<object> {
    const [requests, responses] = METHODS[method];
    const message = framed(requests.encode(request).finish());
    const stream = this.session().request({
      ':method': 'POST',
      ':path': `/etcdserverpb.${method === 'Status' ? 'Maintenance' : 'KV'}/${method}`,
      'content-type': 'application/grpc',
      te: 'trailers',
    });
    const chunks: Buffer[] = [];
    // A refusal has its status in the headers, and an answer in the trailers.
    let ending: IncomingHttpHeaders = {};
    const note = (headers: IncomingHttpHeaders): void => void (ending = headers);
    await new Promise<void>((resolve, reject) => {
      const timer = setTimeout(() => {
        reject(new Error('the deadline passed'));
        stream.close(constants.NGHTTP2_CANCEL);
      }, deadline - Date.now());
      stream.on('response', note).on('trailers', note);
      stream.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', reject);
      stream.on('close', () => {
        clearTimeout(timer);
        resolve();
      });
      stream.end(message);
    });
    const { 'grpc-status': status = 'missing', 'grpc-message': cause = 'no message' } = ending;
    if (status !== '0') throw new Error(`gRPC status ${String(status)}: ${String(cause)}`);
    const answer = responses.decode(unframed(Buffer.concat(chunks)));
    return responses.toObject(answer, { longs: Number, arrays: true });
  }

  private session(): ClientHttp2Session {
    if (++this.calls === CALLS_PER_CONNECTION) this.current?.close();
    if (this.current && !this.current.closed && !this.current.destroyed) return this.current;
    this.calls = 0;
    const options = { ...this.tls(), maxSessionMemory: SESSION_MEMORY };
    // Each of its calls gets the error too.
    return (this.current = connect(this.origin, options).on('error', () => undefined));
  }
}

function framed(message: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  frame.writeUInt32BE(message.length, frame.writeUInt8(0));
  frame.set(message, PREFIX_BYTES);
  return frame;
}

/** It must be exactly one whole message: a part of one would still decode. */
function unframed(frame: Buffer): Buffer {
  const length = frame.length - PREFIX_BYTES;
  const isWhole = length >= 0 && frame[0] === 0 && frame.readUInt32BE(1) === length;
  if (!isWhole) throw new Error('the call ended without a whole answer');
  return frame.subarray(PREFIX_BYTES);
}
