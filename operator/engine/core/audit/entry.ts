/** An entry in Vault's format, as one device shows it. */
import { createSecretKey } from 'node:crypto';
import type { ApiError } from '../../../../common/api/error.js';
import type { ApiRequest, RawBody, StreamedBody } from '../../../../common/api/types.js';
import { wholeSeconds } from '../../../../common/duration.js';
import { isJsonArray, isJsonObject, type Json, type JsonObject } from '../../../../common/json.js';
import { rfc3339 } from '../../../../common/time.js';
import type { Mount, Namespace } from '../../sdk/context.js';
import { listedError } from '../../sdk/errors.js';
import { policyNames } from '../../sdk/policy-names.js';
import { policiesByNamespace, type EntityAccess } from '../identity/entity-access.js';
import { isAuthPath } from '../mounts/paths.js';
import type { Token } from '../token.js';
import { type Conceal, concealedJson, hmacOf } from './conceal.js';
import type { Settings } from './devices.js';

/** What one try at a request has found out so far. */
export interface Facts {
  target?: { readonly namespace: Namespace; readonly path: string; readonly mount?: Mount };
  caller?: Token;
  /** What the caller has through its entity. */
  entityAccess?: EntityAccess;
  /** By the caller's policies. */
  allowed?: boolean;
  /** The write is to something that does not exist yet. */
  creates?: boolean;
}

export interface Outcome {
  readonly body?: JsonObject;
  readonly raw?: RawBody;
  readonly stream?: StreamedBody;
  readonly error?: ApiError;
}

/** Characters of data in an entry. A caller with no rights must not cost much time or disk. */
const ROOM = 32 * 2 ** 20;
const STRANGER_ROOM = 32 * 2 ** 10;

export class EntryFormat {
  private readonly conceal: Conceal;

  constructor(
    key: string,
    private readonly settings: Settings,
  ) {
    const secret = createSecretKey(key, 'base64');
    this.conceal = settings.logRaw ? (text) => text : (text) => hmacOf(secret, text);
  }

  /** The members `auth` and `request`, which both entries of a request have. */
  subject(id: string, request: ApiRequest, facts: Facts): string {
    const { target, caller } = facts;
    const token = this.secret(request.token);
    const accessor = this.accessor(caller?.accessor);
    const written = facts.creates ? 'create' : 'update';
    const described = {
      id,
      operation: request.operation === 'write' ? written : request.operation,
      ...mountOf(facts),
      client_token: token,
      client_token_accessor: accessor,
      namespace: target
        ? { id: target.namespace.id, path: target.namespace.path || undefined }
        : { path: request.namespace },
      path: (target ?? request).path,
      remote_address: request.remoteAddress,
      wrap_ttl: request.wrapTtl && wholeSeconds(request.wrapTtl),
    };
    const auth = caller
      ? { client_token: token, accessor, ...callerOf(caller, facts) }
      : { token_type: 'default' };
    const plain = target?.mount?.config.auditNonHmacRequestKeys;
    const room = facts.allowed ? ROOM : STRANGER_ROOM;
    const data = concealedJson(request.data, this.conceal, plain, room);
    return `"auth":${JSON.stringify(auth)},"request":${withData(described, data)}`;
  }

  /** The member `response`. */
  response({ operation }: ApiRequest, facts: Facts, outcome: Outcome): string {
    const { body = {}, raw, stream, error } = outcome;
    const isBare = !('wrap_info' in body || 'errors' in body);
    const answer: JsonObject = isBare ? { data: body } : body;
    const { auth, wrap_info: wrapping, warnings } = answer;
    const described = {
      auth: isJsonObject(auth) ? this.issued(auth) : undefined,
      ...mountOf(facts),
      warnings: warnings ?? undefined,
      wrap_info: isJsonObject(wrapping) ? this.wrapping(wrapping) : undefined,
    };
    let data: JsonObject = isJsonObject(answer.data) ? answer.data : {};
    if (error) data = { error: error.message };
    else if (raw) data = rawData(raw);
    else if (stream) data = { http_content_type: stream.contentType };
    else if (operation === 'list' && this.settings.elideLists) data = elided(data);
    const plain = facts.target?.mount?.config.auditNonHmacResponseKeys;
    return `"response":${withData(described, concealedJson(data, this.conceal, plain, ROOM))}`;
  }

