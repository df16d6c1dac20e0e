/** Reads and makes certificates. */
import { type KeyObject, randomBytes } from 'node:crypto';
import { badRequest } from '../api/error.js';
import type { AltNames } from './alt-names.js';
import { explicit, integer, Item, reading, sequence, TAG, x509Time } from './der.js';
import {
  altNamesOf,
  type CaRights,
  caRightsOf,
  encodeExtensions,
  EXTENSION,
  type Extension,
  type Extensions,
  readExtensions,
  subjectKeyId,
  valueOf,
} from './extensions.js';
import { keyIdentifierOf, publicKeyFrom, spkiOf } from './keys.js';
import { pemBlocks } from './pem.js';
import { isSignedWith, readSigned, type Signed, signed, type Signer } from './signature.js';
import { attributeOf } from './subject.js';
import { keyUsageOf } from './usages.js';

export interface Validity {
  readonly notBefore: number;
  readonly notAfter: number;
}

export interface Certificate extends Validity, Signed, CaRights {
  /** Hexadecimal, in whole bytes. */
  readonly serial: string;
  readonly issuer: Buffer;
  readonly subject: Buffer;
  readonly spki: Buffer;
  readonly der: Buffer;
  readonly publicKey: KeyObject;
  readonly keyIdentifier: Buffer;
  readonly commonName: string;
  readonly altNames: AltNames;
  readonly keyUsage: readonly string[] | undefined;
  readonly extensions: readonly Extension[];
}

export const MAX_CERTIFICATE_BYTES = 128 * 1024;

function checkSize(der: Buffer): Buffer {
  if (der.length > MAX_CERTIFICATE_BYTES) throw badRequest('a certificate can be at most 128 KiB');
  return der;
}

export function readCertificate(der: Buffer): Certificate {
  return reading('the certificate', () => {
    const whole = Item.read(checkSize(der), MAX_CERTIFICATE_BYTES);
    const content = whole.at(0);
    const first = content.at(0).tag === TAG.explicit ? 1 : 0;
    const part = (index: number): Item => content.at(first + index).of(TAG.sequence);
    const extensions = readExtensions(content.tagged(TAG.explicit + 3)?.at(0));
    const spki = part(5).bytes;
    const serial = content.at(first).hex;
    if (serial.length > 128) throw badRequest('the serial number is too long');
    return {
      ...readSigned(whole),
      ...caRightsOf(extensions),
      der,
      serial,
      issuer: part(2).bytes,
      notBefore: part(3).at(0).time,
      notAfter: part(3).at(1).time,
      subject: part(4).bytes,
      spki,
      publicKey: publicKeyFrom(spki),
      keyIdentifier: valueOf(extensions, EXTENSION.subjectKeyId)?.content ?? keyIdentifierOf(spki),
      commonName: attributeOf(part(4), 'common_name'),
      altNames: altNamesOf(extensions),
      keyUsage: keyUsageOf(extensions),
      extensions,
    };
  });
}

/** The first in PEM text. */
export function certificateIn(pem: string): Certificate {
  const block = pemBlocks(pem, 'the text').find(({ label }) => label === 'CERTIFICATE');
  if (!block) throw badRequest('the text holds no certificate');
  return readCertificate(block.der);
}

export async function isIssuedBy(child: Certificate, parent: Certificate): Promise<boolean> {
  return child.issuer.equals(parent.subject) && isSignedWith(child, parent.publicKey);
}

/** Twenty bytes, of which 158 bits are random. */
function newSerial(): string {
  const bytes = randomBytes(20);
  bytes.writeUInt8((bytes.readUInt8() & 0x3f) | 0x40);
  return bytes.toString('hex');
}

export interface Draft extends Validity {
  readonly subject: Buffer;
  /** Of two with one OID the first counts, and the issuer's come before all of these. */
  readonly extensions: Extensions;
}

export interface Authority {
  readonly certificate: Pick<Certificate, 'subject'>;
  readonly signer: Signer;
  /** What it says of itself in each certificate. */
  readonly extensions: Extensions;
}

export interface Issued extends Validity {
  readonly serial: string;
  readonly der: Buffer;
}

export async function signDraft(
  ca: Authority,
  { subject, notBefore, notAfter, extensions }: Draft,
  key: KeyObject,
  serial = newSerial(),
): Promise<Issued> {
  const spki = spkiOf(key);
  const all = [...ca.extensions, ...extensions, subjectKeyId(keyIdentifierOf(spki))];
  const content = sequence(
    explicit(0, integer(2)),
    integer(serial),
    ca.signer.algorithm.encoded,
    ca.certificate.subject,
    sequence(x509Time(notBefore), x509Time(notAfter)),
    subject,
    spki,
    explicit(3, encodeExtensions(all)),
  );
  return { serial, der: checkSize(await signed(content, ca.signer)), notBefore, notAfter };
}
