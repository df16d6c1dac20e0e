/** The extensions that the engine writes, and the list that holds them. */
import * as x509 from '@peculiar/asn1-x509';
import { badRequest } from '../../../../sdk/errors.js';
import { type AltNames, countOf, encodeAltNames, NO_ALT_NAMES, readAltNames } from './alt-names.js';
import { element, encode, isOid, Item, NOTHING, oid, sequence, TAG } from './der.js';
import { isEmptySubject } from './subject.js';

export interface Extension {
  readonly id: string;
  readonly critical?: boolean;
  readonly value: Buffer;
}

/** Undefined stands for one that would be empty. */
export type Extensions = readonly (Extension | undefined)[];

export const EXTENSION = {
  subjectKeyId: x509.id_ce_subjectKeyIdentifier,
  authorityKeyId: x509.id_ce_authorityKeyIdentifier,
  keyUsage: x509.id_ce_keyUsage,
  extKeyUsage: x509.id_ce_extKeyUsage,
  altNames: x509.id_ce_subjectAltName,
  basicConstraints: x509.id_ce_basicConstraints,
  nameConstraints: x509.id_ce_nameConstraints,
  policies: x509.id_ce_certificatePolicies,
  infoAccess: x509.id_pe_authorityInfoAccess,
  crlPoints: x509.id_ce_cRLDistributionPoints,
  deltaCrlPoints: x509.id_ce_freshestCRL,
  crlNumber: x509.id_ce_cRLNumber,
  deltaCrlBase: x509.id_ce_deltaCRLIndicator,
} as const;

/** Of several with one OID, the first is written. */
export function encodeExtensions(extensions: Extensions): Buffer {
  const encoded = new Map<string, Buffer>();
  for (const { id, critical, value } of extensions.filter((one) => one !== undefined)) {
    if (encoded.has(id)) continue;
    if (!isOid(id)) throw badRequest('an extension has an OID that is not supported');
    const flag = critical ? element(TAG.boolean, Buffer.of(0xff)) : NOTHING;
    encoded.set(id, sequence(oid(id), flag, element(TAG.octets, value)));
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

export function basicConstraints(cA: boolean, pathLenConstraint?: number): Extension {
  const value = encode(new x509.BasicConstraints({ cA, pathLenConstraint }));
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

/** The library takes a URL's characters for bytes, so each must be known to be ASCII. */
const located = (url: string): x509.GeneralName =>
  new x509.GeneralName({ uniformResourceIdentifier: url });

export function infoAccess(
  ocsp: readonly string[],
  issuers: readonly string[],
): Extension | undefined {
  const by = (accessMethod: string) => (url: string) =>
    new x509.AccessDescription({ accessMethod, accessLocation: located(url) });
  const all = [...ocsp.map(by(x509.id_ad_ocsp)), ...issuers.map(by(x509.id_ad_caIssuers))];
  if (all.length === 0) return undefined;
  return { id: EXTENSION.infoAccess, value: encode(new x509.AuthorityInfoAccessSyntax(all)) };
}

export function distributionPoints(id: string, urls: readonly string[]): Extension | undefined {
  if (urls.length === 0) return undefined;
  const points = urls.map((url) => {
    const distributionPoint = new x509.DistributionPointName({ fullName: [located(url)] });
    return new x509.DistributionPoint({ distributionPoint });
  });
  return { id, value: encode(new x509.CRLDistributionPoints(points)) };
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
      cps && sequence(oid(x509.id_qt_csp), element(TAG.ia5, Buffer.from(cps))),
      notice && sequence(oid(x509.id_qt_unotice), sequence(element(TAG.utf8, Buffer.from(notice)))),
    ].filter((qualifier) => Buffer.isBuffer(qualifier));
    return sequence(oid(id), qualifiers.length > 0 ? sequence(...qualifiers) : NOTHING);
  });
  return { id: EXTENSION.policies, value: sequence(...encoded) };
}
