/** Puts a request or a subscription between its two audit entries. */
import type { ApiEvent, ApiRequest, Subscription } from '../../../common/api/types.js';
import type { Outcome } from '../core/audit/entry.js';
import { Trail } from '../core/audit/trail.js';
import { builtInMount } from '../core/mounts/table.js';
import { locate } from '../core/namespaces.js';
import { type Scope, scopeOf } from '../core/scope.js';
import type { Token } from '../core/token.js';
import { asApiError } from './envelope.js';
import type { EventHub } from './events/hub.js';
import {
  checkStreamRequest,
  permitFor,
  type StreamRequest,
  SUBSCRIBE_PATH,
} from './events/subscriber.js';
import type { Services } from './services.js';

/** `work` records the request before its first effect. If it fails sooner, that is done here. */
export async function audited<T extends Outcome>(
  { auditor, logger }: Services,
  request: ApiRequest,
  work: (trail: Trail) => Promise<T>,
): Promise<T> {
  const trail = new Trail(auditor, request);
  let outcome: T;
  try {
    outcome = await work(trail);
  } catch (failure) {
    if (!trail.isActive) throw failure;
    let error = asApiError(failure, logger);
    await trail.recordRequest(error).catch((unrecorded: unknown) => {
      error = asApiError(unrecorded, logger);
    });
    await trail.recordResponse({ error });
    throw error;
  }
  if (trail.isActive) await trail.recordResponse(outcome);
  return outcome;
}

/** It is audited as a read of its path. The events themselves are not. */
export async function auditedSubscription(
  services: Services,
  hub: EventHub,
  stream: StreamRequest,
  onEvent: (event: ApiEvent) => void,
): Promise<Subscription> {
  checkStreamRequest(stream);
  const { database, callers, clock } = services;
  const { namespace: header, token, remoteAddress, namespaces, fromRevision } = stream;
  const path = SUBSCRIBE_PATH + stream.eventType;
  const data = { namespaces, from_revision: fromRevision };
  const request: ApiRequest = {
    operation: 'read',
    namespace: header,
    path,
    data,
    token,
    remoteAddress,
  };

  const admit = (trail: Trail): Promise<{ scope: Scope; caller: Token | undefined }> =>
    database.transact(async (transaction) => {
      const scope = scopeOf(transaction, clock());
      await trail.attend(scope);
      const caller = token ? await callers.find(scope, token, remoteAddress) : undefined;
      if (!trail.isActive) return { scope, caller };
      const { facts } = trail;
      const { namespace } = await locate(scope.root, header, '');
      facts.target = { namespace, path, mount: builtInMount(namespace, 'sys/') };
      facts.caller = await callers.identify(scope, token, remoteAddress);
      facts.allowed = false;
      await permitFor(scope, callers, stream);
      facts.allowed = true;
      await trail.recordRequest();
      return { scope, caller };
    });

  let opened: Subscription | undefined;
  try {
    const { subscription } = await audited(services, request, async (trail) => {
      const { scope, caller } = await admit(trail);
      opened = await hub.subscribe(stream, onEvent);
      // Not awaited: events must not arrive before the subscriber learns that it is one.
      for (const hook of services.hooks) void hook.ended?.(scope, caller, false);
      return { subscription: opened, body: undefined };
    });
    return subscription;
  } catch (error) {
    opened?.close();
    throw error;
  }
}
