/** Base64 as strict as Vault's, and the `vault:v<N>:` form of what a key produces. */
import { badRequest } from '../../backend/errors.js';

const PREFIX = 'vault:v';

/**
 * Node's decoder skips what it does not know, so unchecked input would be encrypted as other bytes
 * than the caller meant. `describe` words the refusal.
 */
export function decodeBase64(text: string, describe = (fault: string): string => fault): Buffer {
  const bytes = Buffer.from(text, 'base64');
  const offset = bytes.toString('base64') === text ? undefined : firstFault(text);
  if (offset === undefined) return bytes;
  throw badRequest(describe(`illegal base64 data at input byte ${offset}`));
}

/** Line breaks are allowed anywhere, and padding is required. */
function firstFault(text: string): number | undefined {
  const stop = text.search(/[^A-Za-z0-9+/\r\n]/);
  const digits = (stop < 0 ? text : text.slice(0, stop)).replace(/[\r\n]/g, '').length % 4;
  if (stop < 0) return digits === 0 ? undefined : text.length - digits;
  if (digits < 2 || text[stop] !== '=') return stop;
  const padding = /=[\r\n]*/y;
  let at = stop;
  for (let missing = 4 - digits; missing > 0; missing--) {
    padding.lastIndex = at;
    if (!padding.test(text)) return at === text.length ? at : at - 1;
    at = padding.lastIndex;
  }
  return at === text.length ? undefined : at;
}

export function decodeInput(text: string): Buffer {
  return decodeBase64(text, (fault) => `unable to decode input as base64: ${fault}`);
}

export function decodeContext(text: string): Buffer {
  return decodeBase64(text, () => 'failed to base64-decode context');
}

export function versioned(version: number, body: string): string {
  return `${PREFIX}${version}:${body}`;
}

export interface Versioned {
  readonly version: number;
  readonly body: string;
}

export function parseVersioned(text: string, what: 'ciphertext' | 'signature' | 'HMAC'): Versioned {
  if (!text.startsWith(PREFIX)) {
    throw badRequest(`invalid ${what}${what === 'HMAC' ? ' to verify' : ''}: no prefix`);
  }
  const colon = text.indexOf(':', PREFIX.length);
  if (colon < 0) throw badRequest(`invalid ${what}: wrong number of fields`);
  const digits = text.slice(PREFIX.length, colon);
  if (!/^[+-]?\d{1,18}$/.test(digits)) {
    throw badRequest(`invalid ${what}: version number could not be decoded`);
  }
  return { version: Number(digits), body: text.slice(colon + 1) };
}
