/** Each request: fence, namespace, token, policy, audit, handler, wrap, commit, audit. */
import { ApiError } from '../../../common/api/error.js';
import type { ApiRequest, ApiResponse } from '../../../common/api/types.js';
import type { Trail } from '../core/audit/trail.js';
import { asCaller, type SystemContext } from '../core/context.js';
import type { EntityAccess } from '../core/identity/entity-access.js';
import { placeholdersOf } from '../core/identity/placeholders.js';
import { grantLease } from '../core/leases/grant.js';
import { isBuiltIn } from '../core/mounts/table.js';
import { refuseIfSuspended } from '../core/namespaces.js';
import { aclOf } from '../core/policies/acl.js';
import { type Scope, scopeOf } from '../core/scope.js';
import type { Token } from '../core/token.js';
import { hasLimitedUses, issueLogin, spendUse } from '../core/tokens/store.js';
import { wrapResponse } from '../core/wrapping.js';
import type { Mount, Namespace, RequestContext, Result } from '../sdk/context.js';
import { badRequest, permissionDenied } from '../sdk/errors.js';
import { placeholdersIn } from '../sdk/placeholders.js';
import { findRoute, inputOf, unsupported, warningsAbout } from '../sdk/router.js';
import type { Transaction } from '../storage/transaction.js';
import { audited } from './audited.js';
import { authorize, isLogin, judgedPath, targetOf } from './authorize.js';
import { Effects } from './effects.js';
import { emptyAnswer, envelope } from './envelope.js';
import { outsideOf } from './outside.js';
import { purposeOf } from './purpose.js';
import type { Handle, Hook, Services } from './services.js';
import { supervised } from './streamed.js';

export function serve(services: Services, request: ApiRequest): Promise<ApiResponse> {
  return audited(services, request, (trail) => carryOut(services, request, trail));
}

async function carryOut(
  services: Services,
  request: ApiRequest,
  trail: Trail,
): Promise<ApiResponse> {
  const { database, clock } = services;
  const effects = new Effects(services);
  let attempt: Attempt | undefined;
  let isCommitted = false;
  try {
    for (;;) {
      try {
        const response = await database.transact((transaction) => {
          attempt = new Attempt(services, request, trail, effects, transaction);
          return attempt.run();
        });
        isCommitted = true;
        return response;
      } catch (error) {
        if (!(await effects.resume())) throw error;
      }
    }
  } catch (error) {
    // A refusal spends a use too, or a token with one use could guess for ever.
    const token = attempt?.token;
    if (token && hasLimitedUses(token) && error instanceof ApiError) {
      if (trail.isActive) await trail.recordRequest(error);
      await database.transact((transaction) => spendUse(scopeOf(transaction, clock()), token));
    }
    throw error;
  } finally {
    if (!effects.isEmpty) await effects.abandonRest(isCommitted ? attempt?.scope : undefined);
    for (const hook of services.hooks) {
      if (attempt && hook.ended) await hook.ended(attempt.scope, attempt.admitted, isCommitted);
    }
  }
}

/** One try at a request, in one transaction. */
class Attempt {
  token: Token | undefined;
  /** The token, once its policy has let it in. */
  admitted: Token | undefined;
  readonly scope: Scope;
  private entityAccess: EntityAccess | undefined;
  private readonly warnings: string[] = [];

  constructor(
    private readonly services: Services,
    private readonly request: ApiRequest,
    private readonly trail: Trail,
    private readonly effects: Effects,
    transaction: Transaction,
  ) {
    this.scope = scopeOf(transaction, services.clock());
    // What a read writes (a use spent, a wrapping token) does not depend on what it listed.
    transaction.guardsLists = request.operation !== 'list' && request.operation !== 'read';
  }

