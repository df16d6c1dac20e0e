/** Connections to an engine over HTTP or HTTPS. */
import { readFileSync } from 'node:fs';
import http, { type IncomingHttpHeaders, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import type { Socket } from 'node:net';
import type { Duplex, Readable } from 'node:stream';
import { createSecureContext, type SecureContext } from 'node:tls';
import { MINUTE, SECOND } from '../duration.js';
import { codeOf, messageOf, UsageError } from '../errors.js';

export interface EndpointOptions {
  /** Such as `https://keyturn.keyturn.svc:8200`. */
  readonly address: string;
  /** PEM certificates to trust. Read for each new connection, so the file may change. */
  readonly caFile?: string;
  /**
   * Keeps one idle connection for longer than a sidecar is ever silent. Otherwise a change to a
   * secret that thousands of pods read would make them all shake hands at once.
   */
  readonly staysConnected?: boolean;
}

export interface HttpRequest {
  readonly method: string;
  /** Path and query, encoded. */
  readonly target: string;
  readonly headers: OutgoingHttpHeaders;
  readonly body?: Buffer;
  /** A successful answer may be too large to hold, so it is handed over as it begins. */
  readonly streams?: boolean;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  /** In place of `body`, for a request that `streams`. It must be read or destroyed. */
  readonly stream?: Readable;
}

export type Send = (request: HttpRequest) => Promise<HttpResponse>;

export class NoAnswerError extends Error {
  constructor(
    override readonly cause: unknown,
    /** False only when it is certain that the engine never saw the request. */
    readonly maybeReceived: boolean,
  ) {
    super(`no answer from the engine: ${messageOf(cause) || (codeOf(cause) ?? 'unknown cause')}`);
  }
}

const CONNECT_TIMEOUT = 2 * SECOND;
/** A replica that many call at once is slow to shake hands. Starting afresh would add to its work. */
const HANDSHAKE_TIMEOUT = 10 * SECOND;
const ANSWER_TIMEOUT = 30 * SECOND;
/** Hanging up costs a connection, which is not worth it for an answer that is about to come. */
const WANTED_INTERVAL = SECOND;
/** An export as CSV reads all its rows before it sends one. */
const STREAM_SILENCE = 10 * MINUTE;
/** An idle connection is dropped from this side first, so that no request races its closing. */
const POOL = { keepAlive: true, keepAliveMsecs: 15 * SECOND, timeout: 30 * SECOND };
const LAST_CONNECTION_TIMEOUT = 6 * MINUTE;

function parseEngineAddress(text: string): URL {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.href !== `${url.origin}/`) {
    throw new UsageError('expected an address such as https://keyturn.keyturn.svc:8200');
  }
  return url;
}

export class Endpoint {
  readonly url: URL;
  readonly agent: http.Agent;
  private readonly secure: boolean;

  constructor({ address, caFile, staysConnected }: EndpointOptions) {
    this.url = parseEngineAddress(address);
    this.secure = this.url.protocol === 'https:';
    this.agent = this.secure ? new TrustingAgent(caFile) : new http.Agent(POOL);
    if (!staysConnected) return;
    this.agent.on('free', (socket: Socket) => {
      const [idle] = Object.values(this.agent.freeSockets);
      if (idle?.[0] === socket) socket.setTimeout(LAST_CONNECTION_TIMEOUT);
    });
  }

  /** For callers that handle the streams themselves. */
  open({ method, target, headers }: HttpRequest): http.ClientRequest {
    const options = { method, path: target, headers, agent: this.agent };
    return (this.secure ? https : http).request(this.url, options);
  }

  /**
   * Sends once. Rejects with a NoAnswerError. It hangs up on a slow answer that is no longer
   * `wanted`, so that the engine can drop the work.
   */
  send(
    request: HttpRequest,
    timeout: number = ANSWER_TIMEOUT,
    wanted?: () => boolean,
  ): Promise<HttpResponse> {
    return new Promise((resolve, reject) => {
      const outgoing = this.open(request);
      let connected = false;
      const giveUpAfter = (delay: number): NodeJS.Timeout =>
        setTimeout(() => outgoing.destroy(new Error('timed out')), delay);
      const answerTimer = giveUpAfter(timeout);
      const hangUpUnlessWanted = (): void => {
        if (!wanted?.()) outgoing.destroy(new Error('nobody waits for it'));
      };
      const wantedTimer = wanted && setInterval(hangUpUnlessWanted, WANTED_INTERVAL);
      let connectTimer: NodeJS.Timeout | undefined;
      const fail = (error: Error): void => reject(new NoAnswerError(error, connected));

      outgoing.on('socket', (socket: Socket) => {
        connected = outgoing.reusedSocket;
        if (connected) return;
        connectTimer = giveUpAfter(CONNECT_TIMEOUT);
        socket.once('connect', () => {
          clearTimeout(connectTimer);
          connectTimer = giveUpAfter(HANDSHAKE_TIMEOUT);
        });
        socket.once(this.secure ? 'secureConnect' : 'connect', () => {
          connected = true;
          clearTimeout(connectTimer);
        });
      });
      outgoing.on('response', (incoming) => {
        const { statusCode: status = 0, headers } = incoming;
        if (request.streams && status === 200) {
          clearTimeout(answerTimer);
          outgoing.setTimeout(STREAM_SILENCE, () => outgoing.destroy());
          resolve({ status, headers, body: Buffer.alloc(0), stream: incoming });
          return;
        }
        const chunks: Buffer[] = [];
        incoming.on('data', (chunk: Buffer) => chunks.push(chunk)).on('error', fail);
        incoming.on('end', () => resolve({ status, headers, body: Buffer.concat(chunks) }));
      });
      outgoing.on('error', fail).on('close', () => {
        clearTimeout(answerTimer);
        clearInterval(wantedTimer);
        clearTimeout(connectTimer);
      });
      outgoing.end(request.body);
    });
  }

  /** After one connection has failed, its idle siblings probably lead to the same dead replica. */
  dropIdleConnections(): void {
    for (const socket of Object.values(this.agent.freeSockets).flat()) socket?.destroy();
  }

  close(): void {
    this.agent.destroy();
  }
}

class TrustingAgent extends https.Agent {
  private trusted?: { pem: string; context: SecureContext };

  constructor(private readonly caFile: string | undefined) {
    // A resumed session would skip the check against a CA file that has changed.
    super({ ...POOL, maxCachedSessions: 0 });
  }

  override createConnection(
    options: https.RequestOptions,
    callback?: (error: Error | null, stream: Duplex) => void,
  ): Duplex | null | undefined {
    if (this.caFile === undefined) return super.createConnection(options, callback);
    try {
      const pem = readFileSync(this.caFile, 'utf8');
      if (!pem.includes('BEGIN CERTIFICATE')) throw new Error('it holds no PEM certificate');
      if (this.trusted?.pem !== pem) {
        this.trusted = { pem, context: createSecureContext({ ca: pem }) };
      }
    } catch (error) {
      const unusable = new Error(`cannot use the CA file ${this.caFile}: ${messageOf(error)}`);
      (callback as ((error: Error) => void) | undefined)?.(unusable);
      return undefined;
    }
    const trusting = { ...options, secureContext: this.trusted.context };
    return super.createConnection(trusting, callback);
  }
}
