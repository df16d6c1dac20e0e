/** The engine's request interface, over `fetch`. */
import { ApiError } from '../../../common/api/error.js';
import type { ApiRequest, ApiResponse, Operation } from '../../../common/api/types.js';
import { orUndefined } from '../../../common/errors.js';
import { isJsonObject, parseJson, stringifyJson } from '../../../common/json.js';

const METHODS: Record<Operation, string> = {
  read: 'GET',
  list: 'GET',
  write: 'POST',
  patch: 'PATCH',
  delete: 'DELETE',
};

/** A browser resolves `..` itself, so a link could otherwise aim a request at any route. */
export function apiUrl(path: string, query: Readonly<Record<string, string>>): string {
  const segments = path.split('/');
  if (segments.some((segment) => segment === '.' || segment === '..')) {
    throw new ApiError(400, 'A path cannot have a segment that is . or ..');
  }
  const search = new URLSearchParams(query).toString();
  return `/v1/${segments.map(encodeURIComponent).join('/')}${search && `?${search}`}`;
}

/** A header holds bytes, one to a character. */
export function utf8Bytes(text: string): string {
  return String.fromCharCode(...new TextEncoder().encode(text));
}

export async function request(call: ApiRequest): Promise<Response> {
  const { operation, namespace, path, data, token } = call;
  const hasBody = operation === 'write' || operation === 'patch';
  const query = Object.entries(hasBody ? {} : data).flatMap(([name, value]): [string, string][] =>
    value === undefined ? [] : [[name, typeof value === 'string' ? value : stringifyJson(value)]],
  );
  if (operation === 'list') query.push(['list', 'true']);
  const url = apiUrl(path, Object.fromEntries(query));
  const type = `application/${operation === 'patch' ? 'merge-patch+json' : 'json'}`;
  return fetch(url, {
    method: METHODS[operation],
    headers: {
      ...(token && { 'x-vault-token': utf8Bytes(token) }),
      ...(namespace && { 'x-vault-namespace': utf8Bytes(namespace) }),
      ...(hasBody && { 'content-type': type }),
    },
    body: hasBody ? stringifyJson(data) : undefined,
    // A redirect would take the token with it.
    redirect: 'error',
    cache: 'no-store',
  }).catch(() => {
    const isRead = METHODS[operation] === 'GET';
    throw new Error(`The engine did not answer.${isRead ? '' : ' The change may have been made.'}`);
  });
}

export async function decode(response: Response): Promise<ApiResponse> {
  const { status } = response;
  const text = await response.text();
  if (status === 204) return { status };
  const body = orUndefined(() => parseJson(text));
  if (isJsonObject(body)) return { status, body };
  // A proxy's page must not pass for success, or for "nothing there".
  throw new ApiError(502, `Something other than the engine answered, with status ${status}.`);
}

export const send = async (call: ApiRequest): Promise<ApiResponse> => decode(await request(call));

export function hasStatus(error: unknown, status: number): boolean {
  return error instanceof ApiError && error.status === status;
}

/** For `catch`, where a view can do without what the token may not read. */
export function unlessDenied(error: unknown): undefined {
  if (hasStatus(error, 403)) return undefined;
  throw error;
}
