/** The one way in which a backend reaches another server. */
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http';
import { BlockList, isIP, type Socket } from 'node:net';
import { ApiError } from '../../../common/api/error.js';

export interface ConnectOptions {
  /** Milliseconds for the whole call, look-ups and redirects included. Ten seconds unless given. */
  readonly timeout?: number;
  readonly signal?: AbortSignal;
  /**
   * Only for proving who controls a host, where the protocol fixes what is sent and nobody is shown
   * the answer. The host has these addresses, and needs neither a rule nor a valid certificate.
   * No proxy is used. What a store may never reach is still refused.
   */
  readonly challengeAt?: readonly string[];
}

export interface RequestOptions extends ConnectOptions {
  readonly method?: string;
  readonly headers?: OutgoingHttpHeaders;
  readonly body?: Buffer | string;
  /** PEM certificates to trust in place of the public CAs. */
  readonly ca?: string;
  readonly clientCertificate?: { readonly cert: string; readonly key: string };
  /** 1 MiB unless given. A longer body fails a 2xx answer, and is cut short in any other. */
  readonly maxBytes?: number;
  /**
   * How many to follow. With none, the default, a redirect is the answer. Only a GET follows one to
   * another origin, and it leaves its headers and client certificate behind. None may leave HTTPS.
   */
  readonly redirects?: number;
}

export interface OutboundResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Set for a redirect, whose body is not read. */
  readonly location?: string;
  readonly body: Buffer;
}

/**
 * Bound to the mount's namespace. The root's may use any address, and another's only those that the
 * administrator allows. Each method rejects with an OutboundError. A handler can run several times,
 * so it may only read through this.
 */
export interface Outbound {
  /** The addresses of the host that may be used, and at least one. Connect to no other. */
  resolve(host: string, port: number, options?: ConnectOptions): Promise<string[]>;
  /** A TCP connection to one of those, with no proxy. Once it is open, the caller bounds its use. */
  connect(host: string, port: number, options?: ConnectOptions): Promise<Socket>;
  request(url: URL | string, options?: RequestOptions): Promise<OutboundResponse>;
}

/** The message names the host and port, and never a path, a header or a body. */
export class OutboundError extends ApiError {
  constructor(
    readonly fault: 'refused' | 'timeout' | 'size' | 'failed',
    message: string,
    /** Of the system's or TLS's error, such as `ECONNREFUSED`. */
    readonly code?: string,
  ) {
    super(fault === 'refused' ? 400 : 502, message);
  }
}

/** Whether an address is in the block, or with `bits` a whole block is. Families never mix. */
export type Subnet = (address: string, bits?: number) => boolean;

export function subnet(base: string, prefix = isIP(base) === 4 ? 32 : 128): Subnet {
  const family = isIP(base) === 4 ? 'ipv4' : 'ipv6';
  const list = new BlockList();
  list.addSubnet(base, prefix, family);
  return (address, bits = prefix) =>
    isIP(address) === isIP(base) && bits >= prefix && list.check(address, family);
}

/** The prefix by which NAT64 carries an IPv4 address. */
export const NAT64 = '64:ff9b::';

const RESERVED_V4 = [
  ['0.0.0.0', 8],
  // Link-local, where most clouds keep their metadata service, and the other places for it.
  ['169.254.0.0', 16],
  ['100.100.100.200', 32],
  ['168.63.129.16', 32],
  ['192.0.0.0', 24],
  // Multicast, reserved and broadcast.
  ['224.0.0.0', 3],
] as const;

const RESERVED: readonly Subnet[] = [
  ...RESERVED_V4.flatMap(([v4, bits]) => [subnet(v4, bits), subnet(NAT64 + v4, 96 + bits)]),
  // Link-local, site-local and multicast.
  subnet('fe80::', 9),
  subnet('ff00::', 8),
  // Metadata services.
  subnet('fd00:ec2::', 32),
  subnet('fd20:ce::254'),
  // These carry an IPv4 address, which would escape every check of those.
  subnet('::', 64),
  subnet('2001::', 32),
  subnet('2002::', 16),
  subnet('64:ff9b:1::', 48),
  subnet(`${NAT64}127.0.0.0`, 104),
];
const LOOPBACK: readonly Subnet[] = [subnet('127.0.0.0', 8), subnet('::1')];

export const isLoopbackAddress: Subnet = (address, bits) =>
  LOOPBACK.some((has) => has(address, bits));

/** Link-local, metadata and other addresses that are no ordinary host's, and what is no address. */
export const isReservedAddress: Subnet = (address, bits) =>
  !isIP(address) ||
  address.includes('%') ||
  (!isLoopbackAddress(address, bits) && RESERVED.some((has) => has(address, bits)));
