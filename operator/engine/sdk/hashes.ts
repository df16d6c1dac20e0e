/** The hashes that callers may name. */
import { member } from '../../../common/json.js';
import { field } from './fields.js';

export interface Hash {
  /** As Node calls it. */
  readonly name: string;
  readonly bytes: number;
  /** The DER of its object identifier, in hex. */
  readonly oid: string;
}

const nist = (name: string, bytes: number, last: string): Hash => ({
  name,
  bytes,
  oid: `06096086480165030402${last}`,
});

const HASHES: Readonly<Record<string, Hash>> = {
  sha1: { name: 'sha1', bytes: 20, oid: '06052b0e03021a' },
  'sha2-224': nist('sha224', 28, '04'),
  'sha2-256': nist('sha256', 32, '01'),
  'sha2-384': nist('sha384', 48, '02'),
  'sha2-512': nist('sha512', 64, '03'),
  'sha3-224': nist('sha3-224', 28, '07'),
  'sha3-256': nist('sha3-256', 32, '08'),
  'sha3-384': nist('sha3-384', 48, '09'),
  'sha3-512': nist('sha3-512', 64, '0a'),
};

export const DEFAULT_HASH = 'sha2-256';

export function hashNamed(name: string): Hash | undefined {
  return member(HASHES, name);
}

export const hashFields = {
  input: field.string('The data, in base64.'),
  algorithm: field.string('The hash, such as sha2-256, which is the default.', ''),
  urlalgorithm: field.string('The hash, when it is named in the path.', ''),
};
