/** What the signature algorithms have in common. */
import { sign, verify } from 'node:crypto';
import { promisify } from 'node:util';
import type { Hash } from '../../../../sdk/hashes.js';

export interface SignatureOptions {
  /** Undefined for `none`, which implies `prehashed`. */
  readonly hash: Hash | undefined;
  readonly prehashed: boolean;
  /** As the caller named it. It matters only to RSA. */
  readonly algorithm: string;
  readonly saltLength: number | 'auto' | 'hash';
  readonly marshaling: 'asn1' | 'jws';
}

/** These run on Node's thread pool. */
export const signMessage = promisify(sign);
export const verifyMessage = promisify(verify);
