import { Cron } from 'croner';

/** The first time after `after` that a cron expression names. Throws if it is malformed. */
export function nextScheduled(
  schedule: string,
  after: number,
  timeZone = 'UTC',
): number | undefined {
  return new Cron(schedule, { timezone: timeZone }).nextRun(new Date(after))?.getTime();
}

export function isSchedule(text: string): boolean {
  try {
    // The library would take text with a colon for a single date.
    return !text.includes(':') && nextScheduled(text, Date.UTC(2020, 0)) !== undefined;
  } catch {
    return false;
  }
}

export function isTimeZone(timeZone: string): boolean {
  try {
    new Intl.DateTimeFormat('en', { timeZone });
    return true;
  } catch {
    return false;
  }
}
