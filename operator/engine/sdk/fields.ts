/** The kinds of field that a route can take, each as lenient about its input as Vault is. */
import { parseDuration } from '../../../common/duration.js';
import {
  ExactNumber,
  isJsonArray,
  isJsonObject,
  type Json,
  type JsonObject,
} from '../../../common/json.js';

// Converting makes copies, and those of the largest list or map in a body would fill the heap.
const MAX_ITEMS = 100_000;
const MAX_PAIRS = 10_000;

/** `Absent` is what a handler sees when the field was left out or null. */
export interface Field<T, Absent = T | undefined> {
  /** For the OpenAPI document. */
  readonly schema: JsonObject;
  readonly fallback: Absent;
  /** Throws when the value does not fit. The message never quotes the value. */
  readonly coerce: (value: Json) => T;
}

export type Fields = Readonly<Record<string, Field<unknown, unknown>>>;

export type Input<F extends Fields> = {
  readonly [Name in keyof F]: ReturnType<F[Name]['coerce']> | F[Name]['fallback'];
};

interface FieldMaker<T> {
  (description: string): Field<T, undefined>;
  (description: string, fallback: T): Field<T, T>;
}

function kind<T>(schema: JsonObject, coerce: (value: Json) => T): FieldMaker<T> {
  return ((description: string, fallback?: T) => ({
    schema: { ...schema, description },
    fallback,
    coerce,
  })) as FieldMaker<T>;
}

export function toText(value: Json): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'boolean') return value ? '1' : '0';
  if (typeof value === 'number' || value instanceof ExactNumber) return value.toString();
  throw new Error('expected a string');
}

export function toInteger(value: Json): number {
  const text = typeof value === 'object' && !(value instanceof ExactNumber) ? '?' : toText(value);
  if (!/^([+-]?\d+)?$/.test(text)) throw new Error('expected a whole number');
  if (!Number.isSafeInteger(Number(text))) throw new Error('the number is too large');
  return Number(text);
}

export function toBoolean(value: Json): boolean {
  if (typeof value === 'boolean') return value;
  if (typeof value === 'string' || typeof value === 'number') {
    if (/^(1|t|T|true|True|TRUE)$/.test(String(value))) return true;
    if (/^(|0|f|F|false|False|FALSE)$/.test(String(value))) return false;
  }
  throw new Error('expected true or false');
}

export function toSignedDuration(value: Json): number {
  if (typeof value === 'boolean') throw new Error('expected a duration');
  return value === '' ? 0 : parseDuration(toText(value));
}

export function toDuration(value: Json): number {
  const duration = toSignedDuration(value);
  if (duration < 0) throw new Error('cannot provide negative value');
  return duration;
}

function toList(value: Json): readonly Json[] {
  if (!isJsonArray(value)) return [value];
  if (value.length > MAX_ITEMS) throw new Error(`expected at most ${MAX_ITEMS} items`);
  return value;
}

function toCommaList(value: Json): readonly Json[] {
  if (typeof value !== 'string') return toList(value);
  const items = value === '' ? [] : value.split(',', MAX_ITEMS + 1);
  return toList(items.map((item) => item.trim()));
}

function toObject(value: Json): JsonObject {
  if (isJsonObject(value)) return value;
  if (isJsonArray(value) && value.length === 0) return {};
  throw new Error('expected a map');
}

function toPairs(value: Json): Readonly<Record<string, string>> {
  if ((isJsonObject(value) ? Object.keys(value) : toList(value)).length > MAX_PAIRS) {
    throw new Error(`expected at most ${MAX_PAIRS} pairs`);
  }
  if (isJsonObject(value)) {
    return Object.fromEntries(
      Object.entries(value).map(([name, item]) => [name, toText(item ?? '')]),
    );
  }
  return Object.fromEntries(
    toList(value).map((item, index) => {
      const pair = toText(item);
      const equals = pair.indexOf('=');
      if (equals < 1) throw new Error(`expected key=value at index ${index}`);
      return [pair.slice(0, equals), pair.slice(equals + 1)];
    }),
  );
}

const arrayOf = (type: string): JsonObject => ({ type: 'array', items: { type } });

export const field = {
  string: kind({ type: 'string' }, toText),
  integer: kind({ type: 'integer' }, toInteger),
  boolean: kind({ type: 'boolean' }, toBoolean),
  /** Given as seconds or as `1h30m`. The handler gets milliseconds. */
  duration: kind({ type: 'string', format: 'duration' }, toDuration),
  signedDuration: kind({ type: 'string', format: 'duration' }, toSignedDuration),
  /** A list, or one string with commas. */
  strings: kind<readonly string[]>(arrayOf('string'), (value) =>
    toCommaList(value).map((item) => toText(item ?? '').trim()),
  ),
  integers: kind<readonly number[]>(arrayOf('integer'), (value) =>
    toCommaList(value).map(toInteger),
  ),
  list: kind(arrayOf('object'), toList),
  object: kind({ type: 'object' }, toObject),
  /** A map of strings, or a list of `key=value`. */
  pairs: kind({ type: 'object', additionalProperties: { type: 'string' } }, toPairs),
  /** Any value, for a handler that checks it by itself. */
  json: kind<Json>({}, (value) => value),
};

/** For routes that list. Pass their input on as a storage page. */
export const pageFields = {
  after: field.string('List only the entries that sort after this one.'),
  limit: field.integer('List at most this many entries. Zero or less means all.'),
};
