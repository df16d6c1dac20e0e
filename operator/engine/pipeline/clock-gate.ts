/** What a replica answers while its clock is in doubt. Nearly every request judges a token's age. */
import { ApiError } from '../../../common/api/error.js';
import type { ApiRequest } from '../../../common/api/types.js';
import type { ClockGuard } from '../core/clock.js';

/** Throws a 503, which tells a client that another replica may be asked. */
export async function requireClock(guard: ClockGuard, request?: ApiRequest): Promise<void> {
  await guard.firstVerdict();
  const doubt = guard.doubt();
  if (doubt !== undefined && !(request && isRemedy(guard, request))) throw new ApiError(503, doubt);
}

function isRemedy(guard: ClockGuard, { path, wrapTtl }: ApiRequest): boolean {
  if (wrapTtl) return false;
  // A clock that is behind takes an expired token, which must not overrule a replica that knows.
  if (path === 'sys/replicas/clock') return !guard.hasTrustedPeer;
  return path === 'sys/replicas' || path === 'sys/seal';
}
