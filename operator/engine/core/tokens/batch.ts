/** A batch token is its own record, encrypted, so making one writes nothing. */
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { derivedFrom } from '../../storage/table.js';
import type { Token } from '../token.js';
import { detached, type TokenKeys, tokenMemo } from '../token-keys.js';

export const BATCH_PREFIX = 'hvb.';

// The bytes are: format, salt, ciphertext, tag.
const FORMAT = 1;
const HEADER_BYTES = 1 + 24;
const TAG_BYTES = 16;

/** Each token has its own key and nonce, so there is no limit on how many one key can make. */
function keyAndNonce(keys: TokenKeys, header: Buffer): [key: Buffer, nonce: Buffer] {
  const secret = Buffer.from(keys.batch, 'base64');
  const bytes = Buffer.from(hkdfSync('sha256', secret, header, 'keyturn batch token', 32 + 12));
  return [bytes.subarray(0, 32), bytes.subarray(32)];
}

export function sealBatchToken(keys: TokenKeys, token: Token): string {
  const header = Buffer.concat([Buffer.of(FORMAT), randomBytes(HEADER_BYTES - 1)]);
  const cipher = createCipheriv('aes-256-gcm', ...keyAndNonce(keys, header));
  const parts = [header, cipher.update(JSON.stringify(token)), cipher.final(), cipher.getAuthTag()];
  return BATCH_PREFIX + Buffer.concat(parts).toString('base64url');
}

const opened = derivedFrom((_keys: TokenKeys) => tokenMemo<Token>());

/** Undefined unless this store sealed exactly this text. */
export function openBatchToken(keys: TokenKeys, value: string): Token | undefined {
  const known = opened(keys).get(value);
  if (known) return known;
  const encoded = value.slice(BATCH_PREFIX.length);
  const bytes = Buffer.from(encoded, 'base64url');
  if (bytes[0] !== FORMAT || bytes.length < HEADER_BYTES + TAG_BYTES) return undefined;
  if (bytes.toString('base64url') !== encoded) return undefined;

  const header = bytes.subarray(0, HEADER_BYTES);
  const decipher = createDecipheriv('aes-256-gcm', ...keyAndNonce(keys, header));
  decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
  const text = decipher.update(bytes.subarray(HEADER_BYTES, -TAG_BYTES));
  try {
    decipher.final();
  } catch {
    return undefined;
  }
  const token = JSON.parse(text.toString()) as Token;
  opened(keys).set(detached(value), token);
  return token;
}
