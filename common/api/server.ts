/** An HTTP server that takes what Vault's clients send, for the engine and the sidecar alike. */
import {
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type RequestListener,
  type Server,
} from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { Duplex } from 'node:stream';
import type { TlsOptions } from 'node:tls';
import { MINUTE } from '../duration.js';
import { ApiError } from './error.js';

export const MAX_BODY_BYTES = 32 * 2 ** 20;

export interface HttpServerOptions {
  readonly onRequest: RequestListener;
  readonly onWebSocket: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
  readonly tls?: TlsOptions;
  /** Milliseconds for a client to shake hands, and to send a request. By default, Node's. */
  readonly timeout?: number;
}

export function createHttpServer(settings: HttpServerOptions): Server {
  const { onRequest, onWebSocket, tls, timeout } = settings;
  const deadlines = timeout && {
    handshakeTimeout: timeout,
    headersTimeout: timeout,
    requestTimeout: timeout,
    connectionsCheckingInterval: Math.ceil(timeout / 4),
  };
  // Longer than clients keep an idle connection, so that none sends into one that is closing.
  const options = { keepAliveTimeout: 10 * MINUTE, ...deadlines };
  const server = tls ? createTlsServer({ ...options, ...tls }) : createServer(options);
  const connected = tls ? 'secureConnection' : 'connection';
  acceptListMethod(server, connected);
  server.on('request', onRequest);
  server.on('upgrade', (request: IncomingMessage, socket: Duplex, head: Buffer) => {
    const { upgrade, ...others } = request.headers;
    if (upgrade?.toLowerCase() === 'websocket') {
      onWebSocket(request, socket, head);
      return;
    }
    // Java's HttpClient offers HTTP/2 with every call. The call is read again without the offer.
    const method = request.method === 'LIST' ? STAND_IN : request.method;
    socket.unshift(Buffer.concat([headOf(`${method} ${request.url} HTTP/1.1`, others), head]));
    server.emit(connected, socket);
  });
  return server;
}

/** A method of the same length that Node's parser knows, and that means nothing to Vault. */
const STAND_IN = 'LINK';

/**
 * Node's parser refuses the method LIST, so it is overwritten before the parser sees it. That
 * happens only between requests: bytes of a body or of a WebSocket are never touched.
 */
function acceptListMethod(server: Server, connected: string): void {
  const latest = new WeakMap<Duplex, { readonly complete: boolean }>();
  server.on(connected, (socket: Duplex) => {
    // A connection whose upgrade was declined comes here again.
    if (latest.has(socket)) return;
    socket.prependListener('data', (chunk: Buffer) => {
      if (chunk.toString('latin1', 0, 5) !== 'LIST ') return;
      if (latest.get(socket)?.complete ?? true) chunk.write(STAND_IN);
    });
  });
  const restore = (request: IncomingMessage): void => {
    if (request.method === STAND_IN) request.method = 'LIST';
  };
  server.on('request', (request: IncomingMessage) => {
    restore(request);
    latest.set(request.socket, request);
  });
  server.on('upgrade', (request: IncomingMessage, socket: Duplex) => {
    restore(request);
    latest.set(socket, { complete: false });
  });
}

/** The first line and the headers of a message, as they go on the wire. */
export function headOf(firstLine: string, headers: IncomingHttpHeaders): Buffer {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${String(value)}\r\n`);
  return Buffer.from(`${firstLine}\r\n${lines.join('')}\r\n`, 'latin1');
}

/**
 * Undefined when it is empty. One that is too large is refused at once, and never held. `admit` is
 * told how many bytes have come and how many will at least, and refuses by throwing.
 */
export function readBody(
  request: IncomingMessage,
  admit?: (size: number, expected: number) => void,
): Promise<Buffer | undefined> {
  return new Promise((resolve, reject: (error: Error) => void) => {
    const declared = Number(request.headers['content-length'] ?? 0);
    // One buffer, since a list of chunks of a byte each would take a hundred times their size.
    let body: Buffer | undefined;
    let size = 0;
    const take = (chunk: Buffer): void => {
      const at = size;
      size += chunk.length;
      const expected = Math.max(size, declared);
      try {
        if (expected > MAX_BODY_BYTES) {
          throw new ApiError(413, `a request can be at most ${MAX_BODY_BYTES / 2 ** 20} MiB`);
        }
        admit?.(size, expected);
      } catch (error) {
        // The rest flows on to nowhere, so that the client gets to read the refusal.
        request.off('data', take);
        body = undefined;
        reject(error as Error);
        return;
      }
      if (body && size > body.length) {
        body = Buffer.concat([body], Math.min(2 * size, declared || MAX_BODY_BYTES));
      }
      if (body) chunk.copy(body, at);
      else body = chunk;
    };
    request.on('data', take);
    request.on('error', reject);
    request.on('end', () => resolve(body?.length === size ? body : body?.subarray(0, size)));
  });
}
