/** Reads and makes certificates. */
import { type KeyObject, randomBytes } from 'node:crypto';
import { badRequest } from '../../../../sdk/errors.js';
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
  valueOf,
} from './extensions.js';
import { keyIdentifierOf, publicKeyFrom } from './keys.js';
import { isSignedWith, readSigned, type Signed, signed, type Signer } from './signature.js';
import { attributeOf } from './subject.js';
import { keyUsageOf } from './usages.js';

export interface Validity {
  readonly notBefore: number;
  readonly notAfter: number;
}

interface Contents extends Validity {
  /** Hexadecimal, in whole bytes. */
  readonly serial: string;
  readonly issuer: Buffer;
  readonly subject: Buffer;
  readonly spki: Buffer;
}

export interface Certificate extends Contents, Signed, CaRights {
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

export async function isIssuedBy(child: Certificate, parent: Certificate): Promise<boolean> {
  return child.issuer.equals(parent.subject) && isSignedWith(child, parent.publicKey);
}

/** Twenty bytes, of which 158 bits are random. */
export function newSerial(): string {
  const bytes = randomBytes(20);
  bytes.writeUInt8((bytes.readUInt8() & 0x3f) | 0x40);
  return bytes.toString('hex');
}

export async function makeCertificate(
  contents: Contents & { readonly extensions: Extensions },
  signer: Signer,
): Promise<Buffer> {
  const content = sequence(
    explicit(0, integer(2)),
    integer(contents.serial),
    signer.algorithm.encoded,
    contents.issuer,
    sequence(x509Time(contents.notBefore), x509Time(contents.notAfter)),
    contents.subject,
    contents.spki,
    explicit(3, encodeExtensions(contents.extensions)),
  );
  return checkSize(await signed(content, signer));
}
