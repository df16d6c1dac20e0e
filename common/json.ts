/** JSON that gives values back as they were written, whatever the size of their numbers. */
import { randomUUID } from 'node:crypto';

/** A number that a double would change: 9007199254740993, 1.10, 1e400. */
export class ExactNumber {
  constructor(readonly text: string) {}

  toString(): string {
    return this.text;
  }
}

export type Json = null | boolean | number | string | ExactNumber | readonly Json[] | JsonObject;

/** An `undefined` member is left out when written. */
export interface JsonObject {
  readonly [key: string]: Json | undefined;
}

/** Its message never quotes the input, which may be a secret. */
export class JsonError extends Error {}

export const MAX_JSON_DEPTH = 300;

/** In values. */
const COST_OF_EXACT_NUMBER = 9;

const EXACT_DIGITS = 15;
const NUMBER = /-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y;

export function isJsonObject(value: unknown): value is JsonObject {
  return (
    typeof value === 'object' &&
    value !== null &&
    !Array.isArray(value) &&
    !(value instanceof ExactNumber)
  );
}

export function isJsonArray(value: unknown): value is readonly Json[] {
  return Array.isArray(value);
}

/** Reads a member by a name that came from outside, such as `constructor`. */
export function member<T>(object: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.hasOwn(object, name) ? object[name] : undefined;
}

/** A parsed value takes many times the room of its text, so input from outside needs `maxValues`. */
export function parseJson(text: string, maxDepth = MAX_JSON_DEPTH, maxValues = Infinity): Json {
  const inexact = scan(text, maxDepth, maxValues);
  if (inexact.length === 0) return parseNatively(text);

  // In valid text each span is a whole value. Nobody can guess the marker.
  parseNatively(text);
  const marker = randomUUID();
  let marked = '';
  let copied = 0;
  for (const [start, end] of inexact) {
    marked += `${text.slice(copied, start)}"${marker}${text.slice(start, end)}"`;
    copied = end;
  }
  return JSON.parse(marked + text.slice(copied), (_key, item: unknown) =>
    typeof item === 'string' && item.startsWith(marker)
      ? new ExactNumber(item.slice(marker.length))
      : item,
  ) as Json;
}

function parseNatively(text: string): Json {
  try {
    return JSON.parse(text) as Json;
  } catch (error) {
    const position = / in JSON at position (\d+)/.exec((error as Error).message)?.[1];
    throw new JsonError(position ? `invalid JSON at position ${position}` : 'invalid JSON');
  }
}

/** Checks nesting and size, and finds the numbers that would not survive a round trip. */
function scan(text: string, maxDepth: number, maxValues: number): [start: number, end: number][] {
  const inexact: [number, number][] = [];
  let depth = 0;
  let values = 0;
  for (let at = 0; at < text.length; at++) {
    if (values + COST_OF_EXACT_NUMBER * inexact.length > maxValues) {
      throw new JsonError(`JSON has more than ${maxValues} values`);
    }
    const char = text.charAt(at);
    if (char === '"') {
      at = closingQuote(text, at);
    } else if (char === ',') {
      values++;
    } else if (char === '{' || char === '[') {
      values++;
      if (++depth > maxDepth) throw new JsonError(`JSON is nested deeper than ${maxDepth} levels`);
    } else if (char === '}' || char === ']') {
      depth--;
    } else if (char === '-' || isDigit(text.charCodeAt(at))) {
      const end = shortIntegerEnd(text, at);
      if (end > at) {
        at = end - 1;
        continue;
      }
      NUMBER.lastIndex = at;
      const number = NUMBER.exec(text)?.[0] ?? char;
      if (String(Number(number)) !== number) inexact.push([at, at + number.length]);
      at += number.length - 1;
    }
  }
  return inexact;
}

function isDigit(code: number): boolean {
  return code >= 0x30 && code <= 0x39;
}

/** Most numbers are whole and short enough for a double. For any other, this gives `start`. */
function shortIntegerEnd(text: string, start: number): number {
  let end = start;
  while (isDigit(text.charCodeAt(end))) end++;
  const next = text.charAt(end);
  return end - start > EXACT_DIGITS || next === '.' || next === 'e' || next === 'E' ? start : end;
}

function closingQuote(text: string, opening: number): number {
  for (let at = text.indexOf('"', opening + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return text.length;
}

/** Takes any plain data. With `indent`, lays it out as `JSON.stringify` does. */
export function stringifyJson(value: unknown, indent = 0): string {
  if (!holdsExactNumber(value)) return JSON.stringify(value, undefined, indent);
  const marker = randomUUID();
  const marked = JSON.stringify(
    value,
    (_key, item: unknown) => (item instanceof ExactNumber ? marker + item.text : item),
    indent,
  );
  return marked.replace(new RegExp(`"${marker}([^"]+)"`, 'g'), '$1');
}

/** No more than the length of the value's JSON, and found without making a copy of any text. */
export function leastJsonLength(value: unknown): number {
  if (typeof value === 'string') return value.length;
  if (typeof value !== 'object' || value === null) return 0;
  if (value instanceof ExactNumber) return value.text.length;
  let length = 0;
  if (Array.isArray(value)) {
    for (const item of value) length += leastJsonLength(item);
    return length;
  }
  const members = value as Readonly<Record<string, unknown>>;
  for (const name in members) {
    if (members[name] !== undefined) length += name.length + leastJsonLength(members[name]);
  }
  return length;
}

function holdsExactNumber(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  if (value instanceof ExactNumber) return true;
  if (Array.isArray(value)) return value.some(holdsExactNumber);
  const members = value as Readonly<Record<string, unknown>>;
  for (const name in members) if (holdsExactNumber(members[name])) return true;
  return false;
}
