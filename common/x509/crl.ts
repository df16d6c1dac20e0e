/** Certificate revocation lists (RFC 5280, section 5). */
import type { Certificate } from './certificate.js';
import { explicit, integer, NOTHING, sequence, x509Time } from './der.js';
import { authorityKeyId, encodeExtensions, EXTENSION, type Extensions } from './extensions.js';
import { signed, type Signer } from './signature.js';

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
