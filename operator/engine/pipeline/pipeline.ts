/** Each request: fence, namespace, token, policy, audit, handler, wrap, commit, audit. */
import { ApiError } from '../../../common/api/error.js';
import type { ApiRequest, ApiResponse } from '../../../common/api/types.js';
import type { Logger } from '../../../common/logger.js';
import type { Clock } from '../../../common/time.js';
import type { Auditor } from '../core/audit/auditor.js';
import type { Trail } from '../core/audit/trail.js';
import type { Replica, Scope, SystemContext } from '../core/context.js';
import { placeholdersOf } from '../core/identity/placeholders.js';
import { grantLease } from '../core/leases/grant.js';
import { findMount } from '../core/mounts/table.js';
import { locate } from '../core/namespaces.js';
import { aclOf, aclPath } from '../core/policies/acl.js';
import type { Presence } from '../core/presence.js';
import { scopeOf } from '../core/scope.js';
import { hasLimitedUses, issueLogin, spendUse } from '../core/tokens/store.js';
import type { Token } from '../core/tokens/token.js';
import { wrapResponse } from '../core/wrapping.js';
import type { Mount, Namespace, Result } from '../sdk/context.js';
import { badRequest, permissionDenied } from '../sdk/errors.js';
import type { Outbound } from '../sdk/outbound.js';
import { placeholdersIn } from '../sdk/placeholders.js';
import { findRoute, inputOf, type Match, unsupported, warningsAbout } from '../sdk/router.js';
import type { Database } from '../storage/database.js';
import type { Transaction } from '../storage/transaction.js';
import { clientOfToken, otherClient } from '../system/activity/clients.js';
import type { Recorder } from '../system/activity/recorder.js';
import { audited } from './audited.js';
import { autonomously } from './autonomous.js';
import type { Callers } from './callers.js';
import { emptyAnswer, envelope } from './envelope.js';
import { atMostOnce } from './receipts.js';
import { supervised } from './streamed.js';

export interface Services {
  readonly database: Database;
  readonly clock: Clock;
  readonly callers: Callers;
  readonly replica: Replica;
  readonly auditor: Auditor;
  readonly recorder: Recorder;
  readonly presence: Presence;
  readonly outbound: (namespace: Namespace) => Outbound;
  readonly logger: Logger;
}

/** Where a request leads. `path` is inside the namespace. */
interface Target {
  readonly namespace: Namespace;
  readonly path: string;
  readonly mount: Mount | undefined;
  readonly match: Match<SystemContext> | undefined;
}

export function serve(services: Services, request: ApiRequest): Promise<ApiResponse> {
  return audited(services, request, (trail) => carryOut(services, request, trail));
}

async function carryOut(
  services: Services,
  request: ApiRequest,
  trail: Trail,
): Promise<ApiResponse> {
  const { database, clock } = services;
  let attempt: Attempt | undefined;
  let committed = false;
  try {
    const response = await database.transact((transaction) => {
      attempt = new Attempt(services, request, trail, transaction, attempt?.remembered);
      return attempt.run();
    });
    committed = true;
    return response;
  } catch (error) {
    // A refusal spends a use too, or a token with one use could guess for ever.
    const token = attempt?.token;
    if (token && hasLimitedUses(token) && error instanceof ApiError) {
      if (trail.isActive) await trail.recordRequest(error);
      await database.transact((transaction) => spendUse(scopeOf(transaction, clock()), token));
    }
    throw error;
  } finally {
    await attempt?.countClients(committed);
  }
}

/** Spellings that the handler takes for one thing are one path to the policy too. */
function judgedPath({ path, mount, match }: Target): string {
  const start = mount?.path ?? '';
  const judged = match?.route.caseless ? start + path.slice(start.length).toLowerCase() : path;
  return match?.route.slashless ? judged.replace(/\/$/, '') : judged;
}

/** One try at a request, in one transaction. */
class Attempt {
  token: Token | undefined;
  private readonly scope: Scope;
  private readonly warnings: string[] = [];

