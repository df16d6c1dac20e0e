/**
 * The fence's read, straight on Node's HTTP/2. Every request waits for it, and through etcd3 the
 * row "Encrypt, one caller" of `make bench` loses 26%. All other calls go through etcd3.
 */
import { type ClientHttp2Session, connect, constants, type IncomingHttpHeaders } from 'node:http2';
import type { SecureContextOptions } from 'node:tls';
import protobuf from 'protobufjs';

/** Field numbers are those of etcd's rpc.proto. */
const { root } = protobuf.parse(`
  syntax = "proto3";
  message Request { bytes key = 1; bool keysOnly = 8; }
  message Revised { int64 revision = 3; }
  message Response { Revised header = 1; repeated Revised kvs = 2; }`);
const REQUEST = root.lookupType('Request');
const RESPONSE = root.lookupType('Response');

/** A message starts with a byte that says whether it is compressed, and its length in four. */
const PREFIX_BYTES = 5;
/** A connection has 2^30 stream ids, which a busy replica uses up in days. */
const CALLS_PER_CONNECTION = 2 ** 29;

export interface Revisions {
  /** The store's own. */
  readonly header: { readonly revision: number };
  /** That of the key's last write. Empty when the key is absent. */
  readonly kvs: readonly { readonly revision: number }[];
}

export class FenceChannel {
  private current: ClientHttp2Session | undefined;
  private calls = 0;

  constructor(
    private readonly origin: string,
    /** Asked for each new connection. */
    private readonly tls: () => SecureContextOptions | undefined,
  ) {}

  /** Linearizable. `deadline` is a time of `Date.now`. */
  async read(key: Buffer, deadline: number): Promise<Revisions> {
    const stream = this.session().request({
      ':method': 'POST',
      ':path': '/etcdserverpb.KV/Range',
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
      stream.end(framed(REQUEST.encode({ key, keysOnly: true }).finish()));
    });
    const { 'grpc-status': status = 'missing', 'grpc-message': cause = 'no message' } = ending;
    if (status !== '0') throw new Error(`gRPC status ${String(status)}: ${String(cause)}`);
    const answer = RESPONSE.decode(unframed(Buffer.concat(chunks)));
    return RESPONSE.toObject(answer, { longs: Number, arrays: true }) as Revisions;
  }

  close(): void {
    this.current?.destroy();
  }

  private session(): ClientHttp2Session {
    if (++this.calls === CALLS_PER_CONNECTION) this.current?.close();
    if (this.current && !this.current.closed && !this.current.destroyed) return this.current;
    this.calls = 0;
    // Each of its calls gets the error too.
    return (this.current = connect(this.origin, this.tls()).on('error', () => undefined));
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
