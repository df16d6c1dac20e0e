/** The five ways in which one issuer can be another's parent. */
import 'reflect-metadata';
import { X509Certificate } from 'node:crypto';
import * as x509 from '@peculiar/x509';

export const CRITERIA = [
  'subject_match',
  'key_id_match',
  'direct_sign',
  'indirect_sign',
  'path_match',
] as const;

export type Relation = Readonly<Record<(typeof CRITERIA)[number], boolean>>;

export interface Issuer {
  readonly native: X509Certificate;
  readonly parsed: x509.X509Certificate;
  /** DER. */
  readonly chain: readonly Buffer[];
}

/** Throws when something is not a certificate. */
export function parseIssuer(certificate: string, chain: readonly string[]): Issuer {
  const native = new X509Certificate(certificate);
  return {
    native,
    parsed: new x509.X509Certificate(new Uint8Array(native.raw)),
    chain: chain.map((pem) => new X509Certificate(pem).raw),
  };
}

export function isCurrent({ parsed }: Issuer, now: number): boolean {
  return parsed.notBefore.getTime() <= now && now <= parsed.notAfter.getTime();
}

function sameName(a: x509.Name, b: x509.Name): boolean {
  return Buffer.from(a.toArrayBuffer()).equals(Buffer.from(b.toArrayBuffer()));
}

export function relationOf(parent: Issuer, child: Issuer, now: number): Relation {
  const { subjectName } = parent.parsed;
  const named = sameName(subjectName, child.parsed.issuerName);
  // `ca` is false too when the key's usage leaves out signing certificates.
  const signed = parent.native.ca && child.native.verify(parent.native.publicKey);
  // A path never has one name and key twice, so a root does not vouch for its own reissue.
  const isReissue =
    sameName(subjectName, child.parsed.subjectName) &&
    parent.native.publicKey.equals(child.native.publicKey) &&
    parent.native.subjectAltName === child.native.subjectAltName;
  const anchored = parent.native.raw.equals(child.native.raw) || (named && signed && !isReissue);
  return {
    subject_match: named,
    key_id_match:
      parent.parsed.getExtension(x509.SubjectKeyIdentifierExtension)?.keyId ===
      child.parsed.getExtension(x509.AuthorityKeyIdentifierExtension)?.keyId,
    direct_sign: signed,
    // The stock command builds no path through other issuers, and the two must agree.
    indirect_sign: anchored && isCurrent(parent, now) && isCurrent(child, now),
    path_match: child.chain.some((link) => link.equals(parent.native.raw)),
  };
}
