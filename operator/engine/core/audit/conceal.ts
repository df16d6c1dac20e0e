/**
 * Writes any value as JSON text, with its strings concealed. The text is the copy: the value is
 * only read, so it reaches the client as it was, and no shape of it can make auditing fail.
 */
import { createHmac, type KeyObject } from 'node:crypto';
import { ExactNumber } from '../../../../common/json.js';

export type Conceal = (text: string) => string;

export function hmacOf(key: KeyObject | Buffer, text: string): string {
  return `hmac-sha256:${createHmac('sha256', key).update(text).digest('hex')}`;
}

const TIMESTAMP =
  /^\d{4}-(0[1-9]|1[0-2])-(0[1-9]|[12]\d|3[01])T([01]\d|2[0-3])(:[0-5]\d){2}(\.\d{1,9})?(Z|[+-]\d\d:\d\d)$/;

/** Deeper than any request may be, and well inside the stack. */
const MAX_DEPTH = 500;
const UNREADABLE = '"[unreadable]"';

const OMITTED = '"[omitted]"';

/**
 * A string that belongs to a member named in `plain`, alone or in a list, stays as it is. What
 * does not fit in about `room` characters is left out, since a short string grows 25 times.
 */
export function concealedJson(
  root: unknown,
  conceal: Conceal,
  plain: readonly string[] = [],
  room = Infinity,
): string {
  const ancestors: object[] = [];

  const fits = (text: string): boolean => (room -= text.length + 4) >= 0;

  const write = (value: unknown, isPlain: boolean): string => {
    if (typeof value === 'string') {
      const shown = isPlain || TIMESTAMP.test(value) ? value : conceal(value);
      return fits(shown) ? JSON.stringify(shown) : OMITTED;
    }
    if (typeof value === 'number' || typeof value === 'boolean') return JSON.stringify(value);
    if (typeof value === 'bigint') return value.toString();
    if (typeof value !== 'object' || value === null) return 'null';
    if (ancestors.length >= MAX_DEPTH || ancestors.includes(value)) return UNREADABLE;
    ancestors.push(value);
    try {
      return writeObject(value, isPlain);
    } catch {
      // A getter, a proxy or a toJSON threw.
      return UNREADABLE;
    } finally {
      ancestors.pop();
    }
  };

  const writeObject = (value: object, isPlain: boolean): string => {
    if (value instanceof ExactNumber) return fits(value.text) ? value.text : OMITTED;
    if (Array.isArray(value) || value instanceof Set) {
      const items: string[] = [];
      for (const item of value) {
        if (!fits('')) return `[${[...items, OMITTED].join(',')}]`;
        items.push(write(item, isPlain));
      }
      return `[${items.join(',')}]`;
    }
    // Written as numbers or as characters, these would pass unconcealed.
    if (ArrayBuffer.isView(value)) {
      const bytes = Buffer.from(value.buffer, value.byteOffset, value.byteLength);
      return write(bytes.toString('base64'), isPlain);
    }
    if (value instanceof String) return write(value.valueOf(), isPlain);
    if (value instanceof Date) return JSON.stringify(value);
    if ('toJSON' in value && typeof value.toJSON === 'function') {
      return write((value.toJSON as () => unknown)(), isPlain);
    }
    const members: Iterable<[unknown, unknown]> =
      value instanceof Map ? value : Object.entries(value);
    let text = '';
    for (const [key, item] of members) {
      if (item === undefined) continue;
      const name = typeof key === 'object' ? '[object]' : (key as string | number).toString();
      if (!fits(name)) return `{${text}${text && ','}${OMITTED}:null}`;
      text += `${text && ','}${JSON.stringify(name)}:${write(item, plain.includes(name))}`;
    }
    return `{${text}}`;
  };

  return write(root, false);
}