  async run(): Promise<ApiResponse> {
    const { request, scope, trail, services } = this;
    await trail.attend(scope);
    // These are for the audit entries alone. Nothing is decided by them.
    const { facts } = trail;
    const target = await targetOf(scope.root, services.replica, request);
    facts.target = target;
    const { namespace, path, mount, match } = target;
    const handler = match?.route.handlers[request.operation];

    // The policy comes before any other refusal, so a stranger learns nothing of mounts or routes.
    let allowedIfExists: boolean | undefined;
    if (match?.route.access !== 'public') {
      const token = await services.callers.identify(scope, request.token, request.remoteAddress);
      facts.caller = this.token = token;
      facts.allowed = false;
      const acl = await aclOf(scope.root, token);
      facts.entityAccess = this.entityAccess = acl.entityAccess;
      allowedIfExists = authorize(acl, token, target, request);
      facts.allowed = true;
      this.admitted = token;
    } else if (trail.isActive && request.token) {
      // A public route may act on the token, so the entries say whose it is.
      facts.caller = await services.callers.find(scope, request.token, request.remoteAddress);
    }
    if (isLogin(target)) await refuseIfSuspended(scope.root, namespace);
    if (!mount) throw new ApiError(404, `no handler for route "${path}". route entry not found.`);
    const isChange = request.operation === 'write' || request.operation === 'patch';
    if (isChange && path.endsWith('/') && mount.type !== 'system' && mount.type !== 'token') {
      throw badRequest("cannot write to a path ending in '/'");
    }
    if (!match || !handler) {
      // A path that can only be listed is known without its slash too.
      const { routes } = services.replica.backendOf(mount);
      throw unsupported(match ?? findRoute(routes, 'list', `${path.slice(mount.path.length)}/`));
    }

    const input = inputOf(match, request.data);
    const context = this.contextFor(namespace, mount, path.slice(mount.path.length));
    if (allowedIfExists !== undefined || (trail.isActive && request.operation === 'write')) {
      const exists = await match.route.exists?.(context, input);
      facts.creates = exists === false;
      if (allowedIfExists !== undefined && exists !== allowedIfExists) {
        facts.allowed = false;
        this.admitted = undefined;
        throw permissionDenied();
      }
    }
    if (trail.isActive) await trail.recordRequest();
    if (this.token && hasLimitedUses(this.token)) await spendUse(scope, this.token);
    const { rootOnly } = match.route;
    if (
      rootOnly &&
      namespace.path !== '' &&
      (rootOnly.operation ?? request.operation) === request.operation
    ) {
      throw badRequest(rootOnly.refusal);
    }
    const purpose = purposeOf(request, context, match.route, this.token);
    // To refuse what was already done outside would only have it undone.
    scope.transaction.purpose =
      purpose === 'ordinary' && !this.effects.isEmpty ? 'access' : purpose;
    const result = await this.handle(
      context,
      async () => (await handler(context, input)) ?? undefined,
    );
    this.effects.checkNotSuspended();

    if (result?.raw || result?.stream || result?.headers) {
      // Who asked for wrapping must not get the bytes in the clear. A public route has no secret.
      if (request.wrapTtl && this.token) throw badRequest('this answer cannot be wrapped');
      const stream = result.stream && supervised(services, result.stream);
      return { status: result.status ?? 200, raw: result.raw, stream, headers: result.headers };
    }
    if (this.warnings.length === 0) {
      if (!result) return emptyAnswer(request.operation);
      const { status, data, body } = result;
      if ((status === 202 || status === 404) && !data && !body) return { status };
    }
    this.warnings.push(...warningsAbout(match, request.data));
    const leaseInfo = result?.lease && (await grantLease(scope, context, this.token, result.lease));
    // One user's logins have one path, however they spell the name, so one prefix revokes them all.
    const origin = result?.login ? judgedPath(target) : path;
    return this.answer(
      leaseInfo ? { ...result, leaseInfo } : (result ?? {}),
      namespace,
      mount,
      origin,
    );
  }

  private handle(context: RequestContext, handler: Handle): ReturnType<Handle> {
    const call = { request: this.request, scope: this.scope, token: this.token, context };
    const hooked =
      (inner: Handle, hook: Hook): Handle =>
      () =>
        hook.around?.(call, inner) ?? inner();
    return this.services.hooks.reduceRight(hooked, handler)();
  }

  /** Only the engine's own backends are given more than their mount. */
  private contextFor(namespace: Namespace, mount: Mount, path: string): SystemContext {
    const { request, scope, services, effects, token } = this;
    const { storage, emit, schedule, unschedule, backups } = scope.mounted(namespace, mount);
    const { outbound, autonomously, using } = outsideOf(services, namespace, mount);
    const own: RequestContext = {
      namespace,
      mount,
      storage,
      now: scope.now,
      emit,
      schedule,
      unschedule,
      backups,
      outbound,
      autonomously,
      using,
      path,
      data: request.data,
      caller: token && asCaller(token),
      remoteAddress: request.remoteAddress,
      http: request.http,
      replicas: () => services.presence.seenFrom(scope.root, services.database),
      warn: (warning) => void this.warnings.push(warning),
      placeholder: (name) => this.placeholder(name),
      countClient: (other) => void scope.clients.push({ other, namespace, mount }),
      once: (name, work) => effects.once(name, work),
      perform: effects.performer(scope, namespace, mount),
    };
    if (!isBuiltIn(mount)) return own as SystemContext;
    return Object.assign(own, scope, {
      replica: services.replica,
      autonomously,
      outside: effects.outside.bind(effects),
      caller: token,
      clientToken: request.token,
      wrapTtl: request.wrapTtl,
    });
  }

  private placeholder(name: string): string | undefined {
    const { token, entityAccess } = this;
    if (!token) return undefined;
    const valueOf = entityAccess
      ? placeholdersOf(entityAccess, token.namespace)
      : placeholdersIn(token.identity);
    return valueOf(name);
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
    // A token may look itself up in any namespace, but must leave nothing outside its own.
    const own = this.token?.namespace ?? namespace;
    const home = namespace.path.startsWith(own.path) ? namespace : own;
    const wrapInfo = await wrapResponse(scope, { namespace: home, path, body, ttl });
    return { status: 200, body: envelope(this.trail.id, { wrapInfo }, warnings, '') };
  }
}
