/** Vault Agent's functions on strings and lists. The value that is piped in comes last. */
import { createHash } from 'node:crypto';
import { bufferOf, charactersOf, mapCharacters, REPLACEMENT } from '../bytes.js';
import { checkSize, fail } from '../limits.js';
import { joinWithin } from '../printf.js';
import { fixed, type Func, type Functions, integer, list, text, whole } from '../signature.js';
import { wrongType } from '../signature.js';
import { type List, stringOf, type Value } from '../values.js';

/** Unicode's white space, in UTF-8. */
const SPACE =
  /^([\t-\r ]|\xc2[\x85\xa0]|\xe1\x9a\x80|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe2\x81\x9f|\xe3\x80\x80)$/;

export function trimSpace(bytes: string): string {
  const chars = charactersOf(bytes);
  const isKept = (char: string): boolean => !SPACE.test(char);
  return chars.slice(chars.findIndex(isKept), chars.findLastIndex(isKept) + 1).join('');
}

export function split(separator: string, bytes: string): string[] {
  return separator === '' ? charactersOf(bytes) : bytes.split(separator);
}

export function replaceAll(old: string, replacement: string, bytes: string): string {
  const parts = old === '' ? ['', ...charactersOf(bytes), ''] : bytes.split(old);
  return joinWithin(parts, replacement, (part) => part);
}

export function spaces(count: number): string {
  if (count < 0) fail('an indent cannot be negative');
  checkSize(count);
  return ' '.repeat(count);
}

/** Go maps one character to one: ß stays as it is. */
function changeCase(change: (char: string) => string): Func {
  return fixed([text], (bytes) =>
    mapCharacters(bytes, (char = REPLACEMENT) => {
      const changed = change(char);
      return changed.length === char.length ? changed : char;
    }),
  );
}

function holds(items: List, wanted: Value): boolean {
  return items.some((item) => (stringOf(item) ?? item) === (stringOf(wanted) ?? wanted));
}

export const STRINGS = {
  toUpper: changeCase((char) => char.toUpperCase()),
  toLower: changeCase((char) => char.toLowerCase()),
  trimSpace: fixed([text], trimSpace),
  trimPrefix: fixed([text, text], (prefix, bytes) =>
    bytes.startsWith(prefix) ? bytes.slice(prefix.length) : bytes,
  ),
  trimSuffix: fixed([text, text], (suffix, bytes) =>
    bytes.endsWith(suffix) ? bytes.slice(0, bytes.length - suffix.length) : bytes,
  ),
  replaceAll: fixed([text, text, text], replaceAll),
  split: fixed([text, text], (separator, bytes) => {
    const trimmed = trimSpace(bytes);
    return trimmed === '' ? [] : split(separator, trimmed);
  }),
  join: fixed([text, list], (separator, items) =>
    joinWithin(items, separator, (item) => stringOf(item) ?? wrongType('strings', item)),
  ),
  indent: fixed([integer, text], (count, bytes) => {
    const margin = spaces(count);
    return joinWithin(bytes.split('\n'), '\n', (line) => line && margin + line);
  }),
  contains: fixed([whole, list], (wanted, items) => holds(items, wanted)),
  in: fixed([whole, whole], (within, wanted, { budget }) =>
    typeof within === 'string'
      ? within.includes(text(wanted, budget))
      : holds(list(within, budget), wanted),
  ),
  sha256Hex: fixed([text], (bytes) => createHash('sha256').update(bufferOf(bytes)).digest('hex')),
} satisfies Functions;
