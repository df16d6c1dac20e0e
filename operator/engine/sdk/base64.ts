/** Base64 as strict as Vault's. */
import { badRequest } from './errors.js';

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
