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
import type { SecureContextOptions } from 'node:tls';
import { ApiError } from './api/error.js';
import { MINUTE } from './duration.js';

export const MAX_BODY_BYTES = 32 * 2 ** 20;

export interface HttpServerOptions {
  readonly onRequest: RequestListener;
  readonly onWebSocket: (request: IncomingMessage, socket: Duplex, head: Buffer) => void;
  readonly tls?: SecureContextOptions;
}

export function createHttpServer({ onRequest, onWebSocket, tls }: HttpServerOptions): Server {
  // Longer than clients keep an idle connection, so that none sends into one that is closing.
  const options = { keepAliveTimeout: 5 * MINUTE };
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

/** Undefined when it is empty. One that is too large is refused at once, and never held. */
export function readBody(request: IncomingMessage): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    const declared = Number(request.headers['content-length'] ?? 0);
    let size = 0;
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (Math.max(size, declared) <= MAX_BODY_BYTES) return void chunks.push(chunk);
      chunks.length = 0;
      reject(new ApiError(413, `a request can be at most ${MAX_BODY_BYTES / 2 ** 20} MiB`));
    });
    request.on('error', reject);
    request.on('end', () => resolve(chunks.length > 1 ? Buffer.concat(chunks) : chunks[0]));
  });
}
