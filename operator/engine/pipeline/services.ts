/** What the pipeline is made of, and where other features attach to it. */
import type { ApiRequest } from '../../../common/api/types.js';
import type { Logger } from '../../../common/logger.js';
import type { Clock } from '../../../common/time.js';
import type { Auditor } from '../core/audit/auditor.js';
import type { Replica } from '../core/context.js';
import type { OpenResources } from '../core/mounts/resources.js';
import type { Presence } from '../core/presence.js';
import type { Scope } from '../core/scope.js';
import type { Token } from '../core/token.js';
import type { Namespace, RequestContext, Result } from '../sdk/context.js';
import type { Outbound } from '../sdk/outbound.js';
import type { Database } from '../storage/database.js';
import type { Callers } from './callers.js';

export interface Services {
  readonly database: Database;
  readonly clock: Clock;
  readonly logger: Logger;
  /** Aborts when the replica seals or stops. */
  readonly signal: AbortSignal;
  readonly callers: Callers;
  readonly replica: Replica;
  readonly auditor: Auditor;
  readonly presence: Presence;
  readonly resources: OpenResources;
  readonly outbound: (namespace: Namespace) => Outbound;
  readonly hooks: readonly Hook[];
}

/** One try at a request that its policy allows. */
export interface Call {
  readonly request: ApiRequest;
  readonly scope: Scope;
  readonly token: Token | undefined;
  readonly context: RequestContext;
}

export type Handle = () => Promise<Result | undefined>;

export interface Hook {
  /** Runs in the request's transaction, in place of the handler. */
  around?(call: Call, handle: Handle): Promise<Result | undefined>;
  /**
   * Runs before the answer is sent, with the request's last try, and never rejects. `admitted` is
   * the caller, if its policy let it in.
   */
  ended?(scope: Scope, admitted: Token | undefined, isCommitted: boolean): Promise<void>;
}