  constructor(
    private readonly services: Services,
    private readonly request: ApiRequest,
    private readonly trail: Trail,
    transaction: Transaction,
    /** What `once` has worked out in this try and those before it. */
    public remembered: Map<string, Promise<unknown>> | undefined,
  ) {
    this.scope = scopeOf(transaction, services.clock());
    // What a read writes (a use spent, a wrapping token) does not depend on what it listed.
    transaction.guardsLists = request.operation !== 'list' && request.operation !== 'read';
  }

  async run(): Promise<ApiResponse> {
    const { request, scope, trail } = this;
    await trail.attend(scope);
    const { facts } = trail;
    const target = await this.locate();
    facts.target = target;
    const { namespace, path, mount, match } = target;
    const handler = match?.route.handlers[request.operation];

    // The policy comes before any other refusal, so a stranger learns nothing of mounts or routes.
    let allowedIfExists: boolean | undefined;
    if (match?.route.access !== 'public') {
      this.token = await this.services.callers.identify(
        scope,
        request.token,
        request.remoteAddress,
      );
      facts.caller = this.token;
      facts.allowed = false;
      allowedIfExists = await this.authorize(this.token, target);
      facts.allowed = true;
    } else if (trail.isActive && request.token) {
      // A public route may act on the token, so the entries say whose it is.
      facts.caller = await this.services.callers.find(scope, request.token, request.remoteAddress);
    }
    if (!mount) throw new ApiError(404, `no handler for route "${path}". route entry not found.`);
    const isChange = request.operation === 'write' || request.operation === 'patch';
    if (isChange && path.endsWith('/') && mount.type !== 'system' && mount.type !== 'token') {
      throw badRequest("cannot write to a path ending in '/'");
    }
    if (!match || !handler) {
      // A path that can only be listed is known without its slash too.
      const { routes } = this.services.replica.backendOf(mount);
      throw unsupported(match ?? findRoute(routes, 'list', `${path.slice(mount.path.length)}/`));
    }

    const input = inputOf(match, request.data);
    const context = this.contextFor(namespace, mount, path.slice(mount.path.length));
    if (allowedIfExists !== undefined || (trail.isActive && request.operation === 'write')) {
      const exists = await match.route.exists?.(context, input);
      facts.creates = exists === false;
      if (allowedIfExists !== undefined && exists !== allowedIfExists) {
        facts.allowed = false;
        throw permissionDenied();
      }
    }
    if (trail.isActive) await trail.recordRequest();
    if (this.token && hasLimitedUses(this.token)) await spendUse(scope, this.token);
    const { sequence, operation } = request;
    const handle = async (): Promise<Result | undefined> =>
      (await handler(context, input)) ?? undefined;
    const result = await (sequence
      ? atMostOnce(context, { token: this.token, operation, sequence }, handle)
      : handle());

    if (result?.raw || result?.stream || result?.headers) {
      // Who asked for wrapping must not get the bytes in the clear. A public route has no secret.
      if (request.wrapTtl && this.token) throw badRequest('this answer cannot be wrapped');
      const stream = result.stream && supervised(this.services, result.stream);
      return { status: result.status ?? 200, raw: result.raw, stream, headers: result.headers };
    }
    if (this.warnings.length === 0) {
      if (!result) return emptyAnswer(request.operation);
      const { status, data, body } = result;
      if ((status === 202 || status === 404) && !data && !body) return { status };
    }
    this.warnings.push(...warningsAbout(match, request.data));
    const leaseInfo = result?.lease && (await grantLease(context, result.lease));
    // One user's logins have one path, however they spell the name, so one prefix revokes them all.
    const origin = result?.login ? judgedPath(target) : path;
    return this.answer(
      leaseInfo ? { ...result, leaseInfo } : (result ?? {}),
      namespace,
      mount,
      origin,
    );
  }

  /** A caller is active once its policy lets it in, whatever comes of its request. */
  async countClients(committed: boolean): Promise<void> {
    const { scope, token, services } = this;
    const caller = token && this.trail.facts.allowed && clientOfToken(token);
    if (caller) await services.recorder.count(scope, caller);
    if (committed) for (const client of scope.clients) await services.recorder.count(scope, client);
  }

