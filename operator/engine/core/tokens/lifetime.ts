/** What kind of token is made, and how long it gets then and at each renewal. */
import { formatDuration, SECOND } from '../../../../common/duration.js';
import type { MountConfig } from '../../sdk/context.js';
import { SYSTEM_TTL } from '../../sdk/leases.js';
import { lowerBound } from '../policies/grant.js';
import type { Lifetime } from '../token.js';

export interface Lease {
  /** Zero or less when the token is already as old as it may get. */
  readonly ttl: number;
  readonly warnings: readonly string[];
}

/** `age` is zero for a new token. A periodic token's age counts only against its explicit limit. */
export function leaseOf(lifetime: Lifetime, mount: MountConfig, age: number): Lease {
  const { period, explicitMaxTtl } = lifetime;
  const max = [lifetime.maxTtl, explicitMaxTtl].reduce(lowerBound, mount.maxLeaseTtl || SYSTEM_TTL);
  const warnings: string[] = [];
  const cap = (what: string, asked: number, most: number): number => {
    if (asked <= most) return asked;
    warnings.push(
      `${what} of "${brief(asked)}" exceeded the effective max_ttl of "${brief(most)}"; ` +
        `${what} value is capped accordingly`,
    );
    return most;
  };
  const asked = period
    ? cap('period', period, max)
    : lifetime.ttl || mount.defaultLeaseTtl || SYSTEM_TTL;
  const oldest = period ? explicitMaxTtl || Infinity : max;
  return { ttl: cap('TTL', asked, oldest - age), warnings };
}

/** Of a token's own limit and its role's, the tighter holds. */
export function underRole(
  own: Lifetime,
  role: Pick<Lifetime, 'period' | 'explicitMaxTtl'>,
): Lifetime {
  return {
    ...own,
    period: lowerBound(own.period, role.period),
    explicitMaxTtl: lowerBound(own.explicitMaxTtl, role.explicitMaxTtl),
  };
}

/** A mount or a role either forces a type, or gives the one for those who ask for none. */
export function tokenTypeOf(setting: string | undefined, asked: string): 'service' | 'batch' {
  if (setting === 'service' || setting === 'batch') return setting;
  if (asked === 'service' || asked === 'batch') return asked;
  return setting === 'default-batch' ? 'batch' : 'service';
}

/** `768h` rather than `768h0m0s`. */
function brief(duration: number): string {
  return formatDuration(Math.round(duration / SECOND) * SECOND)
    .replace(/(?<=m)0s$/, '')
    .replace(/(?<=h)0m$/, '');
}
