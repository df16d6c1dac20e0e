/** HTTP over a connection that is open already, so that nothing here chooses an address. */
import http, { type IncomingMessage } from 'node:http';
import { isIP, type Socket } from 'node:net';
import tls from 'node:tls';
import { OutboundError, type OutboundResponse, type RequestOptions } from '../../sdk/outbound.js';

const MAX_BODY_BYTES = 1024 * 1024;
const MAX_HEADER_BYTES = 16_384;
const REDIRECTS = [301, 302, 303, 307, 308];

export function addressOf(url: URL): { host: string; port: number } {
  const port = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port };
}

export function httpUrl(text: URL | string, base?: URL): URL {
  const url = URL.canParse(String(text), base?.href) ? new URL(text, base) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return url;
  const what = base ? `the redirect from ${base.origin}` : 'the URL';
  throw new OutboundError('refused', `${what} must be http or https, with no user or password`);
}

function send(
  socket: Socket,
  options: http.RequestOptions,
  body?: Buffer | string,
): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    http
      .request({ ...options, maxHeaderSize: MAX_HEADER_BYTES, createConnection: () => socket })
      .on('response', resolve)
      .on('connect', resolve)
      .on('error', reject)
      // An answer that switches protocols gives neither a response nor an error.
      .on('close', () => reject(new Error('the connection was closed')))
      .end(body);
  });
}

/** Has the proxy at the other end of the socket join it to `authority`. */
export async function tunnel(
  socket: Socket,
  authority: string,
  signal: AbortSignal,
): Promise<void> {
  const options = { method: 'CONNECT', path: authority, headers: { host: authority }, signal };
  const { statusCode = 0 } = await send(socket, options);
  if (statusCode !== 200) throw new Error(`the proxy answered with status ${statusCode}`);
}

function secured(socket: Socket, host: string, options: RequestOptions): Socket {
  // Node would take an empty one to mean the public CAs.
  if (options.ca?.includes('BEGIN CERTIFICATE') === false) {
    throw new Error('the CA to trust holds no PEM certificate');
  }
  return tls.connect({
    socket,
    // The certificate must be for the name that was asked for, whichever address has answered.
    host,
    servername: isIP(host) ? undefined : host,
    ca: options.ca,
    cert: options.clientCertificate?.cert,
    key: options.clientCertificate?.key,
    rejectUnauthorized: !options.challengeAt,
  });
}

/** One request and its answer. The caller closes the socket. */
export async function exchange(
  socket: Socket,
  url: URL,
  options: RequestOptions,
  signal: AbortSignal,
): Promise<OutboundResponse> {
  const { method, maxBytes = MAX_BODY_BYTES } = options;
  const stream = url.protocol === 'https:' ? secured(socket, addressOf(url).host, options) : socket;
  const sent = { 'user-agent': 'keyturn', ...options.headers, host: url.host };
  const path = url.pathname + url.search;
  const response = await send(stream, { method, path, headers: sent, signal }, options.body);
  const { statusCode: status = 0, headers } = response;
  if (REDIRECTS.includes(status) && headers.location !== undefined) {
    return { status, headers, location: headers.location, body: Buffer.alloc(0) };
  }
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    size += chunk.length;
    if (size <= maxBytes) continue;
    if (status >= 300) break;
    throw new OutboundError('size', `${url.host} answered with more than ${maxBytes} bytes`);
  }
  // Hanging up also ends a body that has no stated length, which must not pass for a whole one.
  signal.throwIfAborted();
  return { status, headers, body: Buffer.concat(chunks, Math.min(size, maxBytes)) };
}

/** What is left of a request when it follows a redirect. Throws if it may not. */
export function redirected(
  options: RequestOptions,
  status: number,
  from: URL,
  to: URL,
): RequestOptions {
  const refused = (how: string): Error =>
    new OutboundError('refused', `${from.origin} redirects ${how}`);
  if (from.protocol === 'https:' && to.protocol !== 'https:') throw refused('from HTTPS to HTTP');
  const { method = 'GET', headers, clientCertificate, body, ...harmless } = options;
  // The other statuses ask for a GET, whose success would pass for that of the write.
  if (method !== 'GET' && status < 307) throw refused(`a ${method} with status ${status}`);
  if (to.origin === from.origin) return options;
  if (method !== 'GET') throw refused(`a ${method} to another origin`);
  return harmless;
}
