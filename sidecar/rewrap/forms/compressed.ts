/** gzip, zlib, and the two formats of Node's own that have no magic number. */
import { isUtf8 } from 'node:buffer';
import { promisify } from 'node:util';
import * as zlib from 'node:zlib';
import { codeOf } from '../../../common/errors.js';
import { noteGarbage, MAX_VALUE_BYTES } from '../memory.js';
import { type Layer, type Opaque, readOnly } from './layer.js';
import { toBytes } from './text.js';

type Inflate = (
  input: Buffer,
  options: zlib.ZlibOptions,
  done: (error: Error | null, result: Buffer) => void,
) => void;

interface Inflated {
  readonly text: string;
  /** How many bytes of the input it took. */
  readonly used: number;
}

const GZIP = '\x1f\x8b\x08';
const GZIP_HEADER_BYTES = 10;
const [HAS_CRC, HAS_EXTRA, HAS_NAME, HAS_COMMENT] = [2, 4, 8, 16];
/** A version byte or a length may come first, as with MySQL's COMPRESS(). */
const MAX_ZLIB_PREFIX = 8;
const MAX_NAME_BYTES = 64 * 1024;
const MAX_STREAMS = 100;
/** From here on the output goes into one buffer, which takes memory only as it fills. */
const LARGE_BYTES = 256 * 1024;
/** Five bytes that any deflate stream may begin with. */
const EMPTY_BLOCK = '\0\0\0\xff\xff';
const UP_TO_THE_CUT = { finishFlush: zlib.constants.Z_SYNC_FLUSH };
/** Random bytes that look like a gzip header seldom decode to more. */
const MIN_PARTIAL_BYTES = 64;

const TOO_LARGE: Opaque = { what: 'larger than 16 MiB when decompressed', isTooLarge: true };

export const isCompressed = (text: string): boolean => text.startsWith(GZIP) || isZlibAt(text, 0);

/** The gzip and zlib streams in a text. Each may decompress to `limit` bytes. */
export async function* compressedLayers(
  text: string,
  limit: number,
  isNested: boolean,
): AsyncGenerator<Layer | Opaque> {
  for (let at = 0; at <= MAX_ZLIB_PREFIX; at++) {
    if (!isZlibAt(text, at)) continue;
    const found = await zlibLayer(toBytes(text), at, limit);
    if (!found) continue;
    yield found;
    if ('end' in found && found.end === text.length) return;
  }
  for (let at = text.indexOf(GZIP), count = 0; at >= 0; at = text.indexOf(GZIP, at)) {
    if (++count > MAX_STREAMS) {
      yield { what: `more than ${MAX_STREAMS} gzip streams` };
      return;
    }
    const { layer, opaque } = await gzipLayer(toBytes(text), at, limit);
    await noteGarbage(text.length);
    if (opaque) yield opaque;
    else if (!layer && at === 0 && !isNested) yield { what: 'damaged gzip data' };
    if (layer) yield layer;
    at = layer && !opaque ? layer.end : at + 1;
  }
}

/** A value that is all one stream of raw deflate or Brotli. Only trying can tell. */
export async function unmarkedLayer(text: string, limit: number): Promise<Layer | undefined> {
  const formats = { deflate: zlib.inflateRaw, Brotli: zlib.brotliDecompress };
  const bytes = toBytes(text);
  if (isUtf8(bytes)) return undefined;
  for (const [form, inflate] of Object.entries(formats)) {
    const result = await attempt(inflate, bytes, limit);
    if (typeof result !== 'object' || result.used !== text.length) continue;
    return fixed(form, 0, result, 'Keyturn does not write that format');
  }
  return undefined;
}

function isZlibAt(text: string, at: number): boolean {
  const [method, flags] = [text.charCodeAt(at), text.charCodeAt(at + 1)];
  const isDeflate = at === 0 ? (method & 0x8f) === 8 : method === 0x78;
  return isDeflate && (flags & 0x20) === 0 && (method * 256 + flags) % 31 === 0;
}

async function zlibLayer(
  bytes: Buffer,
  start: number,
  limit: number,
): Promise<Layer | Opaque | undefined> {
  const input = bytes.subarray(start);
  const whole = await attempt(zlib.inflate, input, limit);
  const result = whole ?? (await attempt(zlib.inflate, input, limit, UP_TO_THE_CUT));
  if (result === 'too large') return TOO_LARGE;
  if (!result || (!whole && !result.text.includes('vault'))) return undefined;
  if (!whole || result.used < bytes.length) {
    return fixed('zlib', start, result, 'it is not the whole value');
  }
  // The header names the window, which is the largest in what is written here.
  const header = input[0] === 0x78 ? input.toString('latin1', 0, 2) : '\x78\x9c';
  const encode = encoderOf('zlib', header, result.used);
  return { form: 'zlib', start, end: result.used, text: result.text, isCompressed: true, encode };
}

