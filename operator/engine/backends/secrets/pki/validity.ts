/** When a certificate starts and ends. */
import { formatDuration, SECOND } from '../../../../../common/duration.js';
import type { Validity } from '../../../../../common/x509/certificate.js';
import type { MountConfig } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { SYSTEM_TTL } from '../../../sdk/leases.js';
import type { NotAfterBehavior } from './records.js';

export type Warn = (warning: string) => void;

export interface Lifetime {
  /** Milliseconds, or zero. */
  readonly ttl: number;
  /** RFC 3339, or empty. */
  readonly not_after: string;
}

/** As a role sets them. */
export interface Limits extends Lifetime {
  readonly max_ttl: number;
  readonly not_after_bound: string;
  readonly not_before_duration: number;
}

const LAST_TIME = Date.UTC(9999, 11, 31, 23, 59, 59);
const wholeSecond = (time: number): number => Math.floor(time / SECOND) * SECOND;

export function formatTime(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+/, '');
}

export function parseTime(text: string, name: string): number {
  const [, day] =
    /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)$/.exec(text) ?? [];
  const time = wholeSecond(Date.parse(text));
  // The 30th of February would be read as a day in March.
  if (day && time >= 0 && time <= LAST_TIME && formatTime(Date.parse(day)).startsWith(day)) {
    return time;
  }
  throw badRequest(`${name} must be a time such as 2040-12-31T23:59:59Z`);
}

/** Unless the role says otherwise, `not_after` is no way round a `max_ttl` that it has set. */
export function notAfterBoundOf({ not_after_bound: bound, max_ttl: max }: Limits): string {
  return bound || (max > 0 ? 'ttl-limited' : 'permit');
}

function requestedEnd(text: string, limits: Limits, latestByTtl: number): number {
  const end = parseTime(text, 'not_after');
  const bound = notAfterBoundOf(limits);
  if (bound === 'permit') return end;
  if (bound === 'forbid') throw badRequest('this role does not allow not_after');
  const latest = bound === 'ttl-limited' ? latestByTtl : parseTime(bound, 'not_after_bound');
  if (end <= latest) return end;
  throw badRequest(`not_after is later than this role allows, which is ${formatTime(latest)}`);
}

export function validityOf(
  asked: Lifetime,
  limits: Limits,
  { now, mount }: { now: number; mount: { config: MountConfig } },
  warn: Warn,
): Validity {
  const notBefore = wholeSecond(now - limits.not_before_duration);
  const max = limits.max_ttl || mount.config.maxLeaseTtl || SYSTEM_TTL;
  if (asked.ttl > 0 && (asked.not_after !== '' || limits.not_after !== '')) {
    throw badRequest(
      'Either ttl or not_after should be provided. Both should not be provided in the same request.',
    );
  }
  if (limits.not_after !== '' || asked.not_after !== '') {
    const notAfter =
      limits.not_after === ''
        ? requestedEnd(asked.not_after, limits, now + max)
        : parseTime(limits.not_after, 'not_after');
    if (notAfter <= now) throw badRequest(`not_after has passed: it is ${formatTime(notAfter)}`);
    return { notBefore, notAfter };
  }
  const ttl = asked.ttl || limits.ttl || mount.config.defaultLeaseTtl || SYSTEM_TTL;
  if (ttl > max) {
    const [given, most] = [formatDuration(ttl), formatDuration(max)];
    warn(`TTL "${given}" is longer than permitted maxTTL "${most}", so maxTTL is being used`);
  }
  // A bound that is a time holds for a TTL too.
  const bound =
    /^\d/.test(limits.not_after_bound) && parseTime(limits.not_after_bound, 'the bound');
  const notAfter = wholeSecond(now + Math.max(Math.min(ttl, max), SECOND));
  if (bound !== false && notAfter > bound) {
    throw badRequest(`the TTL ends later than this role allows, which is ${formatTime(bound)}`);
  }
  return { notBefore, notAfter };
}

export function withinIssuer(
  validity: Validity,
  issuerEnd: number,
  behavior: NotAfterBehavior,
  now: number,
): Validity {
  if (issuerEnd <= now) throw badRequest(`the issuer expired at ${formatTime(issuerEnd)}`);
  if (validity.notAfter <= issuerEnd || behavior === 'permit') return validity;
  if (behavior === 'truncate') return { ...validity, notAfter: issuerEnd };
  throw badRequest(
    `cannot satisfy request, as TTL would result in notAfter of ${formatTime(validity.notAfter)} ` +
      `that is beyond the expiration of the CA certificate at ${formatTime(issuerEnd)}`,
  );
}
