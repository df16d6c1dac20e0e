/** Every connection is made to an address that was judged, and no name is looked up twice. */
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, isIP, type LookupFunction, type Socket } from 'node:net';
import { networkInterfaces } from 'node:os';
import { formatAddress } from '../../../../common/address.js';
import { SECOND } from '../../../../common/duration.js';
import { codeOf, messageOf } from '../../../../common/errors.js';
import type { ConnectOptions, Outbound, RequestOptions } from '../../sdk/outbound.js';
import { OutboundError, type OutboundResponse } from '../../sdk/outbound.js';
import { addressOf, exchange, httpUrl, redirected, tunnel } from './http.js';
import { type HostPattern, type Limits, refusalOf, type Rule } from './rules.js';

export interface OutboundSettings {
  readonly rules?: readonly Rule[];
  /** Lets every namespace reach this machine. */
  readonly allowLoopback?: boolean;
  /** An HTTP proxy for requests to all hosts but these. */
  readonly proxy?: { readonly url: URL; readonly except: readonly HostPattern[] };
  /** The URLs of etcd's members. */
  readonly etcd?: readonly string[];
  /** The URLs at which Kubernetes' API server answers. */
  readonly apiServers?: () => Promise<readonly string[]>;
}

const TIMEOUT = 10 * SECOND;
/** Where a member serves clients, peers and metrics by default. */
const ETCD_PORTS = [2379, 2380, 2381];

/** A resolver would stop reading at a NUL, and so see another name than the rules do. */
const HOST = /^[\w.:%[\]-]+$/;

/** Names that differ only in case, brackets or a final dot are one name to a resolver. */
const normal = (host: string): string => host.toLowerCase().replace(/^\[|\]$|\.$/g, '');

