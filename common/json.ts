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

/** The text may be valid, but has too many values or keys. */
export class JsonSizeError extends JsonError {}

export const MAX_JSON_DEPTH = 300;

export interface JsonLimits {
  readonly depth: number;
  readonly values: number;
  /** Of all objects together. */
  readonly keys: number;
}

/**
 * For text from outside. A parsed value takes many times the room of its text, and a key ten times
 * as long to parse and to walk as a value. No secret has room for this many keys.
 */
export const INPUT_LIMITS: JsonLimits = { depth: MAX_JSON_DEPTH, values: 1_000_000, keys: 150_000 };

/** What it would cost to parse a text. */
export interface MeasuredJson {
  readonly values: number;
  readonly keys: number;
  /** The most keys of any one object. */
  readonly widest: number;
  readonly parse: () => Json;
}

type Span = [start: number, end: number];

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

/** Input from outside goes through `parseInput` instead. */
export function parseJson(text: string, depth = MAX_JSON_DEPTH, values = Infinity): Json {
  return measureJson(text, { depth, values, keys: Infinity }).parse();
}

export function parseInput(text: string): Json {
  return measureJson(text, INPUT_LIMITS).parse();
}

function parseExactly(text: string, inexact: readonly Span[]): Json {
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
  return unmarked(JSON.parse(marked + text.slice(copied)), marker) as Json;
}

/** Changes the value in place. A reviver would take ten times as long. */
function unmarked(value: unknown, marker: string): unknown {
  if (typeof value === 'string') {
    return value.startsWith(marker) ? new ExactNumber(value.slice(marker.length)) : value;
  }
  if (Array.isArray(value)) {
    for (let at = 0; at < value.length; at++) value[at] = unmarked(value[at], marker);
  } else if (typeof value === 'object' && value !== null) {
    // Each name is the object's own, so even `__proto__` is set as a plain member.
    const members = value as Record<string, unknown>;
    for (const name of Object.keys(members)) members[name] = unmarked(members[name], marker);
  }
  return value;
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
export function measureJson(text: string, limits: JsonLimits): MeasuredJson {
  const inexact: Span[] = [];
  /** The keys so far of each list or object that encloses the current one. */
  const outer: number[] = [];
  let own = 0;
  let widest = 0;
  let keys = 0;
  let values = 0;
  for (let at = 0; at < text.length; at++) {
    if (values > limits.values) {
      throw new JsonSizeError(`JSON has more than ${limits.values} values`);
    }
    const char = text.charAt(at);
    if (char === '"') {
      at = closingQuote(text, at);
    } else if (char === ':') {
      if (++keys > limits.keys) throw new JsonSizeError(`JSON has more than ${limits.keys} keys`);
      if (++own > widest) widest = own;
    } else if (char === ',') {
      values++;
    } else if (char === '{' || char === '[') {
      values++;
      if (outer.push(own) > limits.depth) {
        throw new JsonError(`JSON is nested deeper than ${limits.depth} levels`);
      }
      own = 0;
    } else if (char === '}' || char === ']') {
      own = outer.pop() ?? 0;
    } else if (char === '-' || isDigit(text.charCodeAt(at))) {
      const end = shortIntegerEnd(text, at);
      if (end > at) {
        at = end - 1;
        continue;
      }
      NUMBER.lastIndex = at;
      const number = NUMBER.exec(text)?.[0] ?? char;
      if (String(Number(number)) !== number) {
        inexact.push([at, at + number.length]);
        values += COST_OF_EXACT_NUMBER;
      }
      at += number.length - 1;
    }
  }
  return { values, keys, widest, parse: () => parseExactly(text, inexact) };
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