  private async locate(): Promise<Target> {
    const { request, scope } = this;
    const needsSlash = request.operation === 'list' && !request.path.endsWith('/');
    const fullPath = needsSlash ? `${request.path}/` : request.path;
    const { namespace, path } = await locate(scope.root, request.namespace, fullPath);
    const mount = await findMount(scope.root, namespace, path);
    if (!mount) return { namespace, path, mount, match: undefined };
    const { routes } = this.services.replica.backendOf(mount);
    const match = findRoute(routes, request.operation, path.slice(mount.path.length));
    return { namespace, path, mount, match };
  }

  /**
   * Throws when the token may not do this. For a write that it may make only as an update, gives
   * true, and only as a creation, false.
   */
  private async authorize(token: Token, target: Target): Promise<boolean | undefined> {
    const { operation, data, wrapTtl } = this.request;
    const route = target.match?.route;
    const acl = await aclOf(this.scope.root, token);
    this.trail.facts.standing = acl.standing;
    const path = aclPath(token, target.namespace, judgedPath(target));
    const sudo = route?.access === 'sudo';
    const capability = operation === 'write' ? 'update' : operation;
    const allowed = acl.allows({ path, capability, data, sudo, wrapTtl });
    if (operation === 'write' && route?.exists) {
      if (allowed !== acl.allows({ path, capability: 'create', data, sudo, wrapTtl }))
        return allowed;
    }
    if (!allowed) throw permissionDenied();
    return undefined;
  }

  private contextFor(namespace: Namespace, mount: Mount, path: string): SystemContext {
    const { request, scope, services } = this;
    const { storage, emit, schedule, unschedule, backups } = scope.mounted(namespace, mount);
    return {
      transaction: scope.transaction,
      root: scope.root,
      now: scope.now,
      clients: scope.clients,
      mounted: scope.mounted,
      builtIn: scope.builtIn,
      namespace,
      mount,
      storage,
      emit,
      schedule,
      unschedule,
      backups,
      replicas: () => services.presence.seenFrom(scope.root, services.database),
      path,
      data: request.data,
      caller: this.token,
      clientToken: request.token,
      remoteAddress: request.remoteAddress,
      http: request.http,
      wrapTtl: request.wrapTtl,
      replica: services.replica,
      warn: (warning) => void this.warnings.push(warning),
      placeholder: (name) => this.placeholder(name),
      once: (name, work) => this.once(name, work),
      countClient: (other) => void scope.clients.push(otherClient(other, namespace, mount.id)),
      outbound: services.outbound(namespace),
      autonomously: (work) => autonomously(services, namespace, mount, work),
    };
  }

  private placeholder(name: string): string | undefined {
    const { token } = this;
    const { standing } = this.trail.facts;
    if (!token) return undefined;
    const valueOf = standing
      ? placeholdersOf(standing, token.namespace)
      : placeholdersIn(token.identity);
    return valueOf(name);
  }

  private once<T>(name: string, work: () => Promise<T>): Promise<T> {
    const remembered = (this.remembered ??= new Map<string, Promise<unknown>>());
    if (!remembered.has(name)) remembered.set(name, work());
    return remembered.get(name) as Promise<T>;
  }

  private async answer(
    result: Result,
    namespace: Namespace,
    mount: Mount,
    path: string,
  ): Promise<ApiResponse> {
    const { scope, request, warnings } = this;
    const { login, status = 200 } = result;
    const auth = login && (await issueLogin(scope, { namespace, mount, path, login }));
    const body =
      result.body ?? envelope(this.trail.id, auth ? { auth } : result, warnings, mount.type);
    const ttl = request.wrapTtl;
    // A batch that failed in part holds secrets too.
    if (!ttl || (status !== 200 && !result.data) || result.wrapInfo) return { status, body };
    // What anyone may read is no secret, and wrapping it would let anyone fill storage.
    if (!this.token && !login && scope.transaction.isReadOnly) return { status, body };
    const wrapInfo = await wrapResponse(scope, { namespace, path, body, ttl });
    return { status: 200, body: envelope(this.trail.id, { wrapInfo }, warnings, '') };
  }
}
