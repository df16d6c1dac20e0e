import { Cron } from 'croner';
import { orUndefined } from '../common/errors.js';

/** The first time after `after` that a cron expression names. Throws if it is malformed. */
export function nextScheduled(
  schedule: string,
  after: number,
  timeZone = 'UTC',
): number | undefined {
  return new Cron(schedule, { timezone: timeZone }).nextRun(new Date(after))?.getTime();
}

export function isSchedule(text: string): boolean {
  // The library would take text with a colon for a single date.
  if (text.includes(':')) return false;
  return orUndefined(() => nextScheduled(text, Date.UTC(2020, 0))) !== undefined;
}

export function isTimeZone(timeZone: string): boolean {
  return orUndefined(() => new Intl.DateTimeFormat('en', { timeZone })) !== undefined;
}