async function addressesOf(host: string): Promise<string[]> {
  if (isIP(host)) return [host];
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

/** Bounds the work in time, even a look-up, which cannot be cancelled. */
async function bounded<T>(
  where: () => string,
  { timeout = TIMEOUT, signal: outer }: ConnectOptions,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const limit = new AbortController();
  const { signal } = limit;
  const abort = (): void => limit.abort();
  const timer = setTimeout(abort, timeout);
  outer?.addEventListener('abort', abort);
  try {
    outer?.throwIfAborted();
    const ended = once(signal, 'abort').then(() => Promise.reject(new Error('timed out')));
    return await Promise.race([ended, work(signal)]);
  } catch (error) {
    if (error instanceof OutboundError) throw error;
    const failure = `no answer from ${where()}`;
    if (outer?.aborted) throw new OutboundError('failed', `${failure}: cancelled`);
    if (signal.aborted) throw new OutboundError('timeout', `${failure}: timed out`);
    const code = codeOf(error);
    throw new OutboundError('failed', `${failure}: ${messageOf(error) || (code ?? '')}`, code);
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener('abort', abort);
  }
}

/** Tries the addresses in turn. The socket is destroyed if the signal ever aborts. */
async function open(addresses: string[], port: number, signal: AbortSignal): Promise<Socket> {
  signal.throwIfAborted();
  const all = addresses.map((address) => ({ address, family: isIP(address) }));
  const pinned: LookupFunction = (_host, _options, done) => setImmediate(done, null, all);
  const host = 'pinned.invalid';
  const socket = connect({ host, port, lookup: pinned, autoSelectFamily: true, signal });
  // Until its user listens, an error must not end the process.
  socket.on('error', () => undefined);
  await once(socket, 'connect');
  return socket;
}

export class OutboundClient implements Outbound {
  readonly #settings: OutboundSettings;
  readonly #namespace: string;

  /** `namespace` is a path, which is empty for the root. */
  constructor(settings: OutboundSettings | undefined, namespace: string) {
    this.#settings = settings ?? {};
    this.#namespace = namespace;
  }

  resolve(host: string, port: number, options: ConnectOptions = {}): Promise<string[]> {
    const where = (): string => formatAddress({ host, port });
    return bounded(where, options, () => this.#allowed(host, port, options));
  }

  connect(host: string, port: number, options: ConnectOptions = {}): Promise<Socket> {
    const where = (): string => formatAddress({ host, port });
    return bounded(where, options, async (signal) =>
      open(await this.#allowed(host, port, options), port, signal),
    );
  }

  async request(start: URL | string, first: RequestOptions = {}): Promise<OutboundResponse> {
    let [url, options] = [httpUrl(start), first];
    const { redirects = 0 } = first;
    const follow = async (signal: AbortSignal): Promise<OutboundResponse> => {
      for (let followed = 0; followed <= redirects; followed++) {
        const response = await this.#send(url, options, signal);
        if (response.location === undefined || redirects === 0) return response;
        const next = httpUrl(response.location, url);
        options = redirected(options, response.status, url, next);
        url = next;
      }
      throw new OutboundError(
        'failed',
        `more than ${redirects} redirects, the last to ${url.host}`,
      );
    };
    return bounded(() => url.host, first, follow);
  }

  async #send(url: URL, options: RequestOptions, signal: AbortSignal): Promise<OutboundResponse> {
    const { host, port } = addressOf(url);
    const proxy = options.challengeAt ? undefined : this.#proxyFor(normal(host));
    // Given a name, the proxy would look it up again. So only the root may give it one.
    const hosts = proxy && !this.#namespace ? [host] : await this.#allowed(host, port, options);
    const socket = proxy
      ? await open(await addressesOf(proxy.host), proxy.port, signal)
      : await open(hosts, port, signal);
    try {
      const [first = ''] = hosts;
      if (proxy) await tunnel(socket, formatAddress({ host: first, port }), signal);
      return await exchange(socket, url, options, signal);
    } finally {
      socket.destroy();
    }
  }

  #proxyFor(host: string): { host: string; port: number } | undefined {
    const { proxy } = this.#settings;
    return !proxy || proxy.except.some((has) => has(host)) ? undefined : addressOf(proxy.url);
  }

  async #allowed(asked: string, port: number, { challengeAt }: ConnectOptions): Promise<string[]> {
    const [host, namespace] = [normal(asked), this.#namespace];
    if (!HOST.test(asked) || !Number.isInteger(port) || port < 1 || port > 65535) {
      throw new OutboundError('refused', 'expected a host, and a port from 1 to 65535');
    }
    // A final dot keeps a name from the search domains, so the resolver gets it.
    const found = challengeAt ?? (await addressesOf(isIP(host) ? host : asked));
    const limits = namespace ? await this.#limits(port) : undefined;
    const target = { namespace, host, port, needsRule: !challengeAt };
    const refusals = found.map((address) => limits && refusalOf({ ...target, address }, limits));
    const allowed = found.filter((_address, index) => refusals[index] === undefined);
    if (allowed.length > 0) return allowed;
    throw new OutboundError('refused', refusals[0] ?? `${host} has no address`);
  }

  /** Looked up for each connection, because pods change their addresses. */
  async #limits(port: number): Promise<Limits> {
    const { rules = [], allowLoopback = false, etcd = [], apiServers, proxy } = this.#settings;
    const service = (name: string, url: URL | string, ports: number[] = []): OwnService[] => {
      const own = addressOf(new URL(url));
      return own.port === port || ports.includes(port) ? [{ name, host: own.host }] : [];
    };
    const services = [
      ...etcd.flatMap((url) => service('etcd', url, ETCD_PORTS)),
      ...((await apiServers?.()) ?? []).flatMap((url) => service('the API server', url)),
      // Whoever can talk to the proxy can have it connect anywhere.
      ...(proxy ? service('the proxy', proxy.url) : []),
    ];
    const ownAddresses = Object.values(networkInterfaces())
      .flatMap((addresses) => addresses ?? [])
      .map(({ address }) => address);
    const ownServices = await Promise.all(services.map(located));
    return { rules, allowLoopback, ownAddresses, ownServices };
  }
}

interface OwnService {
  readonly name: string;
  readonly host: string;
}

/** A member whose pod is gone has no address. After any other failure, nothing can be judged. */
async function located({ name, host }: OwnService): Promise<Limits['ownServices'][number]> {
  const addresses = await addressesOf(host).catch((error: unknown) => {
    if (codeOf(error) === 'ENOTFOUND') return [];
    throw new Error(`cannot tell it from ${name}: ${messageOf(error)}`);
  });
  return { name, hosts: [normal(host), ...addresses] };
}
