/**
 * Encrypts every stored value: a format byte, the keyring's term in four bytes, then the sealed
 * bytes. Header and storage key are associated data, so a value cannot be moved to another key.
 */
import { createSecretKey, type KeyObject, randomBytes } from 'node:crypto';
import { decrypt, encrypt, KEY_BYTES } from './aead.js';

export const KEYRING_KEY = 'core/keyring';

const FORMAT = 1;
const HEADER_BYTES = 5;
/** Stands for the root key, which encrypts the keyring and nothing else. */
const ROOT_TERM = 0;

export interface Term {
  readonly term: number;
  readonly installed: number;
}

interface Keyring {
  readonly format: number;
  readonly terms: readonly (Term & { readonly key: string })[];
}

/** What is stored cannot be read. The message names the key, which is never a secret. */
export class UnreadableError extends Error {}

export function fromLaterVersion(key: string): UnreadableError {
  return new UnreadableError(`the record ${key} was written by a later version of Keyturn`);
}

export class Barrier {
  private keyring: Keyring = { format: FORMAT, terms: [] };
  private readonly keys = new Map<number, KeyObject>();

  constructor(rootKey: Buffer) {
    this.keys.set(ROOT_TERM, createSecretKey(rootKey));
  }

  /** The term that encrypts new values. */
  get active(): Term {
    const newest = this.keyring.terms.at(-1);
    if (!newest) throw new Error('the keyring is not loaded');
    return { term: newest.term, installed: newest.installed };
  }

  load(storedKeyring: Buffer): void {
    const keyring = JSON.parse(this.open(KEYRING_KEY, storedKeyring).toString()) as Keyring;
    if (keyring.format !== FORMAT) throw fromLaterVersion(KEYRING_KEY);
    this.keyring = keyring;
    for (const { term, key } of keyring.terms) this.keys.set(term, createSecretKey(key, 'base64'));
  }

  /** The keyring with one more term, to store. Nothing uses the term until that is loaded. */
  rotated(now: number): Buffer {
    const { terms } = this.keyring;
    const key = randomBytes(KEY_BYTES).toString('base64');
    const next = {
      format: FORMAT,
      terms: [...terms, { term: terms.length + 1, installed: now, key }],
    };
    return this.seal(KEYRING_KEY, Buffer.from(JSON.stringify(next)), ROOT_TERM);
  }

  seal(key: string, plaintext: Buffer, term: number = this.active.term): Buffer {
    const header = Buffer.alloc(HEADER_BYTES, FORMAT);
    header.writeUInt32BE(term, 1);
    const sealed = encrypt(this.keyOf(term, key), plaintext, associated(header, key));
    return Buffer.concat([header, sealed]);
  }

  open(key: string, stored: Buffer): Buffer {
    const header = stored.subarray(0, HEADER_BYTES);
    if ((header[0] ?? 0) > FORMAT) throw fromLaterVersion(key);
    if (header.length < HEADER_BYTES) throw damaged(key);
    const secret = this.keyOf(header.readUInt32BE(1), key);
    const plaintext = decrypt(secret, stored.subarray(HEADER_BYTES), associated(header, key));
    if (!plaintext) throw damaged(key);
    return plaintext;
  }

  private keyOf(term: number, key: string): KeyObject {
    const secret = this.keys.get(term);
    if (!secret) throw damaged(key);
    return secret;
  }
}

function associated(header: Buffer, key: string): Buffer {
  return Buffer.concat([header, Buffer.from(key)]);
}

function damaged(key: string): UnreadableError {
  return new UnreadableError(`the record ${key} is damaged, or was changed outside Keyturn`);
}
