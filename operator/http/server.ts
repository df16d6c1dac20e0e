/** The listener. `/v1/` goes straight to the engine, since a framework would halve its rate. */
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import { Server as TlsServer } from 'node:https';
import type { SecureContextOptions, TlsOptions } from 'node:tls';
import { formatAddress, listen, type ListenAddress } from '../../common/address.js';
import { ApiError } from '../../common/api/error.js';
import { createHttpServer } from '../../common/api/server.js';
import type { ApiResponse } from '../../common/api/types.js';
import { SECOND } from '../../common/duration.js';
import type { Logger } from '../../common/logger.js';
import { sleep } from '../../common/time.js';
import type { Engine } from '../engine/engine.js';
import { asApiError } from '../engine/pipeline/envelope.js';
import { LargeBodies } from './bodies.js';
import { Connections } from './connections.js';
import { EventStreams } from './event-streams.js';
import { meter, receive, reply } from './exchange.js';
import { Load } from './load.js';
import { type Screening, Slots } from './slots.js';
import { API_PREFIX, writeResponse } from './wire.js';

export interface ApiServerOptions {
  readonly engine: Pick<Engine, 'handle' | 'subscribe'> & { readonly screen?: Screening };
  readonly listen: ListenAddress;
  /** `requestCert` hands client certificates to the backends, and makes browsers ask for one. */
  readonly tls?: SecureContextOptions & Pick<TlsOptions, 'requestCert'>;
  readonly logger: Logger;
  /** Serves all that is not under `/v1/`. */
  readonly fallback?: RequestListener;
  /** By default, one with the default limits. */
  readonly load?: Load;
}

export interface ApiServer {
  readonly url: string;
  readonly address: ListenAddress;
  /** For new connections. Open ones keep their certificate. */
  setTls(tls: SecureContextOptions): void;
  /** Lets the requests that are under way finish. */
  close(): Promise<void>;
}

/** Time for a request that is already on the wire to arrive before its connection is closed. */
const LINGER = 100;
const DRAIN_PATIENCE = 15 * SECOND;

export async function serveApi(options: ApiServerOptions): Promise<ApiServer> {
  const { engine, tls, logger, fallback = notFound, load = new Load(logger) } = options;
  const connections = new Connections(load);
  const slots = new Slots(load.budgets.requests, engine.screen);
  const streams = new EventStreams(engine, load, connections, slots);
  const admission = { load, slots, large: new LargeBodies(load, slots, engine.screen) };
  let closing: Promise<void> | undefined;

  const answer = async (
    incoming: IncomingMessage,
    outgoing: ServerResponse,
    hasPlace: boolean,
  ): Promise<void> => {
    let response: ApiResponse;
    try {
      response = await receive(admission, incoming, engine.handle, hasPlace);
    } catch (error) {
      if (incoming.readableAborted) return;
      response = asApiError(error, logger).toResponse();
    }
    if (closing) outgoing.shouldKeepAlive = false;
    reply(load, outgoing, response);
  };

  const route: RequestListener = (incoming, outgoing) => {
    const hasPlace = connections.place(incoming.socket);
    if (!hasPlace) outgoing.shouldKeepAlive = false;
    // An address with a slash at its end gives `//v1/`.
    if (incoming.url?.startsWith('//')) incoming.url = incoming.url.replace(/^\/+/, '/');
    if (!incoming.url?.startsWith(API_PREFIX)) {
      meter(load, incoming, outgoing);
      fallback(incoming, outgoing);
      return;
    }
    answer(incoming, outgoing, hasPlace).catch((error: unknown) => {
      outgoing.destroy(asApiError(error, logger));
    });
  };

  const server = createHttpServer({
    tls: tls && { minVersion: 'TLSv1.2', ...tls, rejectUnauthorized: false },
    onWebSocket: (incoming, socket, head) => streams.accept(incoming, socket, head),
    onRequest: (incoming, outgoing) => {
      if (outgoing.socket) route(incoming, outgoing);
      else connections.inTurn(incoming, outgoing, () => route(incoming, outgoing));
    },
    timeout: load.limits.clientTimeout,
  });
  connections.watch(server);
  const address = await listen(server, options.listen);

  const close = async (): Promise<void> => {
    streams.close();
    await sleep(LINGER);
    const sweeper = setInterval(() => server.closeIdleConnections(), LINGER);
    const timer = setTimeout(() => {
      streams.terminate();
      server.closeAllConnections();
    }, DRAIN_PATIENCE);
    await new Promise((resolve) => server.close(resolve));
    clearInterval(sweeper);
    clearTimeout(timer);
  };

  return {
    url: `${tls ? 'https' : 'http'}://${formatAddress(address)}`,
    address,
    setTls(next) {
      if (!(server instanceof TlsServer)) throw new Error('the listener was started without TLS');
      server.setSecureContext({ minVersion: 'TLSv1.2', ...next });
    },
    close: () => (closing ??= close()),
  };
}

export function notFound(_incoming: IncomingMessage, outgoing: ServerResponse): void {
  writeResponse(outgoing, new ApiError(404, `the API is under ${API_PREFIX}`).toResponse());
}
