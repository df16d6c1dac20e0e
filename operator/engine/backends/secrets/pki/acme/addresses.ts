/** Where the engine may send a request on a stranger's word, even in the root namespace. */
import { isIP } from 'node:net';
import { parseListenAddress } from '../../../../../../common/address.js';
import { isReservedAddress, type Outbound } from '../../../../sdk/outbound.js';

/** Private networks are open: they are what a private CA is for. */
export function mayReach(address: string): boolean {
  return !isReservedAddress(address);
}

const MAX_ADDRESSES = 4;

/** Those of a host's addresses to try. */
export function usableAddresses(addresses: readonly string[]): string[] {
  return addresses.filter(mayReach).slice(0, MAX_ADDRESSES);
}

/** Clouds and node-local caches serve DNS at link-local addresses, so those are open on its port. */
export function isUsableResolver(text: string): boolean {
  const [, v6 = '', v4 = '', port] = /^(?:\[([\da-f:.]+)\]|([\d.]+)):([1-9]\d*)$/i.exec(text) ?? [];
  if (!(isIP(v6) === 6 || isIP(v4) === 4) || Number(port) > 65535) return false;
  return port === '53' || mayReach(v6 || v4);
}

/** Rejects with an OutboundError unless the mount's namespace may ask this resolver. */
export async function checkResolver(
  outbound: Outbound,
  resolver: string,
  signal?: AbortSignal,
): Promise<void> {
  if (!resolver) return;
  const { host, port } = parseListenAddress(resolver);
  await outbound.resolve(host, port, { challengeAt: [host], signal });
}

/**
 * Undefined when the redirect may not be followed. It can change the host and the scheme, and never
 * the path: otherwise a stranger could have the engine fetch any page of the private network.
 */
export function redirectTarget(location: string, from: URL, httpPort: number): URL | undefined {
  const url = URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  if (!url || url.username || url.password) return undefined;
  if (url.pathname !== from.pathname || url.search) return undefined;
  if (url.protocol === 'https:') return url.port === '' ? url : undefined;
  return url.protocol === 'http:' && Number(url.port || 80) === httpPort ? url : undefined;
}
