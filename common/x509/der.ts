/**
 * DER, where the exact bytes matter. The library reads. Its classes encode again what they have read,
 * which can change an issuer's name, and are too slow to write a list of many thousands of entries.
 */
import * as asn1 from 'asn1js';
import { ApiError, badRequest } from '../api/error.js';

export const TAG = {
  boolean: 0x01,
  integer: 0x02,
  bits: 0x03,
  octets: 0x04,
  null: 0x05,
  oid: 0x06,
  enumerated: 0x0a,
  utf8: 0x0c,
  printable: 0x13,
  ia5: 0x16,
  utcTime: 0x17,
  generalizedTime: 0x18,
  sequence: 0x30,
  set: 0x31,
  /** Add the number in brackets to either. */
  implicit: 0x80,
  explicit: 0xa0,
} as const;

export const NOTHING = Buffer.alloc(0);

export function element(tag: number, ...parts: Uint8Array[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const digits = length < 0x80 ? NOTHING : bytesOfHex(length.toString(16));
  const head = Buffer.of(tag, length < 0x80 ? length : 0x80 + digits.length);
  return Buffer.concat([head, digits, ...parts]);
}

function bytesOfHex(hex: string): Buffer {
  return Buffer.from(hex.length % 2 === 0 ? hex : `0${hex}`, 'hex');
}

export const sequence = (...parts: Uint8Array[]): Buffer => element(TAG.sequence, ...parts);
export const explicit = (number: number, ...parts: Uint8Array[]): Buffer =>
  element(TAG.explicit + number, ...parts);
export const bitString = (bytes: Uint8Array): Buffer => element(TAG.bits, Buffer.of(0), bytes);

/** Of a number that is not negative, or its hexadecimal digits. */
export function integer(value: number | string): Buffer {
  const bytes = bytesOfHex(typeof value === 'number' ? value.toString(16) : value);
  return element(TAG.integer, bytes.readUInt8() < 0x80 ? NOTHING : Buffer.of(0), bytes);
}

/** Arcs that fit 31 bits, since Go refuses a certificate with a longer one. */
export function isOid(text: string): boolean {
  return (
    /^([01]\.[1-3]?\d|2\.(0|[1-9]\d{0,8}))(\.(0|[1-9]\d{0,9})){0,32}$/.test(text) &&
    text.split('.').every((arc) => Number(arc) < 2 ** 31)
  );
}

export function oid(value: string): Buffer {
  return Buffer.from(new asn1.ObjectIdentifier({ value }).toBER());
}

const digitsOf = (time: number): string =>
  `${new Date(time).toISOString().replace(/\..*|\D/g, '')}Z`;

export function generalizedTime(time: number): Buffer {
  return element(TAG.generalizedTime, Buffer.from(digitsOf(time)));
}

/** RFC 5280 wants the short form for as long as it has the years. */
export function x509Time(time: number): Buffer {
  const isShort = time >= Date.UTC(1950, 0) && time < Date.UTC(2050, 0);
  return isShort
    ? element(TAG.utcTime, Buffer.from(digitsOf(time).slice(2)))
    : generalizedTime(time);
}

/** An element that was read. Each accessor throws when the element is of another kind. */
export class Item {
  private constructor(private readonly block: asn1.AsnType) {}

  static read(bytes: Uint8Array, maxNodes?: number): Item {
    const options = { requireFullInput: true, parseEmbedded: false, maxNodes };
    const { offset, result } = asn1.fromBER(new Uint8Array(bytes), options);
    if (offset < 0) throw new Error('malformed');
    return new Item(result);
  }

  get bytes(): Buffer {
    if (this.block.lenBlock.isIndefiniteForm) throw new Error('not DER');
    const { buffer, byteOffset, byteLength } = this.block.valueBeforeDecodeView;
    return Buffer.from(buffer, byteOffset, byteLength);
  }

  get tag(): number {
    return this.bytes.readUInt8();
  }

  get content(): Buffer {
    return this.bytes.subarray(this.bytes.length - this.block.lenBlock.length);
  }

  get parts(): Item[] {
    if (!(this.block instanceof asn1.Constructed)) throw new Error('not constructed');
    return this.block.valueBlock.value.map((block) => new Item(block));
  }

  at(index: number): Item {
    const part = this.parts.at(index);
    if (!part) throw new Error('too short');
    return part;
  }

  tagged(tag: number): Item | undefined {
    return this.parts.find((part) => part.tag === tag);
  }

  of(tag: number): this {
    if (this.tag !== tag) throw new Error('unexpected tag');
    return this;
  }

  get oid(): string {
    if (!(this.block instanceof asn1.ObjectIdentifier)) throw new Error('not an OID');
    return this.block.getValue();
  }

  get text(): string {
    if (this.tag === TAG.utf8)
      return new TextDecoder('utf-8', { fatal: true }).decode(this.content);
    if (!(this.block instanceof asn1.BaseStringBlock)) throw new Error('not a string');
    return this.block.getValue();
  }

  get time(): number {
    if (!(this.block instanceof asn1.UTCTime)) throw new Error('not a time');
    const time = this.block.toDate().getTime();
    if (Number.isNaN(time)) throw new Error('not a time');
    return time;
  }

  /** The digits of an integer, in whole bytes, with no zero byte in front. */
  get hex(): string {
    const { content } = this.of(TAG.integer);
    if (content.readInt8() < 0) throw badRequest('a negative serial number is not supported');
    return content.toString('hex').replace(/^(00)+(?=.)/, '');
  }
}

/** A parser's own words may quote its input, which may be a key that was sent by mistake. */
export function reading<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw error instanceof ApiError ? error : badRequest(`${what} could not be parsed`);
  }
}