async function gzipLayer(
  bytes: Buffer,
  start: number,
  limit: number,
): Promise<{ layer?: Layer; opaque?: Opaque }> {
  const input = bytes.subarray(start);
  const bodyStart = endOfGzipHeader(input);
  if (bodyStart === undefined) return {};
  const whole = await attempt(zlib.gunzip, input, limit);
  if (whole === 'too large') return { opaque: TOO_LARGE };
  if (whole) {
    const { text, used } = whole;
    if (used < bytes.length)
      return { layer: fixed('gzip', start, whole, 'it is not the whole value') };
    // The trailer has the length of the last member. An extra field may index the compressed bytes.
    if (input.readUInt32LE(used - 4) !== text.length || (input.readUInt8(3) & HAS_EXTRA) !== 0) {
      return { layer: fixed('gzip', start, whole, 'it has several members, or an index') };
    }
    const header = input.toString('latin1', 0, bodyStart);
    const encode = encoderOf('gzip', header, used);
    return { layer: { form: 'gzip', start, end: used, text, isCompressed: true, encode } };
  }

  const body = input.subarray(bodyStart);
  const member = await attempt(zlib.inflateRaw, body, limit);
  const result = member ?? (await attempt(zlib.inflateRaw, body, limit, UP_TO_THE_CUT));
  if (result === 'too large') return { opaque: TOO_LARGE };
  if (!result || (!member && result.text.length < MIN_PARTIAL_BYTES)) return {};
  const reason = member ? 'it is not the whole value' : 'it is cut short';
  const layer = fixed('gzip', start, { ...result, used: bodyStart + result.used }, reason);
  if (member) return { layer };
  return { layer: { ...layer, isOpenEnded: true }, opaque: { what: 'unfinished gzip data' } };
}

function endOfGzipHeader(input: Buffer): number | undefined {
  const flags = input[3] ?? 0xff;
  if (flags > 0x1f || input.length < GZIP_HEADER_BYTES + 2) return undefined;
  let end = GZIP_HEADER_BYTES;
  if (flags & HAS_EXTRA) end += 2 + input.readUInt16LE(end);
  for (const flag of [HAS_NAME, HAS_COMMENT]) {
    if (flags & flag)
      end = input.subarray(0, end + MAX_NAME_BYTES).indexOf(0, end) + 1 || input.length;
  }
  return flags & HAS_CRC ? end + 2 : end;
}

/** Compresses under the old header, which may hold a name and a time. */
function encoderOf(form: 'gzip' | 'zlib', header: string, oldLength: number): Layer['encode'] {
  const [deflate, headerBytes] =
    form === 'gzip' ? [zlib.gzip, GZIP_HEADER_BYTES] : [zlib.deflate, 2];
  return async (text) => {
    const chunkSize = text.length < LARGE_BYTES ? undefined : 2 * text.length;
    const body = (await promisify(deflate)(toBytes(text), { chunkSize })).subarray(headerBytes);
    await noteGarbage(text.length);
    // The length stays the same modulo three. Base64 around it then needs the padding that it had,
    // of which there may be none to show whether the app expects any.
    let start = header;
    while ((start.length + body.length) % 3 !== oldLength % 3) start += EMPTY_BLOCK;
    return start + body.toString('latin1');
  };
}

function fixed(form: string, start: number, { text, used }: Inflated, reason: string): Layer {
  return { form, start, end: start + used, text, isCompressed: true, encode: readOnly(reason) };
}

/** Undefined when the input is not of that format. */
async function attempt(
  inflate: Inflate,
  input: Buffer,
  limit: number,
  options: zlib.ZlibOptions = {},
): Promise<Inflated | 'too large' | undefined> {
  try {
    const chunkSize = input.length < LARGE_BYTES ? undefined : MAX_VALUE_BYTES + 1;
    const settings = { ...options, chunkSize, info: true, maxOutputLength: Math.max(limit, 1) };
    const result: unknown = await promisify(inflate)(input, settings);
    const { buffer, engine } = result as { buffer: Buffer; engine: zlib.Zlib };
    return { text: buffer.toString('latin1'), used: engine.bytesWritten };
  } catch (error) {
    return codeOf(error) === 'ERR_BUFFER_TOO_LARGE' ? 'too large' : undefined;
  }
}
