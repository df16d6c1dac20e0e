/** Go's values, as far as a template can tell them apart. */
import { ExactNumber, isJsonArray, isJsonObject, type Json } from '../json.js';
import { toBytes } from './bytes.js';
import { checkDepth, checkSize, fail } from './limits.js';

/**
 * A bigint is an `int`, a number a `float64`, and a string holds bytes. An ExactNumber is a
 * `json.Number`, as each number in a secret is: it prints as written, and compares as a string.
 */
export type Value =
  null | boolean | bigint | number | string | ExactNumber | List | Dictionary | Struct;
export type List = readonly Value[];
export type Dictionary = ReadonlyMap<string, Value>;

export class Struct {
  constructor(
    readonly type: string,
    readonly fields: Dictionary,
  ) {}
}

/** What a key that is not there gives. It may be tested. Any other use fails the render. */
export class Missing {
  constructor(readonly problem: string) {}
}

export type Result = Value | Missing;

/** The dot where nothing has set it. */
export const NO_DATA = new Missing('there is no data here; put it inside {{ with secret "..." }}');

export function present(result: Result): Value {
  return result instanceof Missing ? fail(result.problem) : result;
}

export function isList(value: Result): value is List {
  return Array.isArray(value);
}

export function isDictionary(value: Result): value is Dictionary {
  return value instanceof Map;
}

/** Undefined for a value that Go does not treat as a string. */
export function stringOf(value: Result): string | undefined {
  if (value instanceof ExactNumber) return value.text;
  return typeof value === 'string' ? value : undefined;
}

export function lengthOf(value: Result): number | undefined {
  if (isDictionary(value)) return value.size;
  return isList(value) ? value.length : stringOf(value)?.length;
}

export function isTrue(value: Result): boolean {
  return !(value instanceof Missing) && Boolean(lengthOf(value) ?? value);
}

export function sortedEntries(dictionary: Dictionary): [string, Value][] {
  return [...dictionary].sort(([a], [b]) => (a < b ? -1 : 1));
}

export function typeOf(value: Value): string {
  if (value === null) return '<nil>';
  if (value instanceof ExactNumber) return 'json.Number';
  if (value instanceof Struct) return value.type;
  if (isList(value)) return '[]interface {}';
  if (isDictionary(value)) return 'map[string]interface {}';
  if (typeof value === 'bigint') return 'int';
  if (typeof value === 'number') return 'float64';
  return typeof value === 'boolean' ? 'bool' : 'string';
}

const WEIGHT_OF_AN_ITEM = 16;

/** Roughly the bytes that it takes to print. Values can share parts, or hold themselves. */
export function weigh(value: Value, depth = 0): number {
  checkDepth(depth);
  const inner = value instanceof Struct ? value.fields : value;
  if (!isList(inner) && !isDictionary(inner)) return stringOf(inner)?.length ?? 0;
  let weight = 0;
  for (const [key, item] of inner.entries()) {
    weight += WEIGHT_OF_AN_ITEM + 2 * depth + String(key).length + weigh(item, depth + 1);
    checkSize(weight);
  }
  return weight;
}

export function fromJson(
  json: Json | undefined,
  number: (text: string) => Value = (text) => new ExactNumber(text),
): Value {
  if (typeof json === 'string') return toBytes(json);
  if (typeof json === 'number' || json instanceof ExactNumber) return number(String(json));
  if (isJsonArray(json)) return json.map((item) => fromJson(item, number));
  if (!isJsonObject(json)) return json ?? null;
  return new Map(Object.entries(json).map(([key, item]) => [toBytes(key), fromJson(item, number)]));
}
