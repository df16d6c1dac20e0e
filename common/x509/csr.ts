/** Certificate signing requests (RFC 2986). */
import type { KeyObject } from 'node:crypto';
import { badRequest } from '../api/error.js';
import type { AltNames } from './alt-names.js';
import { MAX_CERTIFICATE_BYTES } from './certificate.js';
import { element, explicit, integer, Item, NOTHING, oid, reading, sequence, TAG } from './der.js';
import {
  altNamesOf,
  caRightsOf,
  encodeExtensions,
  type Extension,
  type Extensions,
  readExtensions,
} from './extensions.js';
import { checkStrength, publicKeyFrom, spkiOf } from './keys.js';
import { onePemBlock } from './pem.js';
import { isSignedWith, readSigned, signed, type Signer } from './signature.js';
import { attributeOf } from './subject.js';
import { keyUsageOf } from './usages.js';

export interface Csr {
  readonly publicKey: KeyObject;
  readonly subject: Buffer;
  readonly commonName: string;
  /** The subject's attribute, which has nothing to do with a certificate's serial number. */
  readonly serialNumber: string;
  readonly altNames: AltNames;
  readonly asksForCa: boolean;
  readonly keyUsage: readonly string[] | undefined;
  readonly extensions: readonly Extension[];
}

const EXTENSION_REQUEST = '1.2.840.113549.1.9.14';

/** Throws unless its key is a sound one, and has signed it. */
export async function readCsr(der: Buffer): Promise<Csr> {
  if (der.length > MAX_CERTIFICATE_BYTES) throw badRequest('a CSR can be at most 128 KiB');
  const { envelope, ...csr } = reading('the CSR', () => {
    const whole = Item.read(der);
    const content = whole.at(0);
    const subject = content.at(1);
    const attributes = content.tagged(TAG.explicit)?.parts ?? [];
    const request = attributes.find((attribute) => attribute.at(0).oid === EXTENSION_REQUEST);
    const extensions = readExtensions(request?.at(1).at(0));
    return {
      envelope: readSigned(whole),
      publicKey: publicKeyFrom(content.at(2).bytes),
      subject: subject.bytes,
      commonName: attributeOf(subject, 'common_name'),
      serialNumber: attributeOf(subject, 'serial_number'),
      altNames: altNamesOf(extensions),
      asksForCa: caRightsOf(extensions).isCa,
      keyUsage: keyUsageOf(extensions),
      extensions,
    };
  });
  checkStrength(csr.publicKey);
  if (!envelope.algorithm) throw badRequest("the CSR's signature algorithm is not supported");
  if (!(await isSignedWith(envelope, csr.publicKey))) throw badRequest('request signature invalid');
  return csr;
}

export function readPemCsr(text: string): Promise<Csr> {
  if (text === '') throw badRequest('"csr" is empty');
  return readCsr(onePemBlock(text, 'csr', 'CERTIFICATE REQUEST').der);
}

export function makeCsr(subject: Buffer, extensions: Extensions, signer: Signer): Promise<Buffer> {
  const request = extensions.some((extension) => extension !== undefined)
    ? sequence(oid(EXTENSION_REQUEST), element(TAG.set, encodeExtensions(extensions)))
    : NOTHING;
  return signed(sequence(integer(0), subject, spkiOf(signer.key), explicit(0, request)), signer);
}
