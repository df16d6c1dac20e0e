/** Key usages, by the names that Vault gives them. */
import { badRequest } from '../api/error.js';
import { element, isOid, oid, sequence, TAG } from './der.js';
import { EXTENSION, type Extension, valueOf } from './extensions.js';

/** In the order of their bits. */
const KEY_USAGES = [
  'DigitalSignature',
  'ContentCommitment',
  'KeyEncipherment',
  'DataEncipherment',
  'KeyAgreement',
  'CertSign',
  'CRLSign',
  'EncipherOnly',
  'DecipherOnly',
];

export const DEFAULT_KEY_USAGE = ['DigitalSignature', 'KeyAgreement', 'KeyEncipherment'];

const PURPOSE = '1.3.6.1.5.5.7.3';
const PURPOSES = new Map([
  ['any', '2.5.29.37.0'],
  ['serverauth', `${PURPOSE}.1`],
  ['clientauth', `${PURPOSE}.2`],
  ['codesigning', `${PURPOSE}.3`],
  ['emailprotection', `${PURPOSE}.4`],
  ['ipsecendsystem', `${PURPOSE}.5`],
  ['ipsectunnel', `${PURPOSE}.6`],
  ['ipsecuser', `${PURPOSE}.7`],
  ['timestamping', `${PURPOSE}.8`],
  ['ocspsigning', `${PURPOSE}.9`],
  ['microsoftservergatedcrypto', '1.3.6.1.4.1.311.10.3.3'],
  ['netscapeservergatedcrypto', '2.16.840.1.113730.4.1'],
  ['microsoftcommercialcodesigning', '1.3.6.1.4.1.311.2.1.22'],
  ['microsoftkernelcodesigning', '1.3.6.1.4.1.311.61.1.1'],
]);

const given = (names: readonly string[]): string[] => names.filter((name) => name !== '');

/** A misspelt name is refused: with no usage at all, a certificate is good for every one. */
export function keyUsage(names: readonly string[]): Extension | undefined {
  const bits = given(names).map((name) => {
    const bit = KEY_USAGES.findIndex((known) => known.toLowerCase() === name.toLowerCase());
    if (bit < 0) throw badRequest(`unknown key usage "${name}": use ${KEY_USAGES.join(', ')}`);
    return bit;
  });
  if (bits.length === 0) return undefined;
  const last = bits.reduce((a, b) => Math.max(a, b));
  const flags = bits.reduce((all, bit) => all | (0x8000 >> bit), 0);
  const bytes = Buffer.of(7 - (last % 8), flags >> 8, flags & 0xff).subarray(0, last < 8 ? 2 : 3);
  return { id: EXTENSION.keyUsage, critical: true, value: element(TAG.bits, bytes) };
}

/** Undefined when the extension is absent, which allows all. */
export function keyUsageOf(extensions: readonly Extension[]): string[] | undefined {
  const bytes = valueOf(extensions, EXTENSION.keyUsage)?.of(TAG.bits).content;
  return bytes && KEY_USAGES.filter((_, bit) => (bytes[1 + (bit >> 3)] ?? 0) & (0x80 >> (bit % 8)));
}

export function extKeyUsage(
  names: readonly string[],
  oids: readonly string[],
): Extension | undefined {
  const wanted = given(names).map((name) => {
    const id = PURPOSES.get(name.toLowerCase());
    if (!id) throw badRequest(`unknown extended key usage "${name}": give its OID instead`);
    return id;
  });
  const bad = given(oids).find((id) => !isOid(id));
  if (bad)
    throw badRequest(`"${bad}" could not be parsed as a valid oid for an extended key usage`);
  const ids = new Set([
    ...[...PURPOSES.values()].filter((id) => wanted.includes(id)),
    ...given(oids),
  ]);
  if (ids.size === 0) return undefined;
  return { id: EXTENSION.extKeyUsage, value: sequence(...[...ids].map(oid)) };
}
