/** `sys/events/subscribe/<type>`, over WebSocket. */
import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { type WebSocket, WebSocketServer } from 'ws';
import { TOKEN_PROTOCOL_PREFIX } from '../../common/api/browser-token.js';
import { ApiError } from '../../common/api/error.js';
import { headOf } from '../../common/api/server.js';
import type { ApiEvent, Subscription } from '../../common/api/types.js';
import { SECOND } from '../../common/duration.js';
import type { Engine } from '../engine/engine.js';
import { SUBSCRIBE_PATH, subscribeFields } from '../engine/pipeline/events/subscriber.js';
import { readFields } from '../engine/sdk/router.js';
import type { Connections } from './connections.js';
import { encodeEvent } from './event-encoding.js';
import { RETRY_AFTER_SECONDS } from './exchange.js';
import { type Budget, type Load, Share } from './load.js';
import type { Slots } from './slots.js';
import { API_PREFIX, decodeRequest } from './wire.js';

const PING_INTERVAL = 15 * SECOND;
/** A subscriber that falls this far behind is dropped. It can resume from its last revision. */
const MAX_UNSENT_BYTES = 8 * 2 ** 20;
/** A burst of events leaves this much unsent for a moment, however fast the subscriber is. */
const ORDINARY_UNSENT_BYTES = 2 ** 16;
/** What a close frame has room for. */
const MAX_REASON_BYTES = 123;
const MAX_UNREAD_PONGS = 100;
const MAX_PONG_BYTES = 127;
const GOING_AWAY = 1001;

export class EventStreams {
  private readonly server = new WebSocketServer({
    noServer: true,
    // Subscribers have nothing to say.
    maxPayload: 1024,
    // A token is never sent back.
    handleProtocols: (offered) =>
      [...offered].find((name) => !name.startsWith(TOKEN_PROTOCOL_PREFIX)) ?? false,
  });
  private closed = false;

  constructor(
    private readonly engine: Pick<Engine, 'subscribe'>,
    private readonly load: Load,
    private readonly connections: Connections,
    private readonly slots: Slots,
  ) {}

  accept(incoming: IncomingMessage, socket: Duplex, head: Buffer): void {
    socket.on('error', () => socket.destroy());
    this.admit(incoming, socket, head).catch((error: unknown) => {
      const refusal = error instanceof ApiError ? error : new ApiError(500, 'internal error');
      const body = Buffer.from(JSON.stringify(refusal.toResponse().body));
      const firstLine = `HTTP/1.1 ${refusal.status} ${STATUS_CODES[refusal.status]}`;
      const headers = {
        connection: 'close',
        'content-type': 'application/json',
        'content-length': String(body.length),
        ...(refusal.status === 429 && { 'retry-after': RETRY_AFTER_SECONDS }),
      };
      socket.end(Buffer.concat([headOf(firstLine, headers), body]), () => socket.destroy());
    });
  }

  close(): void {
    this.closed = true;
    for (const client of this.server.clients) client.close(GOING_AWAY, 'this replica is stopping');
  }

  terminate(): void {
    for (const client of this.server.clients) client.terminate();
  }

  private async admit(incoming: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    const { connections, subscribers } = this.load.budgets;
    if (!this.connections.place(incoming.socket)) throw connections.refuse();
    subscribers.enter();
    socket.once('close', () => subscribers.leave());
    await this.open(incoming, socket, head);
  }

  private async open(incoming: IncomingMessage, socket: Duplex, head: Buffer): Promise<void> {
    const request = incoming.url?.startsWith(API_PREFIX) && decodeRequest(incoming, undefined);
    const at = request ? `/${request.path}`.indexOf(`/${SUBSCRIBE_PATH}`) : -1;
    if (!request || at < 0) throw new ApiError(404, `only ${SUBSCRIBE_PATH} takes a WebSocket`);
    const input = readFields(subscribeFields, request.data);
    // Ignoring it would send events that the subscriber asked not to get.
    if (input.filter) throw new ApiError(400, 'the parameter filter is not supported');
    if ((input.from_revision ?? 1) < 1) throw new ApiError(400, 'from_revision must be 1 or more');

    const early: ApiEvent[] = [];
    let send = (event: ApiEvent): void => void early.push(event);
    const token = request.token ?? offeredToken(incoming);
    const stream = {
      namespace: `${request.namespace}/${request.path.slice(0, at)}`,
      token,
      remoteAddress: request.remoteAddress,
      eventType: request.path.slice(at + SUBSCRIBE_PATH.length),
      namespaces: input.namespaces,
      fromRevision: input.from_revision,
    };
    const subscription = await this.slots.run({ ...request, token }, () =>
      this.engine.subscribe(stream, (event) => send(event)),
    );
    socket.on('close', () => subscription.close());
    if (this.closed || socket.destroyed) {
      subscription.close();
      throw new ApiError(503, 'this replica is stopping');
    }
    this.server.handleUpgrade(incoming, socket, head, (client) => {
      const keepsUp = backlogCheck(client, socket, this.load.budgets.event_bytes);
      send = attach(client, subscription, input.json, keepsUp);
      early.splice(0).forEach(send);
    });
  }
}

function offeredToken({ headers }: IncomingMessage): string | undefined {
  const offered = headers['sec-websocket-protocol']?.split(',').map((name) => name.trim()) ?? [];
  const encoded = offered
    .find((name) => name.startsWith(TOKEN_PROTOCOL_PREFIX))
    ?.slice(TOKEN_PROTOCOL_PREFIX.length);
  return encoded && Buffer.from(encoded, 'base64url').toString();
}

/** Gives a function that counts what is unsent, and drops the subscriber if that is too much. */
function backlogCheck(client: WebSocket, socket: Duplex, budget: Budget): () => boolean {
  const share = new Share(budget, ORDINARY_UNSENT_BYTES);
  const release = (): void => share.hold(0);
  socket.on('drain', release).on('close', release);
  return () => {
    if (socket.destroyed) return false;
    const unsent = client.bufferedAmount;
    if (unsent <= MAX_UNSENT_BYTES && share.fits(unsent)) {
      share.hold(unsent);
      return true;
    }
    budget.refuse();
    client.terminate();
    return false;
  };
}

function attach(
  client: WebSocket,
  subscription: Subscription,
  json: boolean,
  keepsUp: () => boolean,
): (event: ApiEvent) => void {
  let answered = true;
  const pinger = setInterval(() => {
    // A subscriber that only listens may never answer, but then it leaves nothing unsent.
    if (!answered && client.bufferedAmount > 0) client.terminate();
    else client.ping();
    answered = false;
  }, PING_INTERVAL);
  client.on('pong', () => (answered = true));
  // Each ping gets a pong. One that leaves those unread could pile up millions of tiny writes.
  let unreadPongs = 0;
  client.on('ping', () => {
    unreadPongs = client.bufferedAmount > MAX_PONG_BYTES ? unreadPongs + 1 : 0;
    if (unreadPongs > MAX_UNREAD_PONGS) client.terminate();
  });
  client.on('error', () => client.terminate());
  client.on('close', () => clearInterval(pinger));
  void subscription.closed.then((reason) => {
    client.close(GOING_AWAY, reason.replace(/[^ -~]/g, '?').slice(0, MAX_REASON_BYTES));
  });

  const encode = json ? encodeEvent.json : encodeEvent.protobuf;
  return (event) => {
    if (keepsUp()) client.send(encode(event), { binary: !json });
  };
}
