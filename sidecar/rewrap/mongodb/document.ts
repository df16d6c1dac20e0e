/** Finds the `_id`, the context and the values to rewrap in a document. */
import { BSON } from 'mongodb';
import type { MongoTarget } from '../../../common/rotation/targets.js';
import { type Cell, contextOf, type Entry, groupBySize, type Key } from '../pages/store.js';
import {
  contentOf,
  decodeExactly,
  elementsOf,
  memberOf,
  subtypeOf,
  SUBTYPES,
  textOf,
  TYPES,
  type Value,
} from './bson.js';

/** A key in a document, or a position in an array. */
export type Step = string | number;

export interface Field extends Cell {
  readonly path: readonly Step[];
  readonly stored: Value;
  /** Why an old ciphertext here fails its document, and is not replaced. */
  readonly unwritable?: string;
}

/** A declared field, with the steps of it that are still to be taken. */
interface Match {
  readonly part: string;
  readonly rest: readonly string[];
  /** Its next step names a position, and the walk has entered another. */
  readonly isElsewhere?: boolean;
}

/** About what a value, and each step to it, takes in memory and in an update beside its text. */
const OVERHEAD = 200;
const MAX_NAME_LENGTH = 80;
/** A shorter key has no room for a ciphertext. */
const MIN_CIPHERTEXT_LENGTH = 40;
const POSITION = /^-?\d+$/;

const UNWRITABLE_TYPES = new Map<number, string>([
  [TYPES.symbol, 'it is a BSON symbol; make it a string'],
  [TYPES.code, 'it is BSON code; make it a string'],
  [TYPES.codeWithScope, 'it is BSON code; make it a string'],
  [TYPES.regex, 'it is a regular expression; make it a string'],
]);
const IN_KEY = 'a ciphertext is in the name of a key; move it to a value';

/** The type and the bytes of its `_id`. No text form keeps every `_id` apart. */
export function keyOf(document: Buffer): Key {
  const id = memberOf(document, '_id');
  if (!id) throw new Error('the collection has a document with no _id');
  return [String(id.type), id.bytes.toString('base64')];
}

const valueOf = ([type, bytes = '']: Key): Value => ({
  type: Number(type),
  bytes: Buffer.from(bytes, 'base64'),
});

export const idOf = (key: Key): ReturnType<typeof decodeExactly> => decodeExactly(valueOf(key));

export function describe(key: Key): string {
  const id = idOf(key);
  const text =
    textOf(valueOf(key)) ??
    (id ? BSON.EJSON.stringify(id.decoded) : `0x${valueOf(key).bytes.toString('hex')}`);
  return `document _id=${text.slice(0, MAX_NAME_LENGTH)}`;
}

export function sizeOf({ value, context = '', path }: Field): number {
  const steps = path.reduce<number>((sum, step) => sum + OVERHEAD + String(step).length, 0);
  return OVERHEAD + steps + value.length + context.length;
}

/** One entry, or several with the same key for a document that is more than a batch. */
export function* entriesOf(
  document: Buffer,
  spec: MongoTarget,
  isWanted: (field: Field) => boolean = () => true,
): Generator<Entry<Field>> {
  const key = keyOf(document);
  const { context, problem: contextProblem } = contextIn(document, spec);
  const matches = spec.fields.map((part) => ({ part, rest: part.split('.') }));
  let problem: string | undefined;

  function* fields(): Generator<Field> {
    for (const field of walk({ type: TYPES.document, bytes: document }, [], matches, context)) {
      if (subtypeOf(field.stored) === SUBTYPES.encrypted) {
        problem ??= `${field.name} is hidden by MongoDB's client-side encryption`;
      } else if (contextProblem !== undefined) problem ??= contextProblem;
      else if (isWanted(field)) yield field;
    }
  }

  let isEmpty = true;
  for (const cells of groupBySize(fields(), sizeOf)) {
    isEmpty = false;
    yield { key, cells, problem };
  }
  if (isEmpty) yield { key, cells: [], problem };
}

function* walk(
  stored: Value,
  path: readonly Step[],
  matches: readonly Match[],
  context: string | undefined,
): Generator<Field> {
  if (stored.type === TYPES.document || stored.type === TYPES.array) {
    const isRoot = path.length === 0;
    let position = 0;
    for (const element of elementsOf(stored.bytes)) {
      const step = stored.type === TYPES.array ? position++ : element.name;
      if (!isRoot && element.name.length >= MIN_CIPHERTEXT_LENGTH) {
        const [owner, value] = [ownerOf(matches), Buffer.from(element.name)];
        if (owner) yield { ...owner, value, context, path, stored, unwritable: IN_KEY };
      }
      // A document itself is no array.
      const here = isRoot
        ? matches.filter(({ rest }) => rest[0] === element.name.split('.')[0])
        : matches;
      // A key with dots in it stands for the steps that it spells.
      const below = String(step).split('.').reduce(follow, here);
      if (below.length > 0) yield* walk(element, [...path, step], below, context);
    }
    return;
  }
  const unwritable = UNWRITABLE_TYPES.get(stored.type);
  const value = contentOf(stored) ?? (unwritable === undefined ? undefined : stored.bytes);
  const owner = value && ownerOf(matches);
  if (owner) yield { ...owner, value, context, path, stored, unwritable };
}

/**
 * A value at which a path ends early is covered, since it may hold the rest as JSON or encrypted.
 * It is no sign that the path is spelled right, so it does not count as found in that field.
 */
function ownerOf(matches: readonly Match[]): Pick<Field, 'name' | 'parts'> | undefined {
  const reached = matches.filter(({ rest }) => rest.length === 0);
  const first = reached[0] ?? matches.find(({ isElsewhere }) => !isElsewhere);
  // Keys below the declared field can be the app's data, so they are not in the name.
  return (
    first && { name: `field ${first.part}`, parts: [...new Set(reached.map(({ part }) => part))] }
  );
}

/**
 * As in MongoDB's queries, a path passes through an array, and a number also names a position.
 * It passes through keys that are numbers too, which is how PHP stores an array with gaps.
 */
function follow(matches: readonly Match[], step: string): readonly Match[] {
  const isPosition = POSITION.test(step);
  return matches.flatMap((match): Match[] => {
    const { part, rest } = match;
    const [next] = rest;
    if (next === undefined) return [match];
    const kept = isPosition ? [{ part, rest, isElsewhere: POSITION.test(next) }] : [];
    return next === step ? [...kept, { part, rest: rest.slice(1) }] : kept;
  });
}

function contextIn(
  document: Buffer,
  { contextField, contextEncoding }: MongoTarget,
): { context?: string; problem?: string } {
  if (contextField === undefined) return {};
  let value: Value | undefined = { type: TYPES.document, bytes: document };
  for (const name of contextField.split('.')) {
    if (value.type === TYPES.array)
      return { problem: `contextField ${contextField} is in an array` };
    value = value.type === TYPES.document ? memberOf(value.bytes, name) : undefined;
    if (!value || value.type === TYPES.null) return {};
  }
  const text = textOf(value);
  const bytes = text === undefined ? contentOf(value) : Buffer.from(text);
  if (bytes) return { context: contextOf(bytes, contextEncoding) };
  return {
    problem: `contextField ${contextField} is not a string, binary, ObjectId or whole number`,
  };
}
