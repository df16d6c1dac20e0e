/** Which calls may be sent again, even when their outcome is unknown. */
import type { HttpRequest, HttpResponse } from '../../common/api/endpoint.js';
import { LANES, WRAP_TTL_HEADER } from '../../common/api/http.js';
import { SECOND } from '../../common/duration.js';
import { KV_MOUNT, TRANSIT_MOUNT } from '../../common/names.js';

/** These compute an answer. A second call stores nothing that the first did not. */
const COMPUTATIONS = new RegExp(
  `^/v1/(${TRANSIT_MOUNT}/(encrypt|decrypt|rewrap|datakey|sign|verify|hmac|hash|random)` +
    '|sys/(tools/(hash|random)|capabilities-self)|auth/token/(lookup|renew)-self)([/?]|$)',
);

export function isHarmlessToRepeat({ method, target }: HttpRequest): boolean {
  return /^(GET|HEAD|LIST)$/.test(method) || COMPUTATIONS.test(target);
}

/** The engine applies such a change once, however often it arrives with the same sequence. */
export function takesSequence({ method, target, headers }: HttpRequest): boolean {
  const isChange = /^(POST|PUT|PATCH|DELETE)$/.test(method);
  return isChange && target.startsWith(`/v1/${KV_MOUNT}/`) && !headers[WRAP_TTL_HEADER];
}

/** The lane freed last is taken first, so the engine keeps no more receipts than calls overlap. */
export class Lanes {
  private readonly free = Array.from({ length: LANES }, (_, at) => LANES - 1 - at);
  private number = 0;

  /** `sequence` is the header's value, or undefined while every lane is taken. */
  async use<T>(work: (sequence: string | undefined) => Promise<T>): Promise<T> {
    const lane = this.free.pop();
    if (lane === undefined) return work(undefined);
    try {
      return await work(`${lane}:${++this.number}`);
    } finally {
      this.free.push(lane);
    }
  }
}

/** How long an overloaded replica asks to be left alone. Jitter spreads out those it turned away. */
export function pauseAskedBy({ status, headers }: HttpResponse): number | undefined {
  const seconds = status === 429 ? Number(headers['retry-after']) : NaN;
  return seconds > 0 ? seconds * SECOND * (1 + Math.random() / 2) : undefined;
}

export function isWorthRepeating(status: number, request: HttpRequest, isSafe: boolean): boolean {
  // The status of this route is its answer.
  if (status < 429 || request.target.startsWith('/v1/sys/health')) return false;
  // The engine gives these two only for a request that it has not applied.
  if (status === 429 || status === 503) return true;
  return leavesOutcomeUnknown(status) && isSafe;
}

export function leavesOutcomeUnknown(status: number): boolean {
  return status === 502 || status === 504;
}
