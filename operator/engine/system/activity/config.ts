/** `sys/internal/counters/config`. */
import { isDeepStrictEqual } from 'node:util';
import type { JsonObject } from '../../../../common/json.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { NOT_IN_NAMESPACES, systemRoute } from '../route.js';
import { monthOf, startOf, timestamp } from './months.js';
import { billingYearOf, timeField } from './period.js';
import type { ActivityState } from './records.js';
import {
  MAX_RETENTION_MONTHS,
  MIN_RETENTION_MONTHS,
  readState,
  retainedLogs,
  saveState,
} from './state.js';

const fields = {
  enabled: field.string('enable, disable or default. Disabling discards the current month.'),
  retention_months: field.integer('How many past months to keep.'),
  billing_start_timestamp: timeField('A time in the first month of a billing year.'),
  default_report_months: field.integer(
    'Deprecated. The months to report by default. Zero stands for the billing year.',
  ),
};

/** As they are written, and as they are read, so that what was read can be written back. */
const SWITCH = new Map<string, ActivityState['enabled']>([
  ['enable', 'enable'],
  ['disable', 'disable'],
  ['default', 'default'],
  ['default-enabled', 'default'],
]);

function changed(state: ActivityState, asked: Input<typeof fields>): ActivityState {
  const {
    retention_months: retentionMonths = state.retentionMonths,
    default_report_months: reportMonths,
    billing_start_timestamp: billingStart,
  } = asked;
  const enabled = SWITCH.get(asked.enabled ?? state.enabled);
  if (!enabled) throw badRequest('enabled must be enable, disable or default');
  if (retentionMonths < MIN_RETENTION_MONTHS || retentionMonths > MAX_RETENTION_MONTHS) {
    throw badRequest(
      `retention_months must be at least ${MIN_RETENTION_MONTHS} and at most ${MAX_RETENTION_MONTHS}`,
    );
  }
  if (reportMonths !== undefined && (reportMonths < 0 || reportMonths > MAX_RETENTION_MONTHS)) {
    throw badRequest(`default_report_months must be from 0 to ${MAX_RETENTION_MONTHS}`);
  }
  return {
    ...state,
    enabled,
    retentionMonths,
    ...(reportMonths !== undefined && { reportMonths }),
    ...(billingStart !== undefined && { billingStart: monthOf(billingStart) }),
  };
}

function describe(state: ActivityState, now: number): JsonObject {
  const current = monthOf(now);
  return {
    enabled: state.enabled === 'default' ? 'default-enabled' : state.enabled,
    retention_months: state.retentionMonths,
    minimum_retention_months: MIN_RETENTION_MONTHS,
    default_report_months: state.reportMonths || 12,
    billing_start_timestamp: timestamp(startOf(billingYearOf(state, current, now))),
    queries_available: retainedLogs(state, now).some(({ month }) => month < current),
    reporting_enabled: false,
  };
}

export const configRoute = systemRoute({
  pattern: 'internal/counters/config',
  summary: 'Read or change how clients are counted.',
  rootOnly: { ...NOT_IN_NAMESPACES, operation: 'write' },
  fields,
  handlers: {
    read: async ({ root, now }) => ({ data: describe(await readState(root), now) }),
    async write(context, asked) {
      const before = await readState(context.root);
      const after = changed(before, asked);
      if (asked.default_report_months) {
        context.warn(
          'default_report_months is deprecated: without it, reports cover the billing year',
        );
      }
      if (!isDeepStrictEqual(before, after)) saveState(context, after);
    },
  },
});
