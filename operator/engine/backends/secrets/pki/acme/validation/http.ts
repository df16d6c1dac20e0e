/**
 * http-01. A stranger chose the address, and reads the error. So no error holds anything that was
 * fetched or resolved: no body, no header, no address.
 */
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { isIP, type LookupFunction } from 'node:net';
import { codeOf } from '../../../../../../../common/errors.js';
import { Problem } from '../problem.js';
import { redirectTarget, usableAddresses } from './addresses.js';
import type { Lookups } from './dns.js';

const MAX_REDIRECTS = 10;
const MAX_BODY_BYTES = 1024;
const MAX_HEADER_BYTES = 16_384;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface HttpChallenge {
  readonly host: string;
  readonly port: number;
  readonly token: string;
  readonly proof: string;
}

/** Connects only to `addresses`, so that the name cannot resolve anew after they were checked. */
function get(url: URL, addresses: string[], signal: AbortSignal): Promise<IncomingMessage> {
  const all = addresses.map((address) => ({ address, family: isIP(address) }));
  const lookup: LookupFunction = (_host, options, done) => {
    setImmediate(() => done(null, options.all ? all : (addresses[0] ?? ''), all[0]?.family));
  };
  const options = {
    ...{ signal, lookup, agent: false, maxHeaderSize: MAX_HEADER_BYTES },
    // The host is asking for its certificate, so it need not have one. The body is the proof.
    rejectUnauthorized: false,
    headers: { 'user-agent': 'keyturn-acme', accept: '*/*' },
  };
  return new Promise((resolve, reject) => {
    (url.protocol === 'https:' ? https : http)
      .get(url, options, resolve)
      .on('error', reject)
      // An answer that switches protocols gives neither a response nor an error.
      .on('close', () => reject(new Error('closed')));
  });
}

async function checkBody(response: IncomingMessage, proof: string, what: string): Promise<void> {
  const wrong = (how: string): Problem => new Problem('incorrectResponse', `${what} ${how}`);
  if (response.statusCode !== 200) throw wrong(`answered with status ${response.statusCode ?? 0}`);
  let body = '';
  for await (const chunk of response as AsyncIterable<Buffer>) {
    body += chunk.toString('latin1');
    if (body.length > MAX_BODY_BYTES) throw wrong(`gave more than ${MAX_BODY_BYTES} bytes`);
  }
  if (body.trim() !== proof) throw wrong('did not give the key authorization');
}

/** Throws a Problem unless the host serves the proof. */
export async function checkHttp(
  lookups: Lookups,
  { host, port, token, proof }: HttpChallenge,
  signal: AbortSignal,
): Promise<void> {
  const authority = `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;
  let url: URL | undefined = new URL(`http://${authority}/.well-known/acme-challenge/${token}`);
  const start = url.href;

  for (let redirects = 0; url && redirects <= MAX_REDIRECTS; redirects++) {
    const what = redirects === 0 ? start : `the redirect from ${start}`;
    const resolved = await lookups.addresses(url.hostname.replace(/^\[|\]$/g, ''));
    const addresses = usableAddresses(resolved);
    if (addresses.length === 0) {
      throw new Problem('connection', `${what} leads to a link-local or reserved address`);
    }
    let response: IncomingMessage | undefined;
    try {
      response = await get(url, addresses, signal);
      const { statusCode = 0, headers } = response;
      if (!REDIRECTS.includes(statusCode) || headers.location === undefined) {
        await checkBody(response, proof, what);
        return;
      }
      url = redirectTarget(headers.location, url, port);
    } catch (error) {
      if (error instanceof Problem) throw error;
      const cause = signal.aborted ? 'it took too long' : (codeOf(error) ?? 'no answer');
      throw new Problem('connection', `cannot fetch ${what}: ${cause}`);
    } finally {
      response?.destroy();
    }
  }
  const fault = url
    ? `more than ${MAX_REDIRECTS} times`
    : `elsewhere than to the same path, by HTTP on port ${port} or HTTPS on port 443`;
  throw new Problem('connection', `${start} redirects ${fault}`);
}
