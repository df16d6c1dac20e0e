/** The app's way to the engine: plain HTTP on loopback, with no credentials to handle. */
import type { IncomingHttpHeaders, IncomingMessage, Server, ServerResponse } from 'node:http';
import { type Duplex, pipeline } from 'node:stream';
import { isLoopback } from '../../common/address.js';
import {
  type Endpoint,
  type HttpRequest,
  type HttpResponse,
  NoAnswerError,
} from '../../common/api/endpoint.js';
import { ApiError } from '../../common/api/error.js';
import { SEQUENCE_HEADER } from '../../common/api/http.js';
import { createHttpServer, headOf, readBody } from '../../common/api/server.js';
import { messageOf } from '../../common/errors.js';
import { LoginError } from '../session.js';
import { isHarmlessToRepeat } from './retry.js';
import type { Upstream } from './upstream.js';

const HOP_BY_HOP = new Set([
  'connection',
  'expect',
  'host',
  'keep-alive',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
  SEQUENCE_HEADER,
]);

const STREAMED = /^[^?]*\/sys\/internal\/counters\/activity\/export(\?|$)/;

export function createProxy(upstream: Upstream, endpoint: Endpoint, signal: AbortSignal): Server {
  const onWebSocket = (incoming: IncomingMessage, socket: Duplex, head: Buffer): void => {
    const end = (): void => void socket.destroy();
    signal.addEventListener('abort', end);
    socket.on('error', end).on('close', () => signal.removeEventListener('abort', end));
    socket.unshift(head);
    tunnel(upstream, endpoint, incoming, socket).catch((error: unknown) => {
      const { status, body } = failure(error);
      socket.end(`HTTP/1.1 ${status} Refused\r\nconnection: close\r\n\r\n${body.toString()}`);
    });
  };
  return createHttpServer({
    onRequest: (incoming, outgoing) => void answer(upstream, incoming, outgoing),
    onWebSocket,
  });
}

async function answer(
  upstream: Upstream,
  incoming: IncomingMessage,
  outgoing: ServerResponse,
): Promise<void> {
  let request: HttpRequest | undefined;
  let response: HttpResponse;
  try {
    // The body is held in memory, so that it can be sent again.
    request = { ...admit(incoming), body: await readBody(incoming) };
    // Without a length, the body of a GET or DELETE would reach the engine as a second request.
    if (request.body) request.headers['content-length'] = request.body.length;
    response = await upstream.send(request, () => !outgoing.destroyed);
  } catch (error) {
    response = failure(error, request);
  }
  outgoing.writeHead(response.status, endToEnd(response.headers));
  if (!response.stream) return void outgoing.end(response.body);
  outgoing.flushHeaders();
  // When either side breaks off, so does the other: half an answer must not pass for a whole one.
  pipeline(response.stream, outgoing, () => undefined);
}

/** Whoever reaches this port acts as the pod, so a web page in a browser must not. */
function admit({ method = 'GET', url = '', headers }: IncomingMessage): HttpRequest {
  // An address with a slash at its end gives `//v1/`.
  const target = url.replace(/^\/+/, '/');
  const host = (headers.host ?? 'localhost').replace(/:\d+$/, '');
  const site = headers['sec-fetch-site'];
  const foreignOrigin =
    headers.origin !== undefined && headers.origin !== `http://${headers.host ?? ''}`;
  if (!isLoopback(host) || foreignOrigin || (site !== undefined && site !== 'none')) {
    throw new ApiError(403, 'the sidecar serves only local programs that call it by 127.0.0.1');
  }
  if (!target.startsWith('/v1/')) throw new ApiError(404, 'the API is under /v1/');
  return { method, target, headers: endToEnd(headers), streams: STREAMED.test(target) };
}

function endToEnd(headers: IncomingHttpHeaders): IncomingHttpHeaders {
  const kept: IncomingHttpHeaders = {};
  for (const name in headers) if (!HOP_BY_HOP.has(name)) kept[name] = headers[name];
  return kept;
}

function failure(error: unknown, request?: HttpRequest): HttpResponse {
  let status = 503;
  let message = messageOf(error);
  if (error instanceof ApiError) status = error.status;
  if (error instanceof LoginError && error.refused) status = 403;
  if (error instanceof NoAnswerError && error.maybeReceived) {
    status = 502;
    if (request && !isHarmlessToRepeat(request)) message += '; the write may have been applied';
  }
  const body = Buffer.from(JSON.stringify({ errors: [message] }));
  return { status, headers: { 'content-type': 'application/json' }, body };
}

/** Joins the app to the engine's event stream. From the answer on, bytes pass unread. */
async function tunnel(
  upstream: Upstream,
  endpoint: Endpoint,
  incoming: IncomingMessage,
  socket: Duplex,
): Promise<void> {
  const request = await upstream.authorize(admit(incoming));
  const headers = { ...request.headers, connection: 'Upgrade', upgrade: 'websocket' };
  const outgoing = endpoint.open({ ...request, headers });
  const writeHead = (response: IncomingMessage, fields: IncomingHttpHeaders): void => {
    const { statusCode = 502, statusMessage = '' } = response;
    socket.write(headOf(`HTTP/1.1 ${statusCode} ${statusMessage}`, fields));
  };
  outgoing.on('upgrade', (response, engine, head) => {
    writeHead(response, response.headers);
    engine.unshift(head);
    pipeline(socket, engine, socket, () => engine.destroy());
  });
  outgoing.on('response', (response) => {
    writeHead(response, { ...endToEnd(response.headers), connection: 'close' });
    pipeline(response, socket, () => socket.destroy());
  });
  outgoing.on('error', () => socket.destroy()).end();
}
