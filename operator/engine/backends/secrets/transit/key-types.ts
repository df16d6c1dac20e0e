/** The kinds of key, and what each can do. */
import { member } from '../../../../../common/json.js';

interface Named {
  /** The number that stands for this type in Vault's backups. */
  readonly backupCode: number;
}

export interface AeadType extends Named {
  readonly family: 'aead';
  readonly cipher: 'aes-128-gcm' | 'aes-256-gcm' | 'chacha20-poly1305';
  readonly bytes: number;
}

export interface EcdsaType extends Named {
  readonly family: 'ecdsa';
  readonly curve: 'P-256' | 'P-384' | 'P-521';
  /** Of one coordinate. */
  readonly bytes: number;
}

export interface RsaType extends Named {
  readonly family: 'rsa';
  /** Of the modulus. */
  readonly bytes: number;
}

export type KeyType =
  AeadType | EcdsaType | RsaType | (Named & { readonly family: 'ed25519' | 'hmac' });

export const KEY_TYPES = {
  'aes128-gcm96': { family: 'aead', cipher: 'aes-128-gcm', bytes: 16, backupCode: 8 },
  'aes256-gcm96': { family: 'aead', cipher: 'aes-256-gcm', bytes: 32, backupCode: 0 },
  'chacha20-poly1305': { family: 'aead', cipher: 'chacha20-poly1305', bytes: 32, backupCode: 5 },
  ed25519: { family: 'ed25519', backupCode: 2 },
  'ecdsa-p256': { family: 'ecdsa', curve: 'P-256', bytes: 32, backupCode: 1 },
  'ecdsa-p384': { family: 'ecdsa', curve: 'P-384', bytes: 48, backupCode: 6 },
  'ecdsa-p521': { family: 'ecdsa', curve: 'P-521', bytes: 66, backupCode: 7 },
  'rsa-2048': { family: 'rsa', bytes: 256, backupCode: 3 },
  'rsa-3072': { family: 'rsa', bytes: 384, backupCode: 9 },
  'rsa-4096': { family: 'rsa', bytes: 512, backupCode: 4 },
  hmac: { family: 'hmac', backupCode: 10 },
} as const satisfies Record<string, KeyType>;

export type KeyTypeName = keyof typeof KEY_TYPES;

export const DEFAULT_KEY_TYPE = 'aes256-gcm96';

/** Bytes. The least is also the size of the HMAC key that every other type carries. */
export const MIN_HMAC_KEY = 32;
export const MAX_HMAC_KEY = 512;

export function isKeyTypeName(name: string): name is KeyTypeName {
  return member(KEY_TYPES, name) !== undefined;
}

export function canEncrypt(name: KeyTypeName): boolean {
  return ['aead', 'rsa'].includes(KEY_TYPES[name].family);
}

/** These are also the types that have a public key. */
export function canSign(name: KeyTypeName): boolean {
  return ['ed25519', 'ecdsa', 'rsa'].includes(KEY_TYPES[name].family);
}

export function canDerive(name: KeyTypeName): boolean {
  return ['aead', 'ed25519'].includes(KEY_TYPES[name].family);
}
