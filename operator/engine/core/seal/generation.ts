/**
 * An attempt to have a token made by a quorum. The token goes to whoever gives the last share, so
 * it is encoded for whoever began the attempt: with a one-time pad, or with their PGP key.
 */
import type { JsonObject } from '../../../../common/json.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { RANDOM_LENGTH, randomText, SERVICE_PREFIX } from '../token-keys.js';
import { encryptTo, type PgpKey, readPgpKey } from './pgp.js';
import { type ShareCount, newShareCount } from './share-count.js';

export interface Generation {
  readonly ballot: ShareCount;
  /** Empty when there is a PGP key. */
  readonly otp: string;
  readonly pgpKey?: PgpKey;
}

export interface Progress {
  readonly generation: Generation | undefined;
  readonly required: number;
  /** Only in the answer that starts the attempt. */
  readonly otp?: string;
  /** Only in the answer that completes it. */
  readonly encodedToken?: string;
}

/** The length of a token. */
const OTP_LENGTH = SERVICE_PREFIX.length + RANDOM_LENGTH;

export const generationFields = {
  otp: field.string(`A one-time pad of ${OTP_LENGTH} characters. By default, one is made.`, ''),
  pgp_key: field.string('A PGP public key in base64, to use in place of a pad.', ''),
};

export async function newGeneration(
  { otp, pgp_key: pgpKey }: Input<typeof generationFields>,
  required: number,
): Promise<Progress & { generation: Generation }> {
  const ballot = newShareCount();
  if (pgpKey !== '') {
    if (otp !== '') throw badRequest('only one of "otp" and "pgp_key" can be given');
    return { generation: { ballot, otp, pgpKey: await readPgpKey(pgpKey, 'pgp_key') }, required };
  }
  if (otp === '') {
    const made = randomText(OTP_LENGTH);
    return { generation: { ballot, otp: made }, required, otp: made };
  }
  if (Buffer.byteLength(otp) !== OTP_LENGTH) throw badRequest('OTP string has incorrect length');
  return { generation: { ballot, otp }, required };
}

export async function encodeToken({ otp, pgpKey }: Generation, token: string): Promise<string> {
  if (pgpKey) return encryptTo(pgpKey, token);
  return xor(Buffer.from(token), otp).toString('base64').replace(/=+$/, '');
}

export function decodeToken(encoded: string, otp: string): string {
  if (encoded === '' || otp === '') throw badRequest("provided 'encoded_token' or 'otp' is empty");
  return xor(Buffer.from(encoded, 'base64'), otp).toString();
}

function xor(bytes: Buffer, otp: string): Buffer {
  const pad = Buffer.from(otp);
  if (pad.length !== bytes.length) throw badRequest('the token and the OTP differ in length');
  return Buffer.from(bytes.map((byte, index) => byte ^ pad.readUInt8(index)));
}

/** The members that every answer about an attempt has. */
export function summaryOf({ generation, required, encodedToken }: Progress): JsonObject {
  return {
    nonce: generation?.ballot.nonce ?? '',
    started: generation !== undefined,
    progress: generation?.ballot.given.length ?? 0,
    required,
    complete: encodedToken !== undefined,
    pgp_fingerprint: generation?.pgpKey?.fingerprint ?? '',
  };
}

export function padOf({ otp = '' }: Progress): JsonObject {
  return { otp, otp_length: OTP_LENGTH };
}

/** Vault's answer. It gives no length in the answer to a share. */
export function statusOf(progress: Progress, answers: 'attempt' | 'share'): { body: JsonObject } {
  const { encodedToken = '' } = progress;
  return {
    body: {
      ...summaryOf(progress),
      encoded_token: encodedToken,
      encoded_root_token: encodedToken,
      ...(answers === 'attempt' ? padOf(progress) : { otp: '', otp_length: 0 }),
    },
  };
}
