/** A way to open the root key with no person present. */
import { createSecretKey } from 'node:crypto';
import { ApiError } from '../../../../common/api/error.js';
import { UsageError } from '../../../../common/errors.js';
import type { Logger } from '../../../../common/logger.js';
import { decrypt, encrypt, KEY_BYTES } from '../../storage/aead.js';

export interface AutoSeal {
  /** Stored, and shown by `sys/seal-status`. */
  readonly type: string;
  wrap(rootKey: Buffer): Promise<Buffer>;
  /** Undefined when another key wrapped it. */
  unwrap(wrapped: Buffer): Promise<Buffer | undefined>;
  /** Whether the key that made `fresh` has been rotated since it made `stored`. */
  isNewer?(fresh: Buffer, stored: Buffer): boolean;
  /** Keeps the seal usable until the signal aborts. Never rejects. */
  maintain?(logger: Logger, signal: AbortSignal): Promise<void>;
}

/** The seal's key is held elsewhere, and cannot be used just now. */
export class SealUnavailableError extends ApiError {
  constructor(message: string) {
    super(503, message);
  }
}

/** In base64. A seal that can wrap but not unwrap would lock the store for good. */
export async function wrapRootKey(seal: AutoSeal, rootKey: Buffer): Promise<string> {
  const wrapped = await seal.wrap(rootKey);
  if (!(await seal.unwrap(wrapped))?.equals(rootKey)) {
    throw new SealUnavailableError(`the ${seal.type} seal does not decrypt what it encrypted`);
  }
  return wrapped.toString('base64');
}

/** The store was initialised with another seal, so trying again cannot help. */
export class WrongSealError extends UsageError {}

export const KEY_SEAL = 'static';
const PURPOSE = Buffer.from('keyturn auto seal');

export function keySeal(key: Buffer): AutoSeal {
  if (key.length !== KEY_BYTES) {
    throw new UsageError(`the seal key must have ${KEY_BYTES} bytes, and has ${key.length}`);
  }
  const secret = createSecretKey(key);
  return {
    type: KEY_SEAL,
    wrap: (rootKey) => Promise.resolve(encrypt(secret, rootKey, PURPOSE)),
    unwrap: (wrapped) => Promise.resolve(decrypt(secret, wrapped, PURPOSE)),
  };
}

/** Reads the contents of a key file: the bytes themselves, or hex or base64 on one line. */
export function parseSealKey(file: Buffer): Buffer {
  // Windows PowerShell saves a command's output as UTF-16, with a mark.
  const isUtf16 = file.length > KEY_BYTES && file.readUInt16LE() === 0xfeff;
  const text = file.toString(isUtf16 ? 'utf16le' : 'utf8').trim();
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  if (/^[\w+/-]{43}=?$/.test(text)) return Buffer.from(text, 'base64');
  // Text of that length is a password, or the hex of a shorter key. Random bytes are never all text.
  if (file.length === KEY_BYTES && !/^[ -~]*$/.test(text)) return file;
  throw new UsageError(
    `a seal key is ${KEY_BYTES} random bytes, raw, hex or base64. Make one: openssl rand -hex 32`,
  );
}
