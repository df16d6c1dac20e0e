/** Anyone may start a rekey or a root token generation. That must not be a way to fill the store. */
import { ApiError } from '../../../../common/api/error.js';
import { MINUTE } from '../../../../common/duration.js';

const BYTES_PER_MINUTE = 2 ** 20;
const LEAST_COST = 2 ** 13;

/** One for each replica. */
export class AttemptRateLimit {
  private since = -Infinity;
  private spent = 0;

  /** Throws when a request that brings these PGP keys may not write now. */
  spend(pgpKeys: readonly string[], now: number): void {
    const size = pgpKeys.reduce((sum, key) => sum + key.length, 0);
    if (size > BYTES_PER_MINUTE)
      throw new ApiError(413, 'the PGP keys can be at most 1 MiB in all');
    if (Math.abs(now - this.since) >= MINUTE) [this.since, this.spent] = [now, 0];
    const spent = this.spent + Math.max(size, LEAST_COST);
    if (spent > BYTES_PER_MINUTE) {
      throw new ApiError(429, 'too many attempts were started here: try again in a minute');
    }
    this.spent = spent;
  }
}
