/** Calls to the engine as this pod, carried over the loss of a replica, a quorum or the token. */
import {
  type Endpoint,
  type HttpRequest,
  type HttpResponse,
  NoAnswerError,
} from '../../common/api/endpoint.js';
import { NAMESPACE_HEADER, SEQUENCE_HEADER, TOKEN_HEADER } from '../../common/api/http.js';
import { SECOND } from '../../common/duration.js';
import { backoff, sleep } from '../../common/time.js';
import { LoginError, type Session } from '../session.js';
import {
  isHarmlessToRepeat,
  isWorthRepeating,
  Lanes,
  leavesOutcomeUnknown,
  pauseAskedBy,
  takesSequence,
} from './retry.js';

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

/** Filled in once a change with a sequence has been sent, and its outcome is unknown. */
interface UnknownOutcome {
  request?: HttpRequest;
  cause?: unknown;
}

export class Upstream {
  private readonly lanes = new Lanes();

  constructor(private readonly options: UpstreamOptions) {}

  /** Adds the store's namespace and the pod's token, each unless the caller brought its own. */
  async authorize(request: HttpRequest): Promise<HttpRequest> {
    const headers = { ...request.headers };
    headers[NAMESPACE_HEADER] ||= this.options.namespace;
    if (!hasToken(request)) headers[TOKEN_HEADER] = await this.options.session.token();
    return { ...request, headers };
  }

  /** Rejects with a NoAnswerError or a LoginError. `wanted` says whether anybody still waits. */
  send(request: HttpRequest, wanted = (): boolean => true): Promise<HttpResponse> {
    const namespace = request.headers[NAMESPACE_HEADER] || this.options.namespace;
    if (!takesSequence(request) || hasToken(request) || namespace !== this.options.namespace) {
      return this.repeat(request, wanted);
    }
    return this.lanes.use((sequence) =>
      sequence ? this.sendOnce(request, sequence, wanted) : this.repeat(request, wanted),
    );
  }

  /** Once a copy may be on its way, only success is an answer: it could still arrive after a refusal. */
  private async sendOnce(
    request: HttpRequest,
    sequence: string,
    wanted: () => boolean,
  ): Promise<HttpResponse> {
    const unsettled: UnknownOutcome = {};
    const headers = { ...request.headers, [SEQUENCE_HEADER]: sequence };
    const response = await this.repeat({ ...request, headers }, wanted, unsettled).catch(
      (error: unknown) => {
        throw unsettled.request ? new NoAnswerError(unsettled.cause, true) : error;
      },
    );
    if (unsettled.request && response.status >= 300) throw new NoAnswerError(unsettled.cause, true);
    return response;
  }

  private async repeat(
    request: HttpRequest,
    wanted: () => boolean,
    unsettled?: UnknownOutcome,
  ): Promise<HttpResponse> {
    const { endpoint, session, signal } = this.options;
    const deadline = performance.now() + this.options.deadline;
    const isSafe = unsettled !== undefined || isHarmlessToRepeat(request);
    let mayLogInAgain = !hasToken(request);
    let patience = isSafe ? FIRST_PATIENCE : Infinity;

    for (let failures = 1; ; failures++) {
      let pause = backoff(failures, 20, SECOND);
      const started = performance.now();
      const isLast = (): boolean =>
        performance.now() + pause >= deadline || signal.aborted || !wanted();
      /** The copy that may be applied without our hearing of it. */
      let sent: HttpRequest | undefined;
      try {
        // A receipt belongs to its token, so a copy with a newer one would be applied again.
        const authorized = unsettled?.request ?? (await this.authorize(request));
        const timeout = Math.min(patience, Math.max(deadline - started, SECOND));
        sent = authorized;
        // A change with a sequence keeps its lane until the engine has answered.
        const response = await endpoint.send(authorized, timeout, unsettled ? undefined : wanted);
        sent = undefined;
        if (unsettled && leavesOutcomeUnknown(response.status)) {
          Object.assign(unsettled, { request: authorized, cause: `status ${response.status}` });
        }
        if (response.status === 403 && mayLogInAgain && !unsettled?.request) {
          if (!(await session.discardIfInvalid(String(authorized.headers[TOKEN_HEADER])))) {
            return response;
          }
          mayLogInAgain = false;
          continue;
        }
        const asked = pauseAskedBy(response);
        pause = asked ?? pause;
        if (!isWorthRepeating(response.status, request, isSafe) || isLast()) return response;
        if (asked !== undefined) {
          // The connections stay: new handshakes are the last thing that a busy replica needs.
          await sleep(pause, signal);
          continue;
        }
      } catch (error) {
        const isUnknown = error instanceof NoAnswerError && error.maybeReceived && sent;
        if (unsettled && isUnknown) Object.assign(unsettled, { request: sent, cause: error.cause });
        const repeatable =
          error instanceof NoAnswerError
            ? !isUnknown || isSafe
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
