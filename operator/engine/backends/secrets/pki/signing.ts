/** An issuer signs a certificate. What may be in it was decided before. */
import type { KeyObject } from 'node:crypto';
import type { MountContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { chainOf } from './chain.js';
import { certificateOf, directoryOf, issuerOf, signerOf } from './directory.js';
import type { Issuer } from './records.js';
import { urlExtensions } from './urls.js';
import { type Certificate, makeCertificate, newSerial, type Validity } from './x509/certificate.js';
import { authorityKeyId, type Extensions, subjectKeyId } from './x509/extensions.js';
import { keyIdentifierOf, spkiOf } from './x509/keys.js';
import type { SignatureChoice, Signer } from './x509/signature.js';

/** An issuer that may sign certificates now. */
export interface Ca {
  readonly issuer: Issuer;
  readonly certificate: Certificate;
  readonly chain: readonly Issuer[];
  readonly signer: Signer;
  /** What it says of itself in each certificate. */
  readonly extensions: Extensions;
}

export async function openCa(
  { storage }: MountContext,
  ref: string,
  choice: SignatureChoice,
): Promise<Ca> {
  const directory = await directoryOf(storage);
  const issuer = issuerOf(directory, ref);
  const signer = await signerOf(storage, issuer, 'issuing-certificates', choice);
  const certificate = certificateOf(issuer);
  if (certificate.keyUsage?.includes('CertSign') === false) {
    throw badRequest("the issuer's certificate does not have the key usage CertSign");
  }
  const urls = await urlExtensions(storage, issuer);
  const extensions = [authorityKeyId(certificate.keyIdentifier), ...urls];
  return { issuer, certificate, chain: chainOf(directory, issuer), signer, extensions };
}

export interface Draft extends Validity {
  readonly subject: Buffer;
  /** Of two with one OID the first counts, and the issuer's come before all of these. */
  readonly extensions: Extensions;
}

export interface Issued extends Validity {
  readonly serial: string;
  readonly der: Buffer;
}

export async function signDraft(
  ca: Pick<Ca, 'signer' | 'extensions'> & { certificate: Pick<Certificate, 'subject'> },
  draft: Draft,
  key: KeyObject,
  serial = newSerial(),
): Promise<Issued> {
  const spki = spkiOf(key);
  const extensions = [...ca.extensions, ...draft.extensions, subjectKeyId(keyIdentifierOf(spki))];
  const contents = { ...draft, serial, spki, issuer: ca.certificate.subject, extensions };
  const der = await makeCertificate(contents, ca.signer);
  return { serial, der, notBefore: draft.notBefore, notAfter: draft.notAfter };
}
