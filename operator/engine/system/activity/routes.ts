/** `sys/internal/counters/`. A namespace sees its own figures, and those of all below it. */
import { setImmediate } from 'node:timers/promises';
import { member, type JsonObject } from '../../../../common/json.js';
import type { SystemContext } from '../../core/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';
import { configRoute } from './config.js';
import { csvLines } from './csv.js';
import { jsonLines, pagesOf } from './export.js';
import { type Month, monthOf, startOf, timestamp } from './months.js';
import { logsIn, type Period, periodOf, timeField } from './period.js';
import { type ActivityState, type Log, MAX_CLIENTS_PER_MONTH, sizes } from './records.js';
import { Breakdown, describeMonth } from './report.js';
import { secretSyncRoute } from './secret-syncs.js';
import { oldestRetained, readState } from './state.js';
import { totalRoutes } from './totals.js';
import { UsageReader } from './usage.js';

const periodFields = {
  start_time: timeField('A time in the first month. By default, the billing year began then.'),
  end_time: timeField('A time in the last month. By default, now.'),
};

const FORMATS = {
  json: { contentType: 'application/json', lines: jsonLines },
  csv: { contentType: 'text/csv; charset=utf-8', lines: csvLines },
};

interface Report {
  readonly counts: JsonObject;
  readonly namespaces: JsonObject[];
  readonly months: JsonObject[];
  /** The first that had a client. */
  readonly earliest: Month | undefined;
}

async function report(
  context: SystemContext,
  state: ActivityState,
  period: Period,
): Promise<Report> {
  const { root, namespace, now } = context;
  const reader = new UsageReader(root, namespace, logsIn(period, state, now));
  const whole = new Breakdown();
  const months: JsonObject[] = [];
  let earliest: Month | undefined;
  // Another replica's clock may be in the next month already.
  const last = Math.min(period.last, Math.max(monthOf(now), reader.logs.at(-1)?.month ?? 0));
  for (let month = Math.max(period.first, oldestRetained(state, now)); month <= last; month++) {
    const log = reader.logs.find((kept) => kept.month === month);
    const usages = log ? await reader.usageIn(log) : [];
    if (log) await warnIfFull(context, log);
    if (usages.length > 0) earliest ??= month;
    for (const { place, fresh } of usages) whole.add(place, fresh);
    months.push(describeMonth(month, usages));
    await setImmediate();
  }
  return { ...whole.describe(), months, earliest };
}

async function warnIfFull({ root, warn }: SystemContext, { id, month }: Log): Promise<void> {
  if (((await root.get(sizes, String(id))) ?? 0) < MAX_CLIENTS_PER_MONTH) return;
  const name = timestamp(startOf(month)).slice(0, 7);
  warn(`${name} reached the limit of ${MAX_CLIENTS_PER_MONTH} clients, and counted no more`);
}

export const counterRoutes = [
  ...totalRoutes,
  configRoute,
  secretSyncRoute,
  systemRoute({
    pattern: 'internal/counters/activity',
    summary: 'Count the clients of a period, by namespace, mount and month.',
    fields: {
      ...periodFields,
      limit_namespaces: field.integer('List only this many, the busiest, in by_namespace.', 0),
      current_billing_period: field.boolean('Deprecated. Report the billing year so far.', false),
    },
    handlers: {
      async read(context, asked) {
        if (asked.limit_namespaces < 0) throw badRequest('limit_namespaces cannot be negative');
        const state = await readState(context.root);
        const period = periodOf(asked, state, context.now);
        const { counts, namespaces, months, earliest } = await report(context, state, period);
        return {
          data: {
            start_time: timestamp(startOf(earliest ?? period.first)),
            end_time: timestamp(startOf(period.last + 1) - 1),
            total: counts,
            by_namespace: namespaces.slice(0, asked.limit_namespaces || undefined),
            months,
          },
        };
      },
    },
  }),
  systemRoute({
    pattern: 'internal/counters/activity/monthly',
    summary: 'Count the clients of the current month.',
    handlers: {
      async read(context) {
        const state = await readState(context.root);
        const period = { first: monthOf(context.now), last: monthOf(context.now) };
        const { counts, namespaces, months } = await report(context, state, period);
        return { data: { ...counts, by_namespace: namespaces, months } };
      },
    },
  }),
  systemRoute({
    pattern: 'internal/counters/activity/export',
    summary: 'Stream the clients of a period, one on each line.',
    access: 'sudo',
    fields: { ...periodFields, format: field.string('json or csv.', 'json') },
    handlers: {
      async read({ root, namespace, now }, asked) {
        const format = member(FORMATS, asked.format.toLowerCase() || 'json');
        if (!format) throw badRequest('format must be json or csv');
        const state = await readState(root);
        const logs = logsIn(periodOf(asked, state, now), state, now);
        const reader = new UsageReader(root, namespace, logs);
        const chunks = format.lines(() => pagesOf(root, reader));
        return { stream: { contentType: format.contentType, chunks } };
      },
    },
  }),
];
