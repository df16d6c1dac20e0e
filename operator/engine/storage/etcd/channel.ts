/**
 * Single gRPC calls, straight on Node's HTTP/2. Every request waits for one, and a general gRPC
 * client's layers cost more than the call does. No call is ever sent twice.
 */
import { type ClientHttp2Session, connect, constants, type IncomingHttpHeaders } from 'node:http2';
import type { SecureContextOptions } from 'node:tls';

export interface Method<Request, Response> {
  readonly path: string;
  readonly encode: (request: Request) => Uint8Array;
  readonly decode: (bytes: Buffer) => Response;
}

/** A message starts with a byte that says whether it is compressed, and its length in four. */
const PREFIX_BYTES = 5;
/** HTTP/2's default of 64 KiB would make a large answer take many round trips. */
const WINDOW_BYTES = 4 * 2 ** 20;
/** In MiB. Past it, Node refuses new calls. */
const SESSION_MEMORY = 1024;
/** A connection has 2^30 stream ids, which a busy replica uses up in days. */
const CALLS_PER_CONNECTION = 2 ** 29;

export class Channel {
  private current: ClientHttp2Session | undefined;
  private readonly sessions = new Set<ClientHttp2Session>();
  private calls = 0;

  constructor(
    private readonly origin: string,
    /** Asked for each new connection. */
    private readonly tls: () => SecureContextOptions | undefined,
  ) {}

  /** Rejects with the server's own message, if it gave one. `deadline` is a time of `Date.now`. */
  call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    deadline: number,
  ): Promise<Response> {
    return new Promise<Buffer>((resolve, reject) => {
      const message = framed(method.encode(request));
      const stream = this.session().request({
        ':method': 'POST',
        ':path': method.path,
        'content-type': 'application/grpc',
        te: 'trailers',
      });
      const timer = setTimeout(() => {
        reject(new Error('the deadline passed'));
        stream.close(constants.NGHTTP2_CANCEL);
      }, deadline - Date.now());
      const chunks: Buffer[] = [];
      // A refusal has its status in the headers, and an answer in the trailers.
      let ending: IncomingHttpHeaders = {};
      const note = (headers: IncomingHttpHeaders): void => void (ending = headers);
      stream.on('response', note).on('trailers', note);
      stream.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', reject);
      stream.on('close', () => {
        clearTimeout(timer);
        const answer = ending['grpc-status'] === '0' ? unframed(chunks) : undefined;
        if (answer) resolve(answer);
        else reject(new Error(causeIn(ending)));
      });
      stream.end(message);
    }).then(method.decode);
  }

  /** Fails the calls that are under way. */
  close(): void {
    for (const session of this.sessions) session.destroy();
  }

  private session(): ClientHttp2Session {
    if (++this.calls === CALLS_PER_CONNECTION) this.current?.close();
    if (this.current && !this.current.closed && !this.current.destroyed) return this.current;
    const session = connect(this.origin, {
      ...this.tls(),
      maxSessionMemory: SESSION_MEMORY,
      settings: { initialWindowSize: WINDOW_BYTES },
    });
    session.on('connect', () => session.destroyed || session.setLocalWindowSize(WINDOW_BYTES));
    // Each of its calls gets the error too.
    session.on('error', () => undefined).on('close', () => this.sessions.delete(session));
    this.sessions.add(session);
    this.calls = 0;
    return (this.current = session);
  }
}

function framed(message: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  frame.writeUInt32BE(message.length, frame.writeUInt8(0));
  frame.set(message, PREFIX_BYTES);
  return frame;
}

/** Undefined unless it is exactly one whole message: a part of one would still decode. */
function unframed(chunks: readonly Buffer[]): Buffer | undefined {
  const frame = chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
  const length = frame.length - PREFIX_BYTES;
  const isWhole = length >= 0 && frame[0] === 0 && frame.readUInt32BE(1) === length;
  return isWhole ? frame.subarray(PREFIX_BYTES) : undefined;
}

function causeIn(headers: IncomingHttpHeaders): string {
  const { 'grpc-status': status = '0', 'grpc-message': message } = headers;
  if (status === '0') return 'the call ended without a whole answer';
  return `gRPC status ${String(status)}: ${String(message ?? 'no message')}`;
}
