/** Where a namespace other than the root may connect. Nothing here sends anything. */
import { isIP } from 'node:net';
import { formatAddress } from '../../../../common/address.js';
import { UsageError } from '../../../../common/errors.js';
import { isLoopbackAddress, isReservedAddress, NAT64, subnet } from '../../sdk/outbound.js';

/** Takes a name in lower case, or an address. */
export type HostPattern = (host: string) => boolean;

export interface Rule {
  readonly namespace: (path: string) => boolean;
  readonly host: HostPattern;
  readonly port: (port: number) => boolean;
}

export interface Target {
  /** The path of the namespace that asks. */
  readonly namespace: string;
  /** As it was asked for, in lower case. */
  readonly host: string;
  /** One that the host resolved to. */
  readonly address: string;
  readonly port: number;
  readonly needsRule: boolean;
}

export interface Limits {
  readonly rules: readonly Rule[];
  readonly allowLoopback: boolean;
  /** Of this replica's network interfaces. */
  readonly ownAddresses: readonly string[];
  /** Those that listen on the target's port, each with its host's name and addresses. */
  readonly ownServices: readonly { readonly name: string; readonly hosts: readonly string[] }[];
}

/** The last label starts with a letter, so that a mistyped address does not pass for a name. */
const NAME = /^(\*\.)?([\w-]+\.)*[a-z][\w-]*$/;

function blockOf(text: string): [base: string, bits: number] | undefined {
  const [, base = '', prefix] = /^([\da-f.:]+)(?:\/(\d{1,3}))?$/i.exec(text) ?? [];
  const width = isIP(base) === 4 ? 32 : 128;
  const bits = Number(prefix ?? width);
  return isIP(base) && bits <= width ? [base, bits] : undefined;
}

/** Reads `*`, `db.shop.svc`, `*.shop.svc`, an address or a CIDR block. */
export function parseHostPattern(text: string): HostPattern {
  const name = text.toLowerCase();
  const block = blockOf(text);
  if (block) return subnet(...block);
  if (name === '*') return () => true;
  if (!NAME.test(name)) throw new UsageError(`"${text}" is no host name, address or CIDR block`);
  return (host) => (name.startsWith('*') ? host.endsWith(name.slice(1)) : host === name);
}

function parseNamespaces(text: string): Rule['namespace'] {
  const path = text.replace(/\/?$/, '/');
  if (!/^([^\s*/]+\/)*(\*\/)?$/.test(path) || path.startsWith('root/')) {
    throw new UsageError(`"${text}" is not a namespace such as shop/main, shop/* or *`);
  }
  return (asking) => (path.endsWith('*/') ? asking.startsWith(path.slice(0, -2)) : asking === path);
}

function parsePorts(text: string): Rule['port'] {
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(text === '*' ? '1-65535' : text) ?? [];
  const [from, to] = [Number(first), Number(last)];
  if (from >= 1 && from <= to && to <= 65535) return (port) => port >= from && port <= to;
  throw new UsageError(`"${text}" is not a port, a range such as 8000-8099, or *`);
}

/** Reads `NAMESPACE=HOST:PORT`. */
export function parseRule(text: string): Rule {
  const [, namespaces, bracketed, plain, ports] =
    /^([^=]+)=(?:\[(.+)\]|([^:]+)):([^:]+)$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (!namespaces || !host || !ports) {
    throw new UsageError('expected NAMESPACE=HOST:PORT, with an IPv6 address or block in brackets');
  }
  const block = blockOf(host);
  const isClosed = block && (isLoopbackAddress(...block) || isReservedAddress(...block));
  if (isClosed || /(^|\.)localhost$/i.test(host)) {
    throw new UsageError(`${host} is loopback, link-local or reserved, which no rule can allow`);
  }
  return {
    namespace: parseNamespaces(namespaces),
    host: parseHostPattern(host),
    port: parsePorts(ports),
  };
}

function isOneOf(hosts: readonly string[], { host, address }: Target): boolean {
  const spellings = hosts.flatMap((one) => (isIP(one) === 4 ? [one, NAT64 + one] : [one]));
  return spellings.some((one) => (isIP(one) ? subnet(one)(address) : one === host));
}

/** Why the target may not be used. Undefined when it may. */
export function refusalOf(target: Target, limits: Limits): string | undefined {
  const { namespace, host, address, port } = target;
  const asked = formatAddress({ host, port });
  const refusal = `the namespace ${namespace} may not connect to ${asked}${host === address ? '' : ` (${address})`}`;
  const never = (what: string): string => `${refusal}: it is ${what}, which no rule can allow`;

  if (isReservedAddress(address)) return never('a link-local or reserved address');
  const service = limits.ownServices.find(({ hosts }) => isOneOf(hosts, target));
  if (service) return never(service.name);
  if (isLoopbackAddress(address) || isOneOf(limits.ownAddresses, target)) {
    return limits.allowLoopback ? undefined : never("the engine's own address");
  }
  const allows = (rule: Rule): boolean =>
    rule.namespace(namespace) && rule.port(port) && (rule.host(address) || rule.host(host));
  if (!target.needsRule || limits.rules.some(allows)) return undefined;
  return `${refusal}: an administrator can add ${namespace.slice(0, -1)}=${asked} to --outbound-allow, or to the chart's outbound.allow`;
}
