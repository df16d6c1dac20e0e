/** Builds the statement that replaces values in a document only if they are as they were read. */
import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { Binary, type Document, Long } from 'mongodb';
import { MAX_VALUE_BYTES } from '../memory.js';
import { type Change, EntryError, type Key, MIB } from '../pages/store.js';
import { subtypeOf, TYPES, type Value } from './bson.js';
import { type Field, idOf, type Step } from './document.js';

export const TOO_LARGE = "the new ciphertext would take the document past MongoDB's 16 MiB";

/** A command holds 16 MiB, so a larger value is not sent both as it was and as it will be. */
const MAX_COMPARED_BYTES = 4 * MIB;
/** Each step nests the statement five levels deeper, and the server takes 200. */
const MAX_STEPS = 32;
/** A length, and then a subtype before a binary or a NUL after a string. */
const FRAME_BYTES = 5;
const MAX_INT32 = 2 ** 31 - 1;
/** What MongoDB's hashed indexes put before a value: a seed of 0, and the rank of its type. */
const HASH_PREFIX = {
  string: Buffer.of(0, 0, 0, 0, 15, 0, 0, 0),
  binary: Buffer.of(0, 0, 0, 0, 30, 0, 0, 0),
};

/**
 * The statement runs in the collection's collation, without which the index of `_id` is not used.
 * So no comparison of values here may depend on a collation.
 */
export function statementFor(key: Key, changes: readonly Change<Field>[]): Document {
  const id = idOf(key);
  if (!id) throw new EntryError("the driver cannot express the document's _id");
  for (const change of changes) checkWritable(change);

  const fields = changes.map(({ cell }) => cell);
  const q = { _id: { $eq: id.decoded }, $expr: holds('$$ROOT', fields) };
  const values = changes.map(({ cell, after }) => [cell.path, typed(cell.stored, after)] as const);
  if (values.every(([path]) => path.every(fitsDotNotation))) {
    return { q, u: { $set: new Map(values.map(([path, value]) => [path.join('.'), value])) } };
  }
  return {
    q,
    u: values.map(([path, value]) => ({ $replaceWith: replaced('$$ROOT', path, value) })),
  };
}

function checkWritable({ cell: { stored, value, path, unwritable }, after }: Change<Field>): void {
  if (unwritable !== undefined) throw new EntryError(unwritable);
  if (after.length > MAX_VALUE_BYTES) throw new EntryError(TOO_LARGE);
  if (path.length > MAX_STEPS) throw new EntryError(`it is nested over ${MAX_STEPS} levels deep`);
  if (stored.type === TYPES.string && !isUtf8(value)) {
    throw new EntryError('the string is not valid UTF-8');
  }
}

const fitsDotNotation = (step: Step): boolean => /^[^.$][^.]*$/.test(String(step));

function typed(stored: Value, content: Buffer): string | Binary {
  const subtype = subtypeOf(stored);
  return subtype === undefined ? content.toString() : new Binary(content, subtype);
}

/**
 * Whether `input`, which the first `depth` steps lead to, holds these values. A filter such as
 * `{'a.0': old}` would not do: it also matches an array that holds `old`. Each container is named
 * once, because the server parses it anew for each mention.
 */
function holds(input: unknown, fields: readonly Field[], depth = 0): Document {
  const checks = groupBy(fields, ({ path }) => path[depth]).map((below) => {
    const step = below[0].path[depth];
    return step === undefined ? isSame(below[0]) : holds(child(step), below, depth + 1);
  });
  return { $let: { vars: { v: input }, in: { $and: checks } } };
}

function isSame(field: Field): Document {
  const type = field.stored.type === TYPES.string ? 'string' : 'binData';
  const hasType = { $eq: [{ $type: '$$v' }, type] };
  const hasSize = { $eq: [{ $binarySize: '$$v' }, field.stored.bytes.length - FRAME_BYTES] };
  return { $cond: [hasType, { $and: [hasSize, hasContent(field)] }, false] };
}

function hasContent({ stored, value }: Field): Document {
  if (value.length > MAX_COMPARED_BYTES) {
    return { $eq: [{ $toHashedIndexKey: '$$v' }, hashedIndexKey(stored)] };
  }
  const old = { $literal: typed(stored, value) };
  return stored.type === TYPES.string
    ? { $eq: [{ $indexOfBytes: ['$$v', old] }, 0] }
    : { $eq: ['$$v', old] };
}

function hashedIndexKey({ type, bytes }: Value): Long {
  const prefix = type === TYPES.string ? HASH_PREFIX.string : HASH_PREFIX.binary;
  return Long.fromBigInt(createHash('md5').update(prefix).update(bytes).digest().readBigInt64LE());
}

/** The member of `$$v` at this step, or null if the app has put something else in its place. */
function child(step: Step): Document {
  if (typeof step === 'number') {
    return { $cond: [{ $isArray: '$$v' }, { $arrayElemAt: ['$$v', step] }, null] };
  }
  const member = { $getField: { input: '$$v', field: { $literal: step } } };
  return { $cond: [{ $eq: [{ $type: '$$v' }, 'object'] }, member, null] };
}

/** `input` with another value at `path`, for keys that are empty, hold a dot or start with `$`. */
function replaced(input: unknown, path: readonly Step[], value: string | Binary): Document {
  const [step, ...rest] = path;
  if (step === undefined) return { $literal: value };
  const inner = replaced(child(step), rest, value);
  const whole =
    typeof step === 'number'
      ? {
          $concatArrays: [
            { $slice: ['$$v', step] },
            [inner],
            { $slice: ['$$v', step + 1, MAX_INT32] },
          ],
        }
      : { $setField: { input: '$$v', field: { $literal: step }, value: inner } };
  return { $let: { vars: { v: input }, in: whole } };
}

export function groupBy<T>(items: readonly T[], keyFor: (item: T) => unknown): [T, ...T[]][] {
  const groups = new Map<unknown, [T, ...T[]]>();
  for (const item of items) {
    const group = groups.get(keyFor(item));
    if (group) group.push(item);
    else groups.set(keyFor(item), [item]);
  }
  return [...groups.values()];
}