  private issued(auth: JsonObject): JsonObject {
    return {
      client_token: this.secret(auth.client_token),
      accessor: this.accessor(auth.accessor),
      policies: auth.policies,
      token_policies: auth.token_policies,
      identity_policies: auth.identity_policies,
      metadata: auth.metadata ?? undefined,
      num_uses: auth.num_uses || undefined,
      entity_id: auth.entity_id || undefined,
      token_type: auth.token_type,
      token_ttl: auth.lease_duration || undefined,
    };
  }

  private wrapping(info: JsonObject): JsonObject {
    return {
      ttl: info.ttl,
      token: this.secret(info.token),
      accessor: this.accessor(info.accessor),
      creation_time: info.creation_time,
      creation_path: info.creation_path,
      wrapped_accessor: this.accessor(info.wrapped_accessor),
    };
  }

  private secret(value: Json | undefined): string | undefined {
    return typeof value === 'string' && value !== '' ? this.conceal(value) : undefined;
  }

  private accessor(value: Json | undefined): Json | undefined {
    return this.settings.hmacAccessor ? this.secret(value) : value || undefined;
  }
}

function withData(described: JsonObject, data: string): string {
  const text = JSON.stringify(described);
  if (data === '{}') return text;
  return `${text.slice(0, -1)}${text === '{}' ? '' : ','}"data":${data}}`;
}

/** The whole entry but for its closing brace, before which the chain's link goes. */
export function openEntry(
  type: 'request' | 'response',
  time: number,
  members: string,
  error: ApiError | undefined,
): string {
  const failure = error ? `,"error":${JSON.stringify(summaryOf(error))}` : '';
  return inert(`{"time":"${rfc3339(time)}","type":"${type}",${members}${failure}`);
}

/** Callers choose paths and names. Escaped, these mean nothing to a shell, a page or a terminal. */
function inert(json: string): string {
  return json.replace(
    /[$`<\x7f-\x9f\u2028\u2029]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A complaint about input may quote it, so its full text goes only into the concealed data. */
function summaryOf({ status, message }: ApiError): string {
  if (status === 403 || status === 405 || status >= 500) return message;
  return listedError(status, status === 404 ? 'unsupported path' : 'invalid request').message;
}

function mountOf({ target }: Facts): JsonObject | undefined {
  const mount = target?.mount;
  return (
    mount && {
      mount_point: target.namespace.path + mount.path,
      mount_type: mount.type,
      mount_accessor: mount.accessor,
      mount_class: isAuthPath(mount.path) ? 'auth' : 'secret',
    }
  );
}

function callerOf(token: Token, { allowed, entityAccess }: Facts): JsonObject {
  const listed = (names: readonly string[]): Json | undefined =>
    names.length > 0 ? names : undefined;
  const { policies: added = [], external = [] } = entityAccess ?? {};
  return {
    display_name: token.displayName,
    policies: listed(
      added.length > 0 ? policyNames([...token.policies, ...added]) : token.policies,
    ),
    token_policies: listed(token.policies),
    identity_policies: listed(added),
    external_namespace_policies: external.length > 0 ? policiesByNamespace(external) : undefined,
    policy_results: allowed === undefined ? undefined : { allowed },
    metadata: Object.keys(token.meta).length > 0 ? token.meta : undefined,
    remaining_uses: token.usesLeft || undefined,
    entity_id: token.entityId || undefined,
    token_type: token.type,
    token_ttl: wholeSeconds(token.lifetime.ttl) || undefined,
    token_issue_time: token.type === 'local' ? undefined : rfc3339(token.createdAt),
  };
}

function rawData({ contentType, bytes }: RawBody): JsonObject {
  return { http_content_type: contentType, http_raw_body: Buffer.from(bytes).toString('base64') };
}

function elided(data: JsonObject): JsonObject {
  const { keys, key_info: info } = data;
  return {
    ...data,
    keys: isJsonArray(keys) ? keys.length : keys,
    key_info: isJsonObject(info) ? Object.keys(info).length : info,
  };
}
