/**
 * Passes a new root key to running replicas, in a way that no stored key can open. Each has an
 * X25519 key that never leaves its memory. A parcel is made as age makes one for a recipient: a
 * fresh X25519 key, HKDF-SHA-256 salted with both public keys, and an AEAD.
 */
import {
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  hkdfSync,
  type KeyObject,
} from 'node:crypto';
import { decrypt, encrypt, KEY_BYTES } from './aead.js';

export interface Parcel {
  /** Public keys, in base64url. */
  readonly to: string;
  readonly from: string;
  readonly contents: string;
}

const PURPOSE = Buffer.from('keyturn handover');

export class Recipient {
  readonly address: string;
  private readonly privateKey: KeyObject;

  constructor() {
    const { publicKey, privateKey } = generateKeyPairSync('x25519');
    this.address = publicKey.export({ type: 'spki', format: 'der' }).toString('base64url');
    this.privateKey = privateKey;
  }

  static send(secret: Buffer, to: string): Parcel {
    const sender = new Recipient();
    const route = { from: sender.address, to };
    const contents = encrypt(sender.keyWith(to, route), secret, PURPOSE).toString('base64');
    return { ...route, contents };
  }

  /** Undefined when none of them is for this recipient. */
  receive(parcels: readonly Parcel[]): Buffer | undefined {
    const parcel = parcels.find(({ to }) => to === this.address);
    if (!parcel) return undefined;
    const key = this.keyWith(parcel.from, parcel);
    return decrypt(key, Buffer.from(parcel.contents, 'base64'), PURPOSE);
  }

  private keyWith(peer: string, { from, to }: Omit<Parcel, 'contents'>): Buffer {
    const key = Buffer.from(peer, 'base64url');
    const publicKey = createPublicKey({ key, type: 'spki', format: 'der' });
    const shared = diffieHellman({ privateKey: this.privateKey, publicKey });
    return Buffer.from(hkdfSync('sha256', shared, from + to, PURPOSE, KEY_BYTES));
  }
}
