/**
 * http-01. A stranger chose the address, and reads the error. So no error holds anything that was
 * fetched or resolved: no body, no header, no address.
 */
import { formatAddress } from '../../../../../../../common/address.js';
import { type Outbound, OutboundError } from '../../../../../sdk/outbound.js';
import { redirectTarget, usableAddresses } from '../addresses.js';
import { Problem } from '../problem.js';
import type { Lookups } from './dns.js';

const MAX_REDIRECTS = 10;
const MAX_BODY_BYTES = 1024;
const HEADERS = { 'user-agent': 'keyturn-acme', accept: '*/*' };

export interface HttpChallenge {
  readonly host: string;
  readonly port: number;
  readonly token: string;
  readonly proof: string;
}

function problemOf({ fault, code }: OutboundError, what: string, signal: AbortSignal): Problem {
  if (fault === 'size') {
    return new Problem('incorrectResponse', `${what} gave more than ${MAX_BODY_BYTES} bytes`);
  }
  if (fault === 'refused') {
    const closed = "a link-local or reserved address, or to one of the engine's own";
    return new Problem('connection', `${what} leads to ${closed}`);
  }
  const cause = signal.aborted ? 'it took too long' : (code ?? 'no answer');
  return new Problem('connection', `cannot fetch ${what}: ${cause}`);
}

/** Throws a Problem unless the host serves the proof. */
export async function checkHttp(
  outbound: Outbound,
  lookups: Lookups,
  { host, port, token, proof }: HttpChallenge,
  signal: AbortSignal,
): Promise<void> {
  const authority = formatAddress({ host, port });
  let url: URL | undefined = new URL(`http://${authority}/.well-known/acme-challenge/${token}`);
  const start = url.href;

  for (let redirects = 0; url && redirects <= MAX_REDIRECTS; redirects++) {
    const what = redirects === 0 ? start : `the redirect from ${start}`;
    const resolved = await lookups.addresses(url.hostname.replace(/^\[|\]$/g, ''));
    const challengeAt = usableAddresses(resolved);
    const { status, location, body } = await outbound
      .request(url, { challengeAt, headers: HEADERS, maxBytes: MAX_BODY_BYTES, signal })
      .catch((error: unknown) => {
        throw error instanceof OutboundError ? problemOf(error, what, signal) : error;
      });
    if (location === undefined) {
      const wrong = (how: string): Problem => new Problem('incorrectResponse', `${what} ${how}`);
      if (status !== 200) throw wrong(`answered with status ${status}`);
      if (body.toString('latin1').trim() === proof) return;
      throw wrong('did not give the key authorization');
    }
    url = redirectTarget(location, url, port);
  }
  const fault = url
    ? `more than ${MAX_REDIRECTS} times`
    : `elsewhere than to the same path, by HTTP on port ${port} or HTTPS on port 443`;
  throw new Problem('connection', `${start} redirects ${fault}`);
}
