/** Calls to the engine as this pod, carried over the loss of a replica, a quorum or the token. */
import {
  type Endpoint,
  type HttpRequest,
  type HttpResponse,
  NoAnswerError,
} from '../../common/api/endpoint.js';
import { NAMESPACE_HEADER, TOKEN_HEADER } from '../../common/api/http.js';
import { SECOND } from '../../common/duration.js';
import { backoff, sleep } from '../../common/time.js';
import { LoginError, type Session } from '../session.js';
import { isHarmlessToRepeat, isWorthRepeating, pauseAskedBy } from './retry.js';

/** Under the 30 s after which the most impatient of Vault's clients give up. */
export const CALL_DEADLINE = 25 * SECOND;
/** A replica whose node has died says nothing. The wait doubles, in case the call is only slow. */
const FIRST_PATIENCE = 3 * SECOND;

export interface UpstreamOptions {
  readonly endpoint: Endpoint;
  readonly session: Session;
  readonly namespace: string;
  readonly deadline: number;
  readonly signal: AbortSignal;
}

export class Upstream {
  constructor(private readonly options: UpstreamOptions) {}

  /** Adds the store's namespace and the pod's token, each unless the caller brought its own. */
  async authorize(request: HttpRequest): Promise<HttpRequest> {
    const headers = { ...request.headers };
    headers[NAMESPACE_HEADER] ||= this.options.namespace;
    if (!hasToken(request)) headers[TOKEN_HEADER] = await this.options.session.token();
    return { ...request, headers };
  }

  /** Rejects with a NoAnswerError or a LoginError. `wanted` says whether anybody still waits. */
  async send(request: HttpRequest, wanted = (): boolean => true): Promise<HttpResponse> {
    const { endpoint, session, signal } = this.options;
    const deadline = performance.now() + this.options.deadline;
    let mayLogInAgain = !hasToken(request);
    let patience = isHarmlessToRepeat(request) ? FIRST_PATIENCE : Infinity;

    for (let failures = 1; ; failures++) {
      let pause = backoff(failures, 20, SECOND);
      const started = performance.now();
      const isLast = (): boolean =>
        performance.now() + pause >= deadline || signal.aborted || !wanted();
      let mayBeApplied = true;
      try {
        const authorized = await this.authorize(request);
        const timeout = Math.min(patience, Math.max(deadline - started, SECOND));
        const response = await endpoint.send(authorized, timeout);
        if (response.status === 403 && mayLogInAgain) {
          mayBeApplied = false;
          if (!(await session.discardIfInvalid(String(authorized.headers[TOKEN_HEADER])))) {
            return response;
          }
          mayLogInAgain = false;
          continue;
        }
        const asked = pauseAskedBy(response);
        pause = asked ?? pause;
        if (!isWorthRepeating(response.status, request) || isLast()) return response;
        if (asked !== undefined) {
          // The connections stay: new handshakes are the last thing that a busy replica needs.
          await sleep(pause, signal);
          continue;
        }
      } catch (error) {
        const repeatable =
          error instanceof NoAnswerError
            ? !(mayBeApplied && error.maybeReceived) || isHarmlessToRepeat(request)
            : error instanceof LoginError && !error.refused;
        if (!repeatable || isLast()) throw error;
        if (performance.now() - started >= patience) patience *= 2;
      }
      // A new connection may reach a healthier replica.
      endpoint.dropIdleConnections();
      await sleep(pause, signal);
    }
  }
}

function hasToken({ headers }: HttpRequest): boolean {
  return Boolean(headers[TOKEN_HEADER]) || /^Bearer \S/i.test(headers.authorization ?? '');
}
