/** Vault's duration format, for the API, the resources and the flags. Values are milliseconds. */

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

export class DurationError extends Error {}

const NANOSECONDS = new Map<string, bigint>([
  ['ns', 1n],
  ['us', 1_000n],
  ['µs', 1_000n],
  ['μs', 1_000n],
  ['ms', 1_000_000n],
  ['s', 1_000_000_000n],
  ['m', 60_000_000_000n],
  ['h', 3_600_000_000_000n],
  ['d', 86_400_000_000_000n],
]);

/** What fits Go's time.Duration, so that Vault's clients can read every value back. */
const MAX_NANOSECONDS = 2n ** 63n - 1n;
const MAX_LENGTH = 128;

/** Reads `90`, `1.5h`, `30d` or `-1h30m`. A bare number is seconds. */
export function parseDuration(text: string): number {
  const sign = /^[+-]?/.exec(text)?.[0] ?? '';
  const rest = text.slice(sign.length);
  if (rest === '' || text.length > MAX_LENGTH) throw malformed();

  let total = 0n;
  const term = /(\d*)(?:\.(\d*))?([^\d.]*)/y;
  while (term.lastIndex < rest.length) {
    const [matched, whole = '', fraction = '', unit = ''] = term.exec(rest) ?? [];
    const scale = NANOSECONDS.get(unit === '' && matched === rest ? 's' : unit);
    if (scale === undefined || whole + fraction === '') throw malformed();
    total += (BigInt(whole + fraction) * scale) / 10n ** BigInt(fraction.length);
  }
  if (total > MAX_NANOSECONDS) throw new DurationError('a duration can be at most 292 years');
  // Dividing would round twice, and leave a long duration a fraction short of its last second.
  return Number(`${sign === '-' ? -total : total}e-6`);
}

function malformed(): DurationError {
  return new DurationError(
    'expected a duration such as 90s, 1h30m or 30d (units: ns, us, ms, s, m, h, d)',
  );
}

/** Writes a duration as Vault answers with it: `768h0m0s`, `1m30s`, `250ms`. */
export function formatDuration(milliseconds: number): string {
  if (milliseconds < 0) return `-${formatDuration(-milliseconds)}`;
  if (milliseconds === 0) return '0s';
  const decimal = (value: number, digits: number): string =>
    value.toFixed(digits).replace(/\.?0+$/, '');
  if (milliseconds < 0.001) return `${Math.round(milliseconds * 1e6)}ns`;
  if (milliseconds < 1) return `${decimal(milliseconds * 1000, 3)}µs`;
  if (milliseconds < SECOND) return `${decimal(milliseconds, 6)}ms`;
  const seconds = `${decimal((milliseconds % MINUTE) / SECOND, 9)}s`;
  if (milliseconds < MINUTE) return seconds;
  const minutes = `${Math.floor((milliseconds % HOUR) / MINUTE)}m${seconds}`;
  return milliseconds < HOUR ? minutes : `${Math.floor(milliseconds / HOUR)}h${minutes}`;
}

export function wholeSeconds(milliseconds: number): number {
  return Math.trunc(milliseconds / SECOND);
}
