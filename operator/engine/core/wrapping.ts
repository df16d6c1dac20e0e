/** A wrapped response waits in the cubbyhole of a token that can be used once. */
import { wholeSeconds } from '../../../common/duration.js';
import { isJsonObject, type Json, type JsonObject, parseJson } from '../../../common/json.js';
import { rfc3339 } from '../../../common/time.js';
import type { Namespace } from '../sdk/context.js';
import { badRequest } from '../sdk/errors.js';
import { WRAPPING_POLICY } from '../sdk/policy-names.js';
import { storableJson } from '../storage/table.js';
import type { Scope } from './scope.js';
import { FOR_EVER, type Token } from './token.js';
import { cubbyholeOf, cubbyholes } from './tokens/cubbyhole.js';
import { issueToken } from './tokens/issue.js';
import { revokeToken } from './tokens/records.js';

export interface WrapRequest {
  readonly namespace: Namespace;
  /** Of the request, inside its namespace. */
  readonly path: string;
  /** The whole body that the caller would have got. */
  readonly body: JsonObject;
  /** Milliseconds. */
  readonly ttl: number;
}

/** Old clients unwrap by reading `cubbyhole/response`, and expect a member of the same name. */
const RESPONSE = 'response';

/** Lets whoever hands on a token or a secret ID revoke it, without having seen it. */
function wrappedAccessor({ path, body: { auth, data } }: WrapRequest): Json | undefined {
  if (isJsonObject(auth)) return auth.accessor || undefined;
  // In a secrets engine, a member of that name is the user's own data.
  return path.startsWith('auth/') && isJsonObject(data) ? data.secret_id_accessor : undefined;
}

/** Gives the envelope's `wrap_info`. */
export async function wrapResponse(scope: Scope, request: WrapRequest): Promise<JsonObject> {
  const { namespace, path, body, ttl } = request;
  if (ttl <= 0) throw badRequest('the wrapping TTL must be above zero');
  const { value, token } = await issueToken(scope, {
    namespace,
    path,
    isWrapping: true,
    displayName: 'token',
    policies: [WRAPPING_POLICY],
    usesLeft: 1,
    lifetime: { ...FOR_EVER, ttl, explicitMaxTtl: ttl },
  });
  const { storage, folder } = cubbyholeOf(scope.root, token, namespace);
  const json = storableJson({ [RESPONSE]: storableJson(body) });
  storage.put(cubbyholes, folder + RESPONSE, { json });
  return {
    token: value,
    accessor: token.accessor,
    ttl: wholeSeconds(ttl),
    creation_time: rfc3339(scope.now),
    creation_path: path,
    wrapped_accessor: wrappedAccessor(request),
  };
}

/** Gives the body that a valid wrapping token holds, and ends the token. */
export async function unwrapResponse(scope: Scope, token: Token): Promise<JsonObject> {
  const { storage, folder } = cubbyholeOf(scope.root, token, token.namespace);
  const record = await storage.get(cubbyholes, folder + RESPONSE);
  if (!record) throw new Error('a wrapping token has no response');
  storage.delete(cubbyholes, folder + RESPONSE);
  await revokeToken(scope, token);
  const held = parseJson(record.json) as Record<typeof RESPONSE, string>;
  return parseJson(held[RESPONSE], Infinity) as JsonObject;
}
