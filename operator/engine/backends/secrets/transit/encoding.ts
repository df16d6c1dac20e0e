/** Contexts, and the `vault:v<N>:` form of what a key produces. */
import { decodeBase64 } from '../../../sdk/base64.js';
import { badRequest } from '../../../sdk/errors.js';

const PREFIX = 'vault:v';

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
