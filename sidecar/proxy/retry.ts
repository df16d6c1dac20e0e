/** Which calls may be sent again. A write whose outcome is unknown never is, unless it is harmless. */
import type { HttpRequest, HttpResponse } from '../../common/api/endpoint.js';
import { SECOND } from '../../common/duration.js';
import { TRANSIT_MOUNT } from '../../common/names.js';

/** These compute an answer. A second call stores nothing that the first did not. */
const COMPUTATIONS = new RegExp(
  `^/v1/(${TRANSIT_MOUNT}/(encrypt|decrypt|rewrap|datakey|sign|verify|hmac|hash|random)` +
    '|sys/(tools/(hash|random)|capabilities-self)|auth/token/(lookup|renew)-self)([/?]|$)',
);

export function isHarmlessToRepeat({ method, target }: HttpRequest): boolean {
  return /^(GET|HEAD|LIST)$/.test(method) || COMPUTATIONS.test(target);
}

/** How long an overloaded replica asks to be left alone. Jitter spreads out those it turned away. */
export function pauseAskedBy({ status, headers }: HttpResponse): number | undefined {
  const seconds = status === 429 ? Number(headers['retry-after']) : NaN;
  return seconds > 0 ? seconds * SECOND * (1 + Math.random() / 2) : undefined;
}

export function isWorthRepeating(status: number, request: HttpRequest): boolean {
  // The status of this route is its answer.
  if (status < 429 || request.target.startsWith('/v1/sys/health')) return false;
  // The engine gives these two only for a request that it has not applied.
  if (status === 429 || status === 503) return true;
  return (status === 502 || status === 504) && isHarmlessToRepeat(request);
}
