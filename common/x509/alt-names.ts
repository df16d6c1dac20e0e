/** Subject alternative names. */
import { isIP } from 'node:net';
import { badRequest } from '../api/error.js';
import { element, explicit, isOid, type Item, oid, sequence, TAG } from './der.js';

export interface OtherName {
  readonly oid: string;
  readonly value: string;
}

export interface AltNames {
  readonly dns: readonly string[];
  readonly emails: readonly string[];
  readonly ips: readonly string[];
  readonly uris: readonly string[];
  readonly others: readonly OtherName[];
}

export const NO_ALT_NAMES: AltNames = { dns: [], emails: [], ips: [], uris: [], others: [] };

export const NAME_TAG = { others: 0xa0, emails: 0x81, dns: 0x82, uris: 0x86, ips: 0x87 } as const;

export function countOf({ dns, emails, ips, uris, others }: AltNames): number {
  return dns.length + emails.length + ips.length + uris.length + others.length;
}

/** ASCII with no space and no control character. */
export function isVisibleAscii(text: string): boolean {
  return /^[!-~]+$/.test(text);
}

export function asciiName(kind: 'dns' | 'emails' | 'uris', text: string): Buffer {
  if (!isVisibleAscii(text)) throw badRequest(`the name "${text}" must be ASCII, with no spaces`);
  return element(NAME_TAG[kind], Buffer.from(text));
}

const shortest = (ipv6: string): string => new URL(`http://[${ipv6}]`).hostname.slice(1, -1);

/** An IPv4 address that is written as IPv6 gives its four bytes. */
export function ipBytes(text: string): Buffer {
  if (isIP(text) === 4) return Buffer.from(text.split('.').map(Number));
  if (isIP(text) !== 6 || text.includes('%')) {
    throw badRequest(`the value "${text}" is not a valid IP address`);
  }
  const [head = '', tail = ''] = shortest(text)
    .split('::')
    .map((half) => half.replace(/[^:]+:?/g, (group) => group.replace(':', '').padStart(4, '0')));
  return Buffer.from(
    (head + tail.padStart(32 - head.length, '0')).replace(/^0{20}f{4}/, ''),
    'hex',
  );
}

export function ipText(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return shortest(bytes.toString('hex').replace(/.{4}(?=.)/g, '$&:'));
}

/** As OpenSSL writes one: `1.3.6.1.4.1.311.20.2.3;UTF8:name`. */
export function parseOtherName(text: string, context: string): OtherName {
  const refuse = (why: string): Error => badRequest(`${context}: ${why} in other SAN "${text}"`);
  if (!text.includes(';')) throw refuse('expected a semicolon');
  const [, id = '', type = '', value] = /^([^;]*);([^:]*):(.*)$/s.exec(text) ?? [];
  if (value === undefined) throw refuse('expected a colon');
  if (!/^utf-?8$/i.test(type)) throw refuse('expected the type UTF8');
  if (!isOid(id)) throw refuse('expected an OID');
  return { oid: id, value };
}

function otherName({ oid: id, value }: OtherName): Buffer {
  if (!isOid(id) || /[\p{Control}\p{Surrogate}]/u.test(value)) {
    throw badRequest('an other SAN must be an OID and printable text');
  }
  return element(NAME_TAG.others, oid(id), explicit(0, element(TAG.utf8, Buffer.from(value))));
}

export function encodeAltNames({ dns, emails, ips, uris, others }: AltNames): Buffer {
  return sequence(
    ...others.map(otherName),
    ...dns.map((name) => asciiName('dns', name)),
    ...emails.map((name) => asciiName('emails', name)),
    ...ips.map((ip) => element(NAME_TAG.ips, ipBytes(ip))),
    ...uris.map((uri) => asciiName('uris', uri)),
  );
}

/** Leaves out the kinds that a role cannot allow, and other names that are not UTF-8 text. */
export function readAltNames(names: Item): AltNames {
  const all = (tag: number): Item[] => names.parts.filter((name) => name.tag === tag);
  const texts = (tag: number): string[] => all(tag).map((name) => name.content.toString('latin1'));
  return {
    dns: texts(NAME_TAG.dns),
    emails: texts(NAME_TAG.emails),
    uris: texts(NAME_TAG.uris),
    ips: all(NAME_TAG.ips).map((name) => ipText(name.content)),
    others: all(NAME_TAG.others)
      .filter((name) => name.at(1).at(0).tag === TAG.utf8)
      .map((name) => ({ oid: name.at(0).oid, value: name.at(1).at(0).text })),
  };
}
