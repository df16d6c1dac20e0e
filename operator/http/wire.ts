/** From Vault's wire format to a request, and back. */
import { isUtf8 } from 'node:buffer';
import type {
  IncomingHttpHeaders,
  IncomingMessage,
  OutgoingHttpHeaders,
  ServerResponse,
} from 'node:http';
import { ApiError } from '../../common/api/error.js';
import {
  LANES,
  NAMESPACE_HEADER,
  SEQUENCE_HEADER,
  TOKEN_HEADER,
  WRAP_TTL_HEADER,
} from '../../common/api/http.js';
import type { ApiRequest, ApiResponse, Operation, Sequence } from '../../common/api/types.js';
import { parseDuration } from '../../common/duration.js';
import { messageOf } from '../../common/errors.js';
import {
  INPUT_LIMITS,
  isJsonObject,
  type JsonLimits,
  type JsonObject,
  JsonSizeError,
  type MeasuredJson,
  measureJson,
  stringifyJson,
} from '../../common/json.js';
import { clientCertificatesOf } from './client-certificates.js';

export const API_PREFIX = '/v1/';

const OPERATIONS = new Map<string | undefined, Operation>([
  ['GET', 'read'],
  ['HEAD', 'read'],
  ['LIST', 'list'],
  ['POST', 'write'],
  ['PUT', 'write'],
  ['PATCH', 'patch'],
  ['DELETE', 'delete'],
]);

const MERGE_PATCH = 'application/merge-patch+json';
/** The one body that is binary. A handler gets it as the same request's GET form would give it. */
const OCSP_REQUEST = 'application/ocsp-request';
const MAX_FORM_LENGTH = 2 ** 20;
const NO_DATA: JsonObject = {};
const MAX_JOINED_BYTES = 65_536;

/** A body that was refused for its number of values or keys. */
export class TooDense extends ApiError {}

export interface MeasuredBody extends MeasuredJson {
  readonly parse: () => JsonObject;
}

export function hasBody({ method }: IncomingMessage): boolean {
  return method === 'POST' || method === 'PUT' || method === 'PATCH';
}

export function decodeRequest(incoming: IncomingMessage, body: Buffer | undefined): ApiRequest {
  const { method = '', url = '', headers, socket } = incoming;
  let operation = OPERATIONS.get(method);
  if (!operation) throw new ApiError(405, `the method ${method} is not supported`);
  const mark = url.indexOf('?');
  let data = NO_DATA;
  if (hasBody(incoming)) {
    data = measureBody(incoming, body, INPUT_LIMITS).parse();
  } else if (mark >= 0) {
    const { list, ...query } = formData(url.slice(mark + 1));
    if (operation === 'read' && isListAsked(list)) operation = 'list';
    data = query;
  }
  return {
    operation,
    path: decodePath(url.slice(API_PREFIX.length, mark < 0 ? undefined : mark)),
    data,
    namespace: namespaceOf(headers),
    token:
      header(headers, TOKEN_HEADER) || /^Bearer +(.+)$/i.exec(headers.authorization ?? '')?.[1],
    wrapTtl: wrapTtlOf(headers),
    sequence: sequenceOf(headers),
    // Never from a header, which the caller could choose.
    remoteAddress: socket.remoteAddress?.replace(/^::ffff:/, ''),
    http: {
      method,
      contentType: headers['content-type'],
      ifModifiedSince: headers['if-modified-since'],
      clientCertificates: clientCertificatesOf(socket),
      hasHungUp: () => !socket.writable,
    },
  };
}

function header(headers: IncomingHttpHeaders, name: string): string {
  return headers[name]?.toString() ?? '';
}

function namespaceOf(headers: IncomingHttpHeaders): string {
  const name = header(headers, NAMESPACE_HEADER);
  // Node reads a header as Latin-1.
  return /[\x80-\xff]/.test(name) ? Buffer.from(name, 'latin1').toString() : name;
}

/** Repeated slashes are one, as they come to be in Vault. Decoding happens once, and only here. */
function decodePath(raw: string): string {
  const path =
    raw.startsWith('/') || raw.includes('//') ? raw.replace(/^\/+|(?<=\/)\/+/g, '') : raw;
  try {
    return path.includes('%') ? decodeURIComponent(path) : path;
  } catch {
    throw new ApiError(400, 'the path is not valid percent-encoded UTF-8');
  }
}

function isListAsked(value: JsonObject[string]): boolean {
  if (value === undefined || value === '') return false;
  if (typeof value === 'string' && /^(1|t|true)$/i.test(value)) return true;
  if (typeof value === 'string' && /^(0|f|false)$/i.test(value)) return false;
  throw new ApiError(400, 'the parameter list must be true or false');
}

/** A name that is repeated gives a list. */
function formData(text: string): JsonObject {
  const values = new Map<string, string[]>();
  for (const [name, value] of new URLSearchParams(text)) {
    const earlier = values.get(name);
    if (earlier) earlier.push(value);
    else values.set(name, [value]);
  }
  return Object.fromEntries(
    Array.from(values, ([name, all]) => [name, all.length === 1 ? all[0] : all]),
  );
}

