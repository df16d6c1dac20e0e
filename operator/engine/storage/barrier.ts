/**
 * Encrypts every stored value: a format byte, the keyring's term in four bytes, then the sealed
 * bytes. Header and storage key are associated data, so a value cannot be moved to another key.
 */
import { type CipherKey, createSecretKey, type KeyObject, randomBytes } from 'node:crypto';
import { decrypt, encrypt, KEY_BYTES } from './aead.js';
import { type Parcel, Recipient } from './handover.js';

export const KEYRING_KEY = 'core/keyring';
/** Written just before the keyring, in a commit that replaces the root key. */
export const HANDOVER_KEY = 'core/handover';

const FORMAT = 1;
const HEADER_BYTES = 5;
/** Stands for the root key, which encrypts no record. */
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
  /** Values that this process has encrypted with the active term, and not yet reported. */
  encryptions = 0;
  readonly recipient = new Recipient();
  private keyring: Keyring = { format: FORMAT, terms: [] };
  private readonly keys = new Map<number, KeyObject>();

  constructor(private root: Buffer) {}

  get rootKey(): Buffer {
    return this.root;
  }

  /** The term that encrypts new values. */
  get active(): Term {
    const newest = this.keyring.terms.at(-1);
    if (!newest) throw new Error('the keyring is not loaded');
    return { term: newest.term, installed: newest.installed };
  }

  load(storedKeyring: Buffer): void {
    const text = openWith(this.root, KEYRING_KEY, storedKeyring).toString();
    const keyring = JSON.parse(text) as Keyring;
    if (keyring.format !== FORMAT) throw fromLaterVersion(KEYRING_KEY);
    if (keyring.terms.length !== this.keyring.terms.length) this.encryptions = 0;
    this.keyring = keyring;
    for (const { term, key } of keyring.terms) this.keys.set(term, createSecretKey(key, 'base64'));
  }

  /** The keyring with one more term, to store. Nothing uses the term until that is loaded. */
  rotated(now: number, rootKey: Buffer = this.root): Buffer {
    const { terms } = this.keyring;
    const key = randomBytes(KEY_BYTES).toString('base64');
    const next = {
      format: FORMAT,
      terms: [...terms, { term: terms.length + 1, installed: now, key }],
    };
    return sealWith(rootKey, ROOT_TERM, KEYRING_KEY, Buffer.from(JSON.stringify(next)));
  }

  /** The value for HANDOVER_KEY. It is under the outgoing root key, so no stranger can make one. */
  handOver(parcels: readonly Parcel[]): Buffer {
    return sealWith(this.root, ROOT_TERM, HANDOVER_KEY, Buffer.from(JSON.stringify(parcels)));
  }

  /** Adopts the root key that a handover holds for this process, if it holds one. */
  takeOver(storedHandover: Buffer): void {
    const text = tryOpen(this.root, HANDOVER_KEY, storedHandover)?.toString();
    if (text) this.root = this.recipient.receive(JSON.parse(text) as Parcel[]) ?? this.root;
  }

  seal(key: string, plaintext: Buffer): Buffer {
    const { term } = this.active;
    this.encryptions++;
    return sealWith(this.keyOf(term, key), term, key, plaintext);
  }

  open(key: string, stored: Buffer): Buffer {
    if ((stored[0] ?? 0) > FORMAT) throw fromLaterVersion(key);
    if (stored.length < HEADER_BYTES) throw damaged(key);
    return openWith(this.keyOf(stored.readUInt32BE(1), key), key, stored);
  }

  private keyOf(term: number, key: string): KeyObject {
    const secret = this.keys.get(term);
    if (!secret) throw damaged(key);
    return secret;
  }
}

function sealWith(secret: CipherKey, term: number, key: string, plaintext: Buffer): Buffer {
  const header = Buffer.alloc(HEADER_BYTES, FORMAT);
  header.writeUInt32BE(term, 1);
  return Buffer.concat([header, encrypt(secret, plaintext, associated(header, key))]);
}

function tryOpen(secret: CipherKey, key: string, stored: Buffer): Buffer | undefined {
  if ((stored[0] ?? 0) > FORMAT) throw fromLaterVersion(key);
  const header = stored.subarray(0, HEADER_BYTES);
  return decrypt(secret, stored.subarray(HEADER_BYTES), associated(header, key));
}

function openWith(secret: CipherKey, key: string, stored: Buffer): Buffer {
  const plaintext = tryOpen(secret, key, stored);
  if (!plaintext) throw damaged(key);
  return plaintext;
}

function associated(header: Buffer, key: string): Buffer {
  return Buffer.concat([header, Buffer.from(key)]);
}

export function damaged(key: string): UnreadableError {
  return new UnreadableError(`the record ${key} is damaged, or was changed outside Keyturn`);
}
