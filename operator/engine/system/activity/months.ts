/** Calendar months in UTC. */

/** Counted from January of the year 0, so that months subtract. */
export type Month = number;

/** Earlier than every month that has a log. */
export const NEVER: Month = 0;

export function monthOf(time: number): Month {
  const date = new Date(time);
  return date.getUTCFullYear() * 12 + date.getUTCMonth();
}

export function startOf(month: Month): number {
  // `Date.UTC` would read a year below 100 as one of the 20th century.
  return new Date(0).setUTCFullYear(0, month);
}

/** RFC 3339, to the second. */
export function timestamp(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+Z$/, 'Z');
}
