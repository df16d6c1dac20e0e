/** Name constraints: which names a CA may vouch for. */
import { badRequest } from '../api/error.js';
import { type AltNames, asciiName, ipBytes, NAME_TAG } from './alt-names.js';
import { element, explicit, NOTHING, reading, sequence, TAG } from './der.js';
import { EXTENSION, type Extension, valueOf } from './extensions.js';

const KINDS = ['dns', 'ips', 'emails', 'uris'] as const;
type Kind = (typeof KINDS)[number];
export type Subtrees = Readonly<Record<Kind, readonly string[]>>;

/** The address and then the mask. */
function rangeBytes(cidr: string): Buffer {
  const [, text, prefix] = /^([^/]+)\/(\d{1,3})$/.exec(cidr) ?? [];
  const address = text === undefined ? undefined : ipBytes(text);
  if (!address || Number(prefix) > address.length * 8) {
    throw badRequest(`"${cidr}" is not an IP range such as 10.0.0.0/8`);
  }
  const mask = address.map((_, at) => 0xff00 >> Math.min(Math.max(Number(prefix) - at * 8, 0), 8));
  return Buffer.concat([address.map((byte, at) => byte & (mask[at] ?? 0)), mask]);
}

function baseOf(kind: Kind, text: string): Buffer {
  if (kind === 'ips') return element(NAME_TAG.ips, rangeBytes(text));
  const domain = kind === 'emails' ? text.slice(text.indexOf('@') + 1) : text;
  if (domain.length > 254 || !/^\.?[\w-]+(\.[\w-]+)*$/.test(domain)) {
    throw badRequest(`the name constraint "${text}" is not a domain such as example.com`);
  }
  return asciiName(kind, text);
}

export function nameConstraints(permitted: Subtrees, excluded: Subtrees): Extension | undefined {
  const lists = [permitted, excluded].map((subtrees, number) => {
    const bases = KINDS.flatMap((kind) => subtrees[kind].map((text) => baseOf(kind, text)));
    return bases.length > 0 ? explicit(number, ...bases.map((base) => sequence(base))) : NOTHING;
  });
  if (lists.every((list) => list === NOTHING)) return undefined;
  return { id: EXTENSION.nameConstraints, critical: true, value: sequence(...lists) };
}

function isWithin(kind: Kind, name: string, base: Buffer): boolean {
  if (kind === 'ips') {
    const address = ipBytes(name);
    const differs = (byte: number, at: number): number =>
      (byte ^ (base[at] ?? 0)) & (base[address.length + at] ?? 0);
    return base.length === 2 * address.length && !address.some(differs);
  }
  const rule = base.toString('latin1').toLowerCase();
  let host = name.toLowerCase();
  if (kind === 'emails' && !rule.includes('@')) host = host.slice(host.lastIndexOf('@') + 1);
  if (kind === 'uris') host = URL.canParse(host) ? new URL(host).hostname : '';
  if (rule === '' || rule.startsWith('.')) return host.endsWith(rule);
  return host === rule || (kind === 'dns' && host.endsWith(`.${rule}`));
}

/** The first name that a verifier would refuse under a CA with these extensions. */
export function nameOutside(ca: readonly Extension[], names: AltNames): string | undefined {
  return reading("the issuer's name constraints", () => firstOutside(ca, names));
}

function firstOutside(ca: readonly Extension[], names: AltNames): string | undefined {
  const constraints = valueOf(ca, EXTENSION.nameConstraints);
  if (!constraints) return undefined;
  return KINDS.flatMap((kind) => {
    const [permitted = [], excluded = []] = [0, 1].map((number) =>
      (constraints.tagged(TAG.explicit + number)?.parts ?? [])
        .map((subtree) => subtree.at(0))
        .filter((base) => base.tag === NAME_TAG[kind])
        .map((base) => base.content),
    );
    return names[kind].filter((name) => {
      const covers = (base: Buffer): boolean => isWithin(kind, name, base);
      return (permitted.length > 0 && !permitted.some(covers)) || excluded.some(covers);
    });
  })[0];
}
