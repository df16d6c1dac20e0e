/**
 * The signature encodings of RFC 8017, for callers that bring a digest: Node applies them only to
 * a message that it hashes itself. Nothing here handles a secret.
 */
import { createHash } from 'node:crypto';
import { element, sequence, TAG } from '../../../../../../common/x509/der.js';
import type { Hash } from '../../../../sdk/hashes.js';

const TRAILER = 0xbc;

/** Section 9.2, step 2. */
export function digestInfo(hash: Hash, digest: Buffer): Buffer {
  const algorithm = sequence(Buffer.from(hash.oid, 'hex'), element(TAG.null));
  return sequence(algorithm, element(TAG.octets, digest));
}

export function longestSalt(hash: Hash, modulusBytes: number): number {
  return modulusBytes - hash.bytes - 2;
}

/** Applies or removes MGF1's mask (appendix B.2.1), and clears the bit that the modulus lacks. */
function masked(hash: Hash, seed: Buffer, block: Buffer): Buffer {
  const mask = Buffer.alloc(block.length);
  const counter = Buffer.alloc(4);
  for (let at = 0; at < mask.length; at += hash.bytes) {
    counter.writeUInt32BE(at / hash.bytes);
    createHash(hash.name).update(seed).update(counter).digest().copy(mask, at);
  }
  return Buffer.from(block.map((byte, at) => (byte ^ mask.readUInt8(at)) & (at ? 0xff : 0x7f)));
}

/** Section 9.1.1, for a modulus of whole bytes. */
export function encodePss(hash: Hash, digest: Buffer, salt: Buffer, modulusBytes: number): Buffer {
  const seed = createHash(hash.name).update(Buffer.alloc(8)).update(digest).update(salt).digest();
  const zeros = Buffer.alloc(longestSalt(hash, modulusBytes) - salt.length);
  const block = Buffer.concat([zeros, Buffer.of(1), salt]);
  return Buffer.concat([masked(hash, seed, block), seed, Buffer.of(TRAILER)]);
}

/** Recovers the salt and encodes again, so every byte is checked. Any length unless one is given. */
export function matchesPss(
  hash: Hash,
  digest: Buffer,
  encoded: Buffer,
  saltLength: number | undefined,
): boolean {
  const seedAt = encoded.length - hash.bytes - 1;
  const block = masked(hash, encoded.subarray(seedAt, -1), encoded.subarray(0, seedAt));
  const separator = block.indexOf(1);
  if (separator < 0) return false;
  const salt = block.subarray(separator + 1);
  if (saltLength !== undefined && salt.length !== saltLength) return false;
  return encodePss(hash, digest, salt, encoded.length).equals(encoded);
}
