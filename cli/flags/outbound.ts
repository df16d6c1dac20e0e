/** The flags that say where the engine may connect, and through what. */
import type { Option } from 'commander';
import { blaming, UsageError } from '../../common/errors.js';
import type { OutboundSettings } from '../../operator/engine/core/outbound/client.js';
import { parseHostPattern, parseRule } from '../../operator/engine/core/outbound/rules.js';
import { flag, repeatable } from './values.js';

export interface OutboundFlags {
  readonly outboundAllow?: readonly string[];
  readonly outboundProxy?: string;
  readonly outboundNoProxy?: readonly string[];
  readonly etcd?: readonly string[];
}

/** To a proxy, these would mean its own machine. */
const LOOPBACK = 'localhost,127.0.0.0/8,::1';

export function outboundFlags(): Option[] {
  return [
    repeatable(
      flag('--outbound-allow <rules>', 'where namespaces may connect: NAMESPACE=HOST:PORT,...'),
    ),
    flag('--outbound-proxy <url>', "an HTTP proxy for the engine's requests to other servers"),
    repeatable(flag('--outbound-no-proxy <hosts>', 'hosts to reach without that proxy: HOST,...')),
  ];
}

function parseAll<T>(name: string, lists: readonly string[], parse: (text: string) => T): T[] {
  const texts = lists.join().match(/[^,\s]+/g) ?? [];
  return texts.map((text) => blaming(`${name} ${text}`, () => parse(text)));
}

export function outboundOf(flags: OutboundFlags): OutboundSettings {
  const { outboundAllow = [], outboundProxy, outboundNoProxy = [], etcd } = flags;
  const rules = parseAll('--outbound-allow', outboundAllow, parseRule);
  if (!outboundProxy) {
    if (outboundNoProxy.some(Boolean)) {
      throw new UsageError('--outbound-no-proxy needs --outbound-proxy');
    }
    return { rules, etcd };
  }
  const url = URL.canParse(outboundProxy) ? new URL(outboundProxy) : undefined;
  if (url?.protocol !== 'http:' || url.href !== `${url.origin}/`) {
    // The value is not repeated, since it may hold a password.
    throw new UsageError('--outbound-proxy must be like http://proxy:3128, with no user or path');
  }
  const except = parseAll('--outbound-no-proxy', [LOOPBACK, ...outboundNoProxy], parseHostPattern);
  return { rules, etcd, proxy: { url, except } };
}
