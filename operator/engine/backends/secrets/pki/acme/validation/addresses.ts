/** Where the engine may send a request on a stranger's word. Nothing here sends anything. */
import { BlockList, isIP } from 'node:net';

type Range = readonly [address: string, bits: number];

const REFUSED_V4: readonly Range[] = [
  ['0.0.0.0', 8],
  // Link-local, where most clouds keep their metadata service, and the other places for it.
  ['169.254.0.0', 16],
  ['100.100.100.200', 32],
  ['168.63.129.16', 32],
  ['192.0.0.0', 24],
  // Multicast, reserved and broadcast.
  ['224.0.0.0', 3],
];
const REFUSED_V6: readonly Range[] = [
  // Link-local, site-local and multicast.
  ['fe80::', 9],
  ['ff00::', 8],
  // Metadata services.
  ['fd00:ec2::', 32],
  ['fd20:ce::254', 128],
  // These carry an IPv4 address, which would escape the list above.
  ['::', 64],
  ['2001::', 32],
  ['2002::', 16],
  ['64:ff9b:1::', 48],
  ...REFUSED_V4.map(([v4, bits]): Range => [`64:ff9b::${v4}`, 96 + bits]),
];

function listOf(family: 'ipv4' | 'ipv6', ranges: readonly Range[]): (address: string) => boolean {
  const list = new BlockList();
  for (const [address, bits] of ranges) list.addSubnet(address, bits, family);
  return (address) => list.check(address, family);
}

const isRefusedV4 = listOf('ipv4', REFUSED_V4);
const isRefusedV6 = listOf('ipv6', REFUSED_V6);
const isLoopbackV6 = listOf('ipv6', [['::1', 128]]);

/** Private networks and loopback are open: they are what a private CA is for. */
export function mayReach(address: string): boolean {
  if (!isIP(address) || address.includes('%')) return false;
  return isIP(address) === 4
    ? !isRefusedV4(address)
    : isLoopbackV6(address) || !isRefusedV6(address);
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
