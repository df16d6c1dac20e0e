/** Which months a query means. */
import type { Json } from '../../../../common/json.js';
import { badRequest } from '../../sdk/errors.js';
import { type Field, toText } from '../../sdk/fields.js';
import { type Month, monthOf } from './months.js';
import type { ActivityState, Log } from './records.js';
import { retainedLogs } from './state.js';

/** Whole months, both included. */
export interface Period {
  readonly first: Month;
  readonly last: Month;
}

/** A space stands for the plus sign that was not escaped in a URL. */
const RFC_3339 =
  /^(\d{4}-\d\d-\d\d)[Tt]((?:[01]\d|2[0-3]):\d\d:\d\d)(?:\.\d+)?(?:[Zz]|([+ -])(\d\d:\d\d))$/;
const END_OF_TIME = Date.UTC(10_000, 0);

function parseTime(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text) * 1000;
  const [, day, time, sign, offset] = RFC_3339.exec(text) ?? [];
  // The parser takes 30 February for a day in March.
  if (!day || new Date(day).getUTCDate() !== Number(day.slice(-2))) return NaN;
  return Date.parse(`${day}T${time}${sign === '-' ? '-' : '+'}${offset ?? '00:00'}`);
}

function toTime(value: Json): number | undefined {
  const text = toText(value);
  if (text === '') return undefined;
  const time = parseTime(text);
  if (typeof value !== 'boolean' && time < END_OF_TIME) return Math.max(time, 0);
  throw new Error('expected a time such as 2030-01-31T00:00:00Z, or seconds since 1970');
}

export function timeField(description: string): Field<number | undefined> {
  return { schema: { type: 'string', description }, fallback: undefined, coerce: toTime };
}

/** The first month of the billing year that `month` is in. */
export function billingYearOf(state: ActivityState, month: Month, now: number): Month {
  const anniversary = state.billingStart ?? monthOf(now);
  return anniversary + 12 * Math.floor((month - anniversary) / 12);
}

export interface Asked {
  readonly start_time: number | undefined;
  readonly end_time: number | undefined;
  readonly current_billing_period?: boolean;
}

export function periodOf(asked: Asked, state: ActivityState, now: number): Period {
  const { start_time: start, end_time: end } = asked;
  const current = monthOf(now);
  if (asked.current_billing_period) {
    return { first: billingYearOf(state, current, now), last: current };
  }
  const last = end === undefined ? current : monthOf(end);
  if (start === undefined) {
    const until = Math.min(last, current);
    const { reportMonths } = state;
    const first = reportMonths ? until + 1 - reportMonths : billingYearOf(state, until, now);
    return { first, last };
  }
  if (end === undefined ? monthOf(start) > last : start > end) {
    throw badRequest('start_time is later than end_time');
  }
  return { first: monthOf(start), last };
}

export function logsIn({ first, last }: Period, state: ActivityState, now: number): Log[] {
  return retainedLogs(state, now).filter(({ month }) => month >= first && month <= last);
}
