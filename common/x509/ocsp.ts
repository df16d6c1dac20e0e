/** OCSP's messages (RFC 6960). */
import { hash } from 'node:crypto';
import { orUndefined } from '../errors.js';
import type { Certificate } from './certificate.js';
import { element, explicit, generalizedTime, integer, Item, oid, sequence, TAG } from './der.js';
import { keyBitsOf } from './keys.js';
import { HASHES, signed, type Signer } from './signature.js';

export interface OcspQuestion {
  readonly hashId: string;
  readonly nameHash: Buffer;
  readonly keyHash: Buffer;
  readonly serial: string;
  /** Whether the hash's identifier came with a NULL, which some clients want back. */
  readonly hasNull: boolean;
}

const MAX_OCSP_REQUEST_BYTES = 2048;

/** The first certificate that it asks about. Undefined for a malformed request. */
export function readOcspRequest(der: Buffer): OcspQuestion | undefined {
  if (der.length > MAX_OCSP_REQUEST_BYTES) return undefined;
  return orUndefined(() => {
    const id = Item.read(der).at(0).tagged(TAG.sequence)?.at(0).at(0);
    if (!id || !HASHES.has(id.at(0).at(0).oid)) return undefined;
    return {
      hashId: id.at(0).at(0).oid,
      hasNull: id.at(0).parts.length > 1,
      nameHash: id.at(1).of(TAG.octets).content,
      keyHash: id.at(2).of(TAG.octets).content,
      serial: id.at(3).hex,
    };
  });
}

export function isAbout({ hashId, nameHash, keyHash }: OcspQuestion, issuer: Certificate): boolean {
  const digest = (bytes: Buffer): Buffer => hash(`sha${HASHES.get(hashId) ?? ''}`, bytes, 'buffer');
  return digest(issuer.subject).equals(nameHash) && digest(keyBitsOf(issuer.spki)).equals(keyHash);
}

const status = (code: number): Buffer => element(TAG.enumerated, Buffer.of(code));

export const MALFORMED = sequence(status(1));
export const UNAUTHORIZED = sequence(status(6));

export interface OcspAnswer {
  readonly revokedAt: number | undefined;
  readonly thisUpdate: number;
  readonly nextUpdate: number | undefined;
}

export async function makeOcspResponse(
  question: OcspQuestion,
  { revokedAt, thisUpdate, nextUpdate }: OcspAnswer,
  issuer: Certificate,
  signer: Signer,
): Promise<Buffer> {
  const id = sequence(
    sequence(oid(question.hashId), ...(question.hasNull ? [element(TAG.null)] : [])),
    element(TAG.octets, question.nameHash),
    element(TAG.octets, question.keyHash),
    integer(question.serial),
  );
  const single = sequence(
    id,
    revokedAt === undefined ? element(TAG.implicit) : explicit(1, generalizedTime(revokedAt)),
    generalizedTime(thisUpdate),
    ...(nextUpdate === undefined ? [] : [explicit(0, generalizedTime(nextUpdate))]),
  );
  const data = sequence(explicit(1, issuer.subject), generalizedTime(thisUpdate), sequence(single));
  const basic = element(TAG.octets, await signed(data, signer));
  return sequence(status(0), explicit(0, sequence(oid('1.3.6.1.5.5.7.48.1.1'), basic)));
}
