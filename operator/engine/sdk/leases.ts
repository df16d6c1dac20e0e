/** Leases, as a secrets engine sees them. */
import { HOUR } from '../../../common/duration.js';

/** Both the default and the most, unless the mount is tuned. */
export const SYSTEM_TTL = 768 * HOUR;

/** Milliseconds. Zero leaves each to the mount, whose own maximum holds in any case. */
export interface LeaseTerms {
  readonly ttl: number;
  readonly maxTtl?: number;
}

/** What a secrets engine asks for. The engine makes the lease, and calls the backend's `leases`. */
export interface NewLease extends LeaseTerms {
  readonly renewable: boolean;
  /** What the backend needs to revoke or renew the secret. No caller sees it. */
  readonly internal: Readonly<Record<string, string>>;
}

export interface Lease extends Pick<NewLease, 'internal'> {
  readonly id: string;
  readonly issuedAt: number;
  readonly expiresAt: number;
}
