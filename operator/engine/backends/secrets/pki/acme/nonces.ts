/**
 * A nonce is a time, random bytes and their MAC, so giving one out stores nothing and any replica
 * can check it. Those that were spent are kept in a fixed number of buckets of a fixed size.
 */
import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { MINUTE } from '../../../../../../common/duration.js';
import { defineTable, type Storage } from '../../../../sdk/storage.js';
import { Problem } from './problem.js';

export const NONCE_LIFETIME = 15 * MINUTE;
export const BUCKET_SIZE = 64;
const TIME_BYTES = 6;
const BODY_BYTES = 18;
const MAC_BYTES = 18;

type Spent = readonly [issuedAt: number, id: string];

export interface Bucket {
  /** Nonces issued at or before this count as spent, so forgetting one never makes it good again. */
  readonly floor: number;
  readonly spent: readonly Spent[];
}

const buckets = defineTable<Bucket>({ prefix: 'acme/nonces/', format: 1 });

function macOf(key: string, body: Buffer): Buffer {
  const mac = createHmac('sha256', Buffer.from(key, 'base64')).update(body);
  return mac.digest().subarray(0, MAC_BYTES);
}

export function newNonce(key: string, now: number): string {
  const body = randomBytes(BODY_BYTES);
  body.writeUIntBE(Math.floor(now), 0, TIME_BYTES);
  return Buffer.concat([body, macOf(key, body)]).toString('base64url');
}

/** Undefined when the nonce is spent already. */
export function withSpent(bucket: Bucket, nonce: Spent, now: number): Bucket | undefined {
  const [issuedAt, id] = nonce;
  if (issuedAt <= bucket.floor || bucket.spent.some(([, other]) => other === id)) return undefined;
  const all = [...bucket.spent, nonce].sort(([a], [b]) => b - a);
  const kept = all.filter(([at], index) => index < BUCKET_SIZE && at > now - NONCE_LIFETIME);
  return { floor: Math.max(bucket.floor, all[kept.length]?.[0] ?? 0), spent: kept };
}

/** Throws unless the nonce is good. Gives the function that spends it. */
export async function checkNonce(
  { storage, now }: { readonly storage: Storage; readonly now: number },
  key: string,
  text: unknown,
): Promise<() => void> {
  const isWellFormed = typeof text === 'string' && /^[\w-]{48}$/.test(text);
  const bytes = Buffer.from(isWellFormed ? text : '', 'base64url');
  const body = bytes.subarray(0, BODY_BYTES);
  if (!isWellFormed || !timingSafeEqual(bytes.subarray(BODY_BYTES), macOf(key, body))) {
    throw new Problem('badNonce', 'the nonce is not one that this mount gave out');
  }
  const issuedAt = body.readUIntBE(0, TIME_BYTES);
  if (issuedAt <= now - NONCE_LIFETIME) throw new Problem('badNonce', 'the nonce has expired');

  const name = body.toString('hex', TIME_BYTES, TIME_BYTES + 1);
  const bucket = (await storage.get(buckets, name)) ?? { floor: 0, spent: [] };
  const next = withSpent(bucket, [issuedAt, body.toString('base64url', TIME_BYTES)], now);
  if (!next) throw new Problem('badNonce', 'the nonce was used before');
  return () => storage.put(buckets, name, next);
}
