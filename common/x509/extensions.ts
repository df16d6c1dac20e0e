/** The extensions that Keyturn writes, and the list that holds them. */
import { badRequest } from '../api/error.js';
import {
  type AltNames,
  asciiName,
  countOf,
  encodeAltNames,
  NO_ALT_NAMES,
  readAltNames,
} from './alt-names.js';
import { element, explicit, integer, isOid, Item, NOTHING, oid, sequence, TAG } from './der.js';
import { isEmptySubject } from './subject.js';

export interface Extension {
  readonly id: string;
  readonly critical?: boolean;
  readonly value: Buffer;
}

/** Undefined stands for one that would be empty. */
export type Extensions = readonly (Extension | undefined)[];

export const EXTENSION = {
  subjectKeyId: '2.5.29.14',
  authorityKeyId: '2.5.29.35',
  keyUsage: '2.5.29.15',
  extKeyUsage: '2.5.29.37',
  altNames: '2.5.29.17',
  basicConstraints: '2.5.29.19',
  nameConstraints: '2.5.29.30',
  policies: '2.5.29.32',
  infoAccess: '1.3.6.1.5.5.7.1.1',
  crlPoints: '2.5.29.31',
  deltaCrlPoints: '2.5.29.46',
  crlNumber: '2.5.29.20',
  deltaCrlBase: '2.5.29.27',
} as const;

const ACCESS = { ocsp: '1.3.6.1.5.5.7.48.1', issuers: '1.3.6.1.5.5.7.48.2' };
const QUALIFIER = { cps: '1.3.6.1.5.5.7.2.1', notice: '1.3.6.1.5.5.7.2.2' };
const TRUE = element(TAG.boolean, Buffer.of(0xff));

/** Of several with one OID, the first is written. */
export function encodeExtensions(extensions: Extensions): Buffer {
  const encoded = new Map<string, Buffer>();
  for (const { id, critical, value } of extensions.filter((one) => one !== undefined)) {
    if (encoded.has(id)) continue;
    if (!isOid(id)) throw badRequest('an extension has an OID that is not supported');
    encoded.set(id, sequence(oid(id), critical ? TRUE : NOTHING, element(TAG.octets, value)));
  }
  return sequence(...encoded.values());
}

export function readExtensions(list: Item | undefined): Extension[] {
  const extensions = (list?.parts ?? []).map((extension) => ({
    id: extension.at(0).oid,
    critical: extension.tagged(TAG.boolean)?.content.some((byte) => byte !== 0),
    value: extension.at(-1).of(TAG.octets).content,
  }));
  // Readers disagree on which of the two counts.
  if (new Set(extensions.map(({ id }) => id)).size < extensions.length) {
    throw badRequest('an extension is there twice');
  }
  return extensions;
}

export function valueOf(extensions: readonly Extension[], id: string): Item | undefined {
  const found = extensions.find((extension) => extension.id === id);
  return found && Item.read(found.value);
}

export function subjectKeyId(identifier: Buffer): Extension {
  return { id: EXTENSION.subjectKeyId, value: element(TAG.octets, identifier) };
}

export function authorityKeyId(identifier: Buffer): Extension {
  return { id: EXTENSION.authorityKeyId, value: sequence(element(TAG.implicit, identifier)) };
}

export function basicConstraints(isCa: boolean, pathLength?: number): Extension {
  const value = sequence(
    isCa ? TRUE : NOTHING,
    pathLength === undefined ? NOTHING : integer(pathLength),
  );
  return { id: EXTENSION.basicConstraints, critical: true, value };
}

export interface CaRights {
  readonly isCa: boolean;
  /** How many CAs may follow. Undefined for any number. */
  readonly pathLength: number | undefined;
}

export function caRightsOf(extensions: readonly Extension[]): CaRights {
  const constraints = valueOf(extensions, EXTENSION.basicConstraints);
  const length = constraints?.tagged(TAG.integer)?.hex;
  return {
    isCa: constraints?.tagged(TAG.boolean)?.content.some((byte) => byte !== 0) ?? false,
    pathLength: length === undefined ? undefined : parseInt(length, 16),
  };
}

export function altNames(names: AltNames, subject: Buffer): Extension | undefined {
  if (countOf(names) === 0) return undefined;
  return {
    id: EXTENSION.altNames,
    critical: isEmptySubject(subject),
    value: encodeAltNames(names),
  };
}

export function altNamesOf(extensions: readonly Extension[]): AltNames {
  const names = valueOf(extensions, EXTENSION.altNames);
  return names ? readAltNames(names) : NO_ALT_NAMES;
}

export function infoAccess(
  ocsp: readonly string[],
  issuers: readonly string[],
): Extension | undefined {
  const by = (method: string) => (url: string) => sequence(oid(method), asciiName('uris', url));
  const all = [...ocsp.map(by(ACCESS.ocsp)), ...issuers.map(by(ACCESS.issuers))];
  return all.length > 0 ? { id: EXTENSION.infoAccess, value: sequence(...all) } : undefined;
}

export function distributionPoints(id: string, urls: readonly string[]): Extension | undefined {
  const points = urls.map((url) => sequence(explicit(0, explicit(0, asciiName('uris', url)))));
  return points.length > 0 ? { id, value: sequence(...points) } : undefined;
}

export interface Policy {
  readonly oid: string;
  readonly cps?: string;
  readonly notice?: string;
}

export function policies(all: readonly Policy[]): Extension | undefined {
  if (all.length === 0) return undefined;
  const encoded = all.map(({ oid: id, cps, notice }) => {
    const qualifiers = [
      cps && sequence(oid(QUALIFIER.cps), element(TAG.ia5, Buffer.from(cps))),
      notice && sequence(oid(QUALIFIER.notice), sequence(element(TAG.utf8, Buffer.from(notice)))),
    ].filter((qualifier) => Buffer.isBuffer(qualifier));
    return sequence(oid(id), qualifiers.length > 0 ? sequence(...qualifiers) : NOTHING);
  });
  return { id: EXTENSION.policies, value: sequence(...encoded) };
}
