/** The engine's events, over a WebSocket. */
import { buffer } from 'node:stream/consumers';
import type { WebSocket } from 'ws';
import { SECOND } from '../duration.js';
import { type Endpoint, NoAnswerError } from './endpoint.js';
import { ApiError } from './error.js';
import { decodeResponse, encodeRequest } from './http.js';
import type { ApiEvent, Subscribe, Subscription } from './types.js';

const HANDSHAKE_TIMEOUT = 5 * SECOND;
/** The engine pings every 15 s. A stream that misses two pings leads to a replica that is gone. */
const LONGEST_SILENCE = 35 * SECOND;

export function webSocketSubscribe(
  endpoint: Endpoint,
  longestSilence: number = LONGEST_SILENCE,
): Subscribe {
  return async ({ namespace, token, eventType, namespaces, fromRevision }, onEvent) => {
    // Loaded late, so that a sidecar's first reads are under way meanwhile.
    const { WebSocket } = await import('ws');
    const { target, headers } = encodeRequest({
      operation: 'read',
      namespace,
      token,
      path: `sys/events/subscribe/${eventType}`,
      data: { json: true, namespaces, from_revision: fromRevision },
    });
    const socket = new WebSocket(endpoint.url.origin.replace(/^http/, 'ws') + target, {
      headers,
      agent: endpoint.agent,
      handshakeTimeout: HANDSHAKE_TIMEOUT,
      perMessageDeflate: false,
    });
    return new Promise((resolve, reject) => {
      socket.on('error', (error) => reject(new NoAnswerError(error, true)));
      socket.on('open', () => resolve(follow(socket, onEvent, longestSilence)));
      socket.on('unexpected-response', (_request, response) => {
        const status = response.statusCode ?? 0;
        void buffer(response)
          .catch(() => Buffer.alloc(0))
          .then((body) => {
            reject(ApiError.from(decodeResponse({ status, body })));
            socket.terminate();
          });
      });
    });
  };
}

function follow(
  socket: WebSocket,
  onEvent: (event: ApiEvent) => void,
  longestSilence: number,
): Subscription {
  let ownReason: string | undefined;
  const end = (reason: string): void => {
    ownReason ??= reason;
    socket.terminate();
  };
  const watchdog = setTimeout(() => end('the engine fell silent'), longestSilence);
  socket.on('ping', () => watchdog.refresh());
  socket.on('error', (error) => end(error.message));
  socket.on('message', (message: Buffer) => {
    if (ownReason !== undefined) return;
    watchdog.refresh();
    try {
      onEvent(JSON.parse(message.toString()) as ApiEvent);
    } catch {
      end('an event could not be read');
    }
  });
  const closed = new Promise<string>((resolve) => {
    socket.on('close', (_code, reason) => {
      clearTimeout(watchdog);
      resolve(ownReason ?? (reason.toString() || 'the connection was lost'));
    });
  });
  return { closed, close: () => end('closed by the subscriber') };
}
