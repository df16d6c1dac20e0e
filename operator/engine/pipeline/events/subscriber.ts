/** One open stream, and what it may hear. */
import type { ApiEvent, SubscribeRequest } from '../../../../common/api/types.js';
import { locate } from '../../core/namespaces.js';
import { checkPath } from '../../core/path.js';
import { type Acl, aclOf } from '../../core/policies/acl.js';
import type { Scope } from '../../core/scope.js';
import { expiryOf, hasLimitedUses } from '../../core/tokens/store.js';
import type { Namespace } from '../../sdk/context.js';
import { badRequest, permissionDenied } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { globMatches } from '../../sdk/glob.js';
import type { Callers } from '../callers.js';

export const SUBSCRIBE_PATH = 'sys/events/subscribe/';

/** The query of that path. */
export const subscribeFields = {
  json: field.boolean('Send CloudEvents in JSON rather than protobuf.', false),
  namespaces: field.strings('Patterns for the child namespaces to hear from too.'),
  from_revision: field.integer('Start with the events of this revision.'),
  filter: field.string('Not supported.'),
};

const MAX_NAMESPACE_PATTERNS = 100;

export interface StreamRequest extends SubscribeRequest {
  readonly remoteAddress?: string;
}

/** Holds until a record that it rests on changes, or until it expires. */
export interface Permit {
  readonly namespace: Namespace;
  readonly acl: Acl;
  readonly expiresAt: number;
}

export function checkStreamRequest({ eventType, namespaces = [] }: StreamRequest): void {
  if (eventType === '') throw badRequest('did not specify eventType to subscribe to');
  checkPath(SUBSCRIBE_PATH + eventType);
  if (namespaces.length > MAX_NAMESPACE_PATTERNS) {
    throw badRequest(
      `a subscription can have at most ${MAX_NAMESPACE_PATTERNS} namespace patterns`,
    );
  }
}

export async function permitFor(
  scope: Scope,
  callers: Callers,
  request: StreamRequest,
): Promise<Permit> {
  const { namespace } = await locate(scope.root, request.namespace, '');
  const token = await callers.identify(scope, request.token, request.remoteAddress);
  const acl = await aclOf(scope.root, token);
  const path = namespace.path + SUBSCRIBE_PATH + request.eventType;
  if (!acl.allows({ path, capability: 'read' })) throw permissionDenied();
  if (hasLimitedUses(token))
    throw badRequest('a token with a limited number of uses cannot subscribe');
  const expiresAt = (await expiryOf(scope, token)) ?? Infinity;
  return { namespace, acl, expiresAt };
}

export function asksFor(request: StreamRequest, permit: Permit, namespace: string): boolean {
  if (!namespace.startsWith(permit.namespace.path)) return false;
  const below = namespace.slice(permit.namespace.path.length, -1);
  const matches = (pattern: string): boolean =>
    globMatches(pattern, below) || globMatches(pattern, `${below}/`);
  return below === '' || (request.namespaces?.some(matches) ?? false);
}

export function hears(request: StreamRequest, permit: Permit, { data }: ApiEvent): boolean {
  return (
    asksFor(request, permit, data.namespace) &&
    globMatches(request.eventType, data.event_type) &&
    permit.acl.maySubscribe(data.namespace + (data.event.metadata.path ?? ''), data.event_type)
  );
}
