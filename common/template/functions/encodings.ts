/** Base64, JSON and YAML. A parser's own message can quote its input, so none is passed on. */
import { randomUUID } from 'node:crypto';
import { dump, DUMP_SCHEMA, realMapTag } from 'js-yaml';
import { ExactNumber, type Json, parseJson } from '../../json.js';
import { bufferOf, hexOf, toBytes, toText } from '../bytes.js';
import { fail, LIMITS } from '../limits.js';
import { show } from '../printf.js';
import { fixed, type Func, type Functions, text, whole } from '../signature.js';
import { fromJson, isDictionary, isList, sortedEntries, Struct, type Value } from '../values.js';
import { finite } from './numbers.js';

function encodeBase64(bytes: string, urlSafe: boolean): string {
  const encoded = bufferOf(bytes).toString('base64');
  return urlSafe ? encoded.replaceAll('+', '-').replaceAll('/', '_') : encoded;
}

/** Node's decoder skips what it does not know, and would turn a wrong value into a wrong file. */
function decodeBase64(bytes: string, form: RegExp): string {
  const encoded = bytes.replace(/[\r\n]/g, '');
  if (encoded.length % 4 !== 0 || !form.test(encoded)) fail('the value is not base64');
  return Buffer.from(encoded, 'base64').toString('latin1');
}

function entriesOf(value: Value): [string, Value][] | undefined {
  if (value instanceof Struct) return [...value.fields];
  return isDictionary(value) ? sortedEntries(value) : undefined;
}

/** JavaScript's objects put keys such as "10" first, so Go's order needs a writer of its own. */
function writeJson(value: Value, special: RegExp, margin?: string): string {
  if (typeof value === 'string') {
    return toBytes(JSON.stringify(toText(value)).replace(special, (c) => `\\u${hexOf(c, 4)}`));
  }
  const inner = margin === undefined ? undefined : `${margin}  `;
  const write = (item: Value): string => writeJson(item, special, inner);
  const members = isList(value)
    ? value.map(write)
    : entriesOf(value)?.map(([key, item]) => `${write(key)}:${inner ? ' ' : ''}${write(item)}`);
  if (!members) return typeof value === 'number' ? String(value) : show(value ?? 'null');
  const body = members.map((member) => (inner ?? '') + member).join(',');
  const laidOut = body && body + (margin ?? '');
  return isList(value) ? `[${laidOut}]` : `{${laidOut}}`;
}

function jsonWriter(special: RegExp, margin?: string): Func {
  return fixed([whole], (value) => writeJson(value, special, margin));
}

const HTML_AND_BREAKS = /[<>&\u2028\u2029]/g;
const BREAKS = /[\u2028\u2029]/g;

function readJson(bytes: string): Json {
  try {
    return bytes === '' ? {} : parseJson(toText(bytes), LIMITS.depth);
  } catch {
    return fail('the value is not JSON');
  }
}

const YAML_SCHEMA = DUMP_SCHEMA.withTags(realMapTag);

function writeYaml(root: Value): string {
  // A number passes through the library as a marked word, and so keeps all its digits.
  const marker = `n${randomUUID()}`;
  const plain = (value: Value): unknown => {
    if (typeof value === 'string') return toText(value);
    if (value === null || typeof value === 'boolean') return value;
    if (isList(value)) return value.map(plain);
    if (value instanceof ExactNumber || typeof value !== 'object') return marker + show(value);
    return new Map(entriesOf(value)?.map(([key, item]) => [toText(key), plain(item)]));
  };
  const yaml = dump(plain(root), {
    schema: YAML_SCHEMA,
    seqNoIndent: true,
    lineWidth: -1,
    quoteStyle: 'double',
  });
  return toBytes(yaml.replaceAll(marker, '').replace(/\n$/, ''));
}

export const ENCODINGS = {
  base64Encode: fixed([text], (bytes) => encodeBase64(bytes, false)),
  base64URLEncode: fixed([text], (bytes) => encodeBase64(bytes, true)),
  base64Decode: fixed([text], (bytes) => decodeBase64(bytes, /^[A-Za-z\d+/]*={0,2}$/)),
  base64URLDecode: fixed([text], (bytes) => decodeBase64(bytes, /^[\w-]*={0,2}$/)),
  toJSON: jsonWriter(HTML_AND_BREAKS),
  toJSONPretty: jsonWriter(HTML_AND_BREAKS, '\n'),
  toUnescapedJSON: jsonWriter(BREAKS),
  toUnescapedJSONPretty: jsonWriter(BREAKS, '\n'),
  parseJSON: fixed([text], (bytes) => fromJson(readJson(bytes), (digits) => finite(+digits))),
  toYAML: fixed([whole], writeYaml),
} satisfies Functions;
