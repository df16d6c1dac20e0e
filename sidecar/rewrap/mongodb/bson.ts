/**
 * Reads BSON where it lies. As objects, a document of a million small values would outgrow the
 * sidecar's memory, and would lose the order of keys that look like numbers.
 */
import { BSON } from 'mongodb';

export const TYPES = {
  double: 0x01,
  string: 0x02,
  document: 0x03,
  array: 0x04,
  binary: 0x05,
  objectId: 0x07,
  null: 0x0a,
  regex: 0x0b,
  code: 0x0d,
  symbol: 0x0e,
  codeWithScope: 0x0f,
  int32: 0x10,
  int64: 0x12,
} as const;

export const SUBTYPES = { withLength: 2, uuid: 4, encrypted: 6 } as const;

export interface Value {
  readonly type: number;
  /** As stored, with any length in front. */
  readonly bytes: Buffer;
}

export interface Element extends Value {
  readonly name: string;
}

/** By type: the size of a value, not counting the length that a `prefixed` one starts with. */
const SIZES = {
  fixed: new Map([
    ...[0x06, 0x0a, 0x7f, 0xff].map((type) => [type, 0] as const),
    ...[0x01, 0x09, 0x11, 0x12].map((type) => [type, 8] as const),
    [0x07, 12],
    [0x08, 1],
    [0x10, 4],
    [0x13, 16],
  ]),
  prefixed: new Map([
    ...[0x03, 0x04, 0x0f].map((type) => [type, 0] as const),
    ...[0x02, 0x0d, 0x0e].map((type) => [type, 4] as const),
    [0x05, 5],
    [0x0c, 16],
  ]),
};

/** The members of a document or an array, in order. */
export function* elementsOf(container: Buffer): Generator<Element> {
  for (let at = 4; at < container.length - 1;) {
    const type = container.readUInt8(at);
    const start = container.indexOf(0, at + 1) + 1;
    const end = endOf(container, type, start);
    if (start === 0 || end < start || end >= container.length) throw new Error('malformed BSON');
    const name = container.toString('utf8', at + 1, start - 1);
    yield { name, type, bytes: container.subarray(start, end) };
    at = end;
  }
}

function endOf(container: Buffer, type: number, start: number): number {
  if (type === TYPES.regex) return container.indexOf(0, container.indexOf(0, start) + 1) + 1;
  const fixed = SIZES.fixed.get(type);
  if (fixed !== undefined) return start + fixed;
  const extra = SIZES.prefixed.get(type);
  if (extra === undefined) throw new Error(`a document holds a value of unknown BSON type ${type}`);
  return start + container.readInt32LE(start) + extra;
}

export function memberOf(document: Buffer, name: string): Element | undefined {
  for (const element of elementsOf(document)) if (element.name === name) return element;
  return undefined;
}

export function subtypeOf({ type, bytes }: Value): number | undefined {
  return type === TYPES.binary ? bytes.readUInt8(4) : undefined;
}

/** The bytes of a string, a symbol or a binary. */
export function contentOf(value: Value): Buffer | undefined {
  const { type, bytes } = value;
  if (type === TYPES.string || type === TYPES.symbol) return bytes.subarray(4, -1);
  if (type !== TYPES.binary) return undefined;
  return bytes.subarray(subtypeOf(value) === SUBTYPES.withLength ? 9 : 5);
}

/** An ObjectId, a UUID or a whole number, as every language prints it. */
export function textOf(value: Value): string | undefined {
  const { type, bytes } = value;
  if (type === TYPES.objectId) return bytes.toString('hex');
  if (type === TYPES.int32) return String(bytes.readInt32LE());
  if (type === TYPES.int64) return String(bytes.readBigInt64LE());
  if (type === TYPES.double && Number.isSafeInteger(bytes.readDoubleLE())) {
    return String(bytes.readDoubleLE());
  }
  const uuid = subtypeOf(value) === SUBTYPES.uuid ? contentOf(value) : undefined;
  return uuid?.length === 16 ? new BSON.UUID(uuid).toHexString() : undefined;
}

/**
 * What the driver sends as the very same bytes. Undefined if there is nothing of the kind, as for a
 * date beyond JavaScript's range.
 */
export function decodeExactly(value: Value): { readonly decoded: unknown } | undefined {
  const decoded = decode(value);
  return documentOf(value).equals(BSON.serialize({ v: decoded })) ? { decoded } : undefined;
}

function decode(value: Value): unknown {
  const { type, bytes } = value;
  if (type === TYPES.array) return Array.from(elementsOf(bytes), decode);
  if (type === TYPES.document) {
    return new Map(Array.from(elementsOf(bytes), (element) => [element.name, decode(element)]));
  }
  const options = { promoteValues: false, bsonRegExp: true, validation: { utf8: false } };
  return BSON.deserialize(documentOf(value), options).v;
}

/** `{ v: value }` */
function documentOf({ type, bytes }: Value): Buffer {
  const document = Buffer.concat([Buffer.of(0, 0, 0, 0, type, 0x76, 0), bytes, Buffer.of(0)]);
  document.writeInt32LE(document.length);
  return document;
}
