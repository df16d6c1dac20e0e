/** The five ways in which one issuer can be another's parent. */
import { isDeepStrictEqual } from 'node:util';
import { type Certificate, certificateIn } from '../../../common/x509/certificate.js';
import { TAG } from '../../../common/x509/der.js';
import { EXTENSION, valueOf } from '../../../common/x509/extensions.js';
import { isSignedWith } from '../../../common/x509/signature.js';

export const CRITERIA = [
  'subject_match',
  'key_id_match',
  'direct_sign',
  'indirect_sign',
  'path_match',
] as const;

export type Relation = Readonly<Record<(typeof CRITERIA)[number], boolean>>;

export interface Issuer extends Certificate {
  readonly chain: readonly Certificate[];
  /** In hex, as its extensions state them. */
  readonly keyIds: { readonly own?: string; readonly parent?: string };
}

/** Throws when something is not a certificate. */
export function parseIssuer(pem: string, chain: readonly string[]): Issuer {
  const certificate = certificateIn(pem);
  const { extensions } = certificate;
  const own = valueOf(extensions, EXTENSION.subjectKeyId);
  const parent = valueOf(extensions, EXTENSION.authorityKeyId)?.tagged(TAG.implicit);
  const keyIds = { own: own?.content.toString('hex'), parent: parent?.content.toString('hex') };
  return { ...certificate, keyIds, chain: chain.map(certificateIn) };
}

export function isCurrent({ notBefore, notAfter }: Issuer, now: number): boolean {
  return notBefore <= now && now <= notAfter;
}

export async function relationOf(parent: Issuer, child: Issuer, now: number): Promise<Relation> {
  const named = parent.subject.equals(child.issuer);
  const maySign = parent.isCa && parent.keyUsage?.includes('CertSign') !== false;
  const signed = maySign && (await isSignedWith(child, parent.publicKey));
  // A path never has one name and key twice, so a root does not vouch for its own reissue.
  const isReissue =
    parent.subject.equals(child.subject) &&
    parent.publicKey.equals(child.publicKey) &&
    isDeepStrictEqual(parent.altNames, child.altNames);
  const anchored = parent.der.equals(child.der) || (named && signed && !isReissue);
  return {
    subject_match: named,
    key_id_match: parent.keyIds.own === child.keyIds.parent,
    direct_sign: signed,
    // The stock command builds no path through other issuers, and the two must agree.
    indirect_sign: anchored && isCurrent(parent, now) && isCurrent(child, now),
    path_match: child.chain.some(({ der }) => der.equals(parent.der)),
  };
}
