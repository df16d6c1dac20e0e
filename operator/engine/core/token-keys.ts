/** The values of tokens and accessors, and the keys that keep them out of storage. */
import { createHmac, randomBytes, randomInt } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Namespace } from '../sdk/context.js';
import { defineTable, derivedFrom, type Storage } from '../storage/table.js';
import { ROOT_NAMESPACE } from './namespaces.js';
import type { TokenAddress } from './token.js';

/** Each is 32 bytes, in base64. */
export interface TokenKeys {
  readonly naming: string;
  readonly batch: string;
}

const keyTable = defineTable<TokenKeys>({ prefix: 'token-keys/', format: 1 });
const CURRENT = 'current';

const newKey = (): string => randomBytes(32).toString('base64');

export function createTokenKeys(root: Storage): void {
  root.put(keyTable, CURRENT, { naming: newKey(), batch: newKey() });
}

/** Ends every batch token. Whoever knows the old key could make one with any policy. */
export async function replaceBatchKey(root: Storage): Promise<void> {
  root.put(keyTable, CURRENT, { ...(await tokenKeys(root)), batch: newKey() });
}

export async function tokenKeys(root: Storage): Promise<TokenKeys> {
  const keys = await root.get(keyTable, CURRENT);
  if (!keys) throw new Error('the store has no token keys');
  return keys;
}

export const SERVICE_PREFIX = 'hvs.';
const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789';
/** 142 bits. */
export const RANDOM_LENGTH = 24;
const NAMESPACED = new RegExp(`^(?:hvs\\.)?[A-Za-z\\d]{${RANDOM_LENGTH}}\\.([\\w-]{1,64})$`);

export function randomText(length: number): string {
  return Array.from({ length }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');
}

/** Ends in the id of its namespace, which is where its record is looked for. */
export function newAccessor(namespace: Namespace): string {
  return randomText(RANDOM_LENGTH) + (namespace.id === ROOT_NAMESPACE.id ? '' : `.${namespace.id}`);
}

export function newServiceToken(namespace: Namespace): string {
  return SERVICE_PREFIX + newAccessor(namespace);
}

/** Bounded by the length of the values too, since callers choose them. */
export function tokenMemo<T extends object>(): LRUCache<string, T> {
  return new LRUCache({
    max: 4096,
    maxSize: 2 ** 20,
    sizeCalculation: (_known, value) => value.length + 1,
  });
}

/** A part of a longer text, such as a request's body, would keep all of that text in memory. */
export function detached(value: string): string {
  return Buffer.from(value).toString();
}

const addresses = derivedFrom((_keys: TokenKeys) => tokenMemo<TokenAddress>());

/** Where the record of a token or an accessor would be. Names are in the clear, hence the HMAC. */
export function addressOf(keys: TokenKeys, value: string): TokenAddress {
  const known = addresses(keys);
  let address = known.get(value);
  if (!address) {
    const own = detached(value);
    const hmac = createHmac('sha256', Buffer.from(keys.naming, 'base64')).update(own);
    address = {
      namespaceId: NAMESPACED.exec(own)?.[1] ?? ROOT_NAMESPACE.id,
      name: hmac.digest('base64url'),
    };
    known.set(own, address);
  }
  return address;
}