/** Refuses a body that is beyond the limits, at a small part of what parsing it would cost. */
export function measureBody(
  { method, headers }: IncomingMessage,
  body: Buffer | undefined,
  limits: JsonLimits,
): MeasuredBody {
  const { 'content-type': contentType = '' } = headers;
  if (method === 'PATCH' && !contentType.toLowerCase().startsWith(MERGE_PATCH)) {
    throw new ApiError(
      415,
      `PATCH requires Content-Type of ${MERGE_PATCH}, provided ${contentType}`,
    );
  }
  if (!body) return flat(0, () => NO_DATA);
  if (contentType.toLowerCase() === OCSP_REQUEST) {
    return flat(1, () => ({ req: body.toString('base64') }));
  }
  // Decoding would put U+FFFD into a secret without a word.
  if (!isUtf8(body)) throw new ApiError(400, 'failed to parse JSON input: the body is not UTF-8');
  const text = body.toString().trimStart();
  if (text === '') return flat(0, () => NO_DATA);
  // curl calls every body a form, JSON too.
  if (
    contentType.startsWith('application/x-www-form-urlencoded') &&
    !/^[{[]|^null\s*$/.test(text)
  ) {
    return measureForm(text, Math.min(limits.keys, limits.values));
  }
  const { values, keys, widest, parse } = readingJson(() => measureJson(text, limits));
  const parseObject = (): JsonObject => {
    const data = parse() ?? NO_DATA;
    if (isJsonObject(data)) return data;
    throw new Error('the body must be an object');
  };
  return { values, keys, widest, parse: () => readingJson(parseObject) };
}

function flat(keys: number, parse: () => JsonObject): MeasuredBody {
  return { values: keys, keys, widest: keys, parse };
}

function measureForm(text: string, most: number): MeasuredBody {
  if (text.length > MAX_FORM_LENGTH) throw new ApiError(413, 'a form can be at most 1 MiB');
  let fields = 1;
  for (let at = text.indexOf('&'); at >= 0; at = text.indexOf('&', at + 1)) {
    if (++fields > most) throw new TooDense(413, `a form can have at most ${most} fields`);
  }
  return flat(fields, () => formData(text));
}

function readingJson<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    const Refusal = error instanceof JsonSizeError ? TooDense : ApiError;
    throw new Refusal(400, `failed to parse JSON input: ${messageOf(error)}`);
  }
}

function wrapTtlOf(headers: IncomingHttpHeaders): number | undefined {
  const text = header(headers, WRAP_TTL_HEADER);
  if (text === '') return undefined;
  try {
    const ttl = parseDuration(text);
    if (ttl < 0) throw new Error('it cannot be negative');
    return ttl || undefined;
  } catch (error) {
    throw new ApiError(400, `error parsing X-Vault-Wrap-TTL header: ${messageOf(error)}`);
  }
}

function sequenceOf(headers: IncomingHttpHeaders): Sequence | undefined {
  const text = header(headers, SEQUENCE_HEADER);
  if (text === '') return undefined;
  const [, lane, number] = /^(\d{1,3}):(\d{1,15})$/.exec(text) ?? [];
  if (Number(lane) < LANES) return { lane: Number(lane), number: Number(number) };
  throw new ApiError(400, `X-Keyturn-Sequence must be LANE:NUMBER, with a lane under ${LANES}`);
}

/** False, with nothing written, when `isTooLarge` says so of the body's size. */
export function writeResponse(
  outgoing: ServerResponse,
  response: ApiResponse,
  isTooLarge?: (bytes: number) => boolean,
): boolean {
  const { status, body, raw, headers } = response;
  if (raw || headers) {
    const content = status === 204 || status === 304 ? undefined : raw;
    if (content && isTooLarge?.(content.bytes.length)) return false;
    outgoing.writeHead(status, {
      'cache-control': 'no-store',
      'x-content-type-options': 'nosniff',
      ...(content && { 'content-type': content.contentType }),
      ...(content && { 'content-length': content.bytes.length }),
      ...(headers as OutgoingHttpHeaders),
    });
    outgoing.end(content?.bytes);
    return true;
  }
  if (!body || status === 204) {
    outgoing.writeHead(status, ['cache-control', 'no-store']).end();
    return true;
  }
  const text = `${stringifyJson(body)}\n`;
  const length = Buffer.byteLength(text);
  if (isTooLarge?.(length)) return false;
  outgoing.writeHead(status, [
    ...['cache-control', 'no-store'],
    ...['content-type', 'application/json'],
    ...['content-length', String(length)],
  ]);
  // Node would join a string to the head, and keep both on the heap until they are sent.
  outgoing.end(length > MAX_JOINED_BYTES ? Buffer.from(text) : text);
  return true;
}
