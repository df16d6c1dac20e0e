/** Certificate revocation lists (RFC 5280, section 5). */
import type { Certificate } from './certificate.js';
import { explicit, integer, Item, NOTHING, reading, sequence, TAG, x509Time } from './der.js';
import { authorityKeyId, encodeExtensions, EXTENSION, type Extensions } from './extensions.js';
import { readSigned, type Signed, signed, type Signer } from './signature.js';

export interface CrlContents {
  readonly number: number;
  /** Makes it a delta of the complete list with this number. */
  readonly base?: number;
  readonly thisUpdate: number;
  readonly nextUpdate: number;
  /** What `crlEntry` gave, joined. */
  readonly entries: Buffer;
  readonly extensions: Extensions;
}

export function crlEntry(serial: string, revokedAt: number, extensions: Extensions = []): Buffer {
  const more = extensions.length > 0 ? encodeExtensions(extensions) : NOTHING;
  return sequence(integer(serial), x509Time(revokedAt), more);
}

export function makeCrl(crl: CrlContents, issuer: Certificate, signer: Signer): Promise<Buffer> {
  const extensions = encodeExtensions([
    authorityKeyId(issuer.keyIdentifier),
    { id: EXTENSION.crlNumber, value: integer(crl.number) },
    crl.base === undefined
      ? undefined
      : { id: EXTENSION.deltaCrlBase, critical: true, value: integer(crl.base) },
    ...crl.extensions,
  ]);
  const content = sequence(
    integer(1),
    signer.algorithm.encoded,
    issuer.subject,
    x509Time(crl.thisUpdate),
    x509Time(crl.nextUpdate),
    crl.entries.length > 0 ? sequence(crl.entries) : NOTHING,
    explicit(0, extensions),
  );
  return signed(content, signer);
}

export interface Crl extends Signed {
  readonly issuer: Buffer;
  readonly entries: readonly { serial: string; revokedAt: number; bytes: Buffer }[];
}

/** Parsing holds up other requests. This is about 15,000 entries. */
const MAX_ELEMENTS = 50_000;

export function readCrl(der: Buffer): Crl {
  return reading('a CRL, which can have about 15,000 entries,', () => {
    const whole = Item.read(der, MAX_ELEMENTS);
    const [, issuer, list] = whole.at(0).parts.filter((part) => part.tag === TAG.sequence);
    const entries = (list?.parts ?? []).map((entry) => ({
      serial: entry.at(0).hex,
      revokedAt: entry.at(1).time,
      bytes: entry.bytes,
    }));
    return { ...readSigned(whole), issuer: issuer?.bytes ?? NOTHING, entries };
  });
}
