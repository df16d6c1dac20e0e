/** The request interface in Vault's wire format. */
import { isJsonArray, isJsonObject, type JsonObject, parseJson, stringifyJson } from '../json.js';
import type { HttpRequest, HttpResponse, Send } from './endpoint.js';
import type { ApiRequest, ApiResponse, Operation, Transport } from './types.js';

export const TOKEN_HEADER = 'x-vault-token';
export const NAMESPACE_HEADER = 'x-vault-namespace';
export const WRAP_TTL_HEADER = 'x-vault-wrap-ttl';
/** A `Sequence`, as `lane:number`. */
export const SEQUENCE_HEADER = 'x-keyturn-sequence';
/** Bounds the receipts that the engine keeps for one token. */
export const LANES = 256;

const METHODS: Record<Operation, string> = {
  read: 'GET',
  list: 'GET',
  write: 'POST',
  patch: 'PATCH',
  delete: 'DELETE',
};

/** Such as `httpTransport((request) => endpoint.send(request))`. */
export function httpTransport(send: Send): Transport {
  return async (request) => decodeResponse(await send(encodeRequest(request)));
}

export function encodeRequest(request: Omit<ApiRequest, 'remoteAddress'>): HttpRequest {
  const { operation, namespace, path, data, token, wrapTtl } = request;
  const method = METHODS[operation];
  const target = `/v1/${path.split('/').map(encodeURIComponent).join('/')}`;
  const headers: Record<string, string> = {};
  if (token !== undefined) headers[TOKEN_HEADER] = token;
  if (namespace !== '') headers[NAMESPACE_HEADER] = namespace;
  if (wrapTtl !== undefined) headers[WRAP_TTL_HEADER] = `${wrapTtl}ms`;

  if (operation === 'write' || operation === 'patch') {
    headers['content-type'] = `application/${operation === 'patch' ? 'merge-patch+json' : 'json'}`;
    return { method, target, headers, body: Buffer.from(stringifyJson(data)) };
  }
  const query = encodeQuery(operation === 'list' ? { ...data, list: true } : data);
  return { method, target: query === '' ? target : `${target}?${query}`, headers };
}

function encodeQuery(data: JsonObject): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(data)) {
    if (value === undefined) continue;
    for (const item of isJsonArray(value) ? value : [value]) {
      query.append(name, typeof item === 'string' ? item : stringifyJson(item));
    }
  }
  return query.toString();
}

export function decodeResponse({ status, body }: Omit<HttpResponse, 'headers'>): ApiResponse {
  if (body.length === 0 && status !== 404) return { status };
  try {
    const parsed = parseJson(body.toString());
    if (isJsonObject(parsed)) return { status, body: parsed };
  } catch {
    // Reported below. A load balancer's page must not pass for success or for "nothing there".
  }
  const errors = [`the answer (status ${status}) is not in the engine's format`];
  return { status: status < 300 ? 502 : status, body: { errors } };
}
