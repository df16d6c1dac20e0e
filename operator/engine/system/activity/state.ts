/** Which months have a log, and how a log begins and ends. */
import { ROOT_NAMESPACE } from '../../core/namespaces.js';
import type { Scope } from '../../core/scope.js';
import type { NextPage } from '../../sdk/route.js';
import type { Storage } from '../../storage/table.js';
import { type Month, monthOf, startOf } from './months.js';
import {
  histories,
  type ActivityState,
  states,
  type Log,
  sightings,
  sizes,
  tallies,
} from './records.js';

export const MIN_RETENTION_MONTHS = 48;
export const MAX_RETENTION_MONTHS = 60;

const EXPIRE = 'expire-client-logs';
const PURGE = 'purge-client-log';
/** Each takes two reads and up to two writes. */
const SIGHTINGS_PER_PURGE = 50;

const UNTOUCHED: ActivityState = {
  enabled: 'default',
  retentionMonths: MIN_RETENTION_MONTHS,
  logs: [],
  nextLogId: 1,
};

export async function readState(root: Storage): Promise<ActivityState> {
  return (await root.get(states, '')) ?? UNTOUCHED;
}

/** The current month is not one of those that retention counts. */
export function oldestRetained(state: ActivityState, now: number): Month {
  return monthOf(now) - state.retentionMonths;
}

/** Reports go by this, so what they say does not depend on when a job runs. */
export function retainedLogs(state: ActivityState, now: number): Log[] {
  const oldest = oldestRetained(state, now);
  return state.logs.filter(({ month }) => month >= oldest);
}

export function openLog(scope: Scope, state: ActivityState, month: Month): Log {
  const log = { month, id: state.nextLogId };
  saveState(scope, {
    ...state,
    billingStart: state.billingStart ?? month,
    logs: [...state.logs, log].sort((a, b) => a.month - b.month),
    nextLogId: log.id + 1,
  });
  return log;
}

/** The logs that its settings rule out end with this commit. Jobs remove their records. */
export function saveState(scope: Scope, state: ActivityState): void {
  const { root, now } = scope;
  const { schedule } = scope.builtIn(ROOT_NAMESPACE, 'sys/');
  const current = monthOf(now);
  const logs = retainedLogs(state, now).filter(
    ({ month }) => state.enabled !== 'disable' || month < current,
  );
  root.put(states, '', { ...state, logs });
  for (const log of state.logs) {
    if (!logs.includes(log)) schedule({ name: PURGE, argument: String(log.id), at: now });
  }
  if (logs.length > 0) schedule({ name: EXPIRE, argument: '', at: startOf(current + 1) });
}

async function purge({ root }: Scope, logId: string): Promise<NextPage> {
  const live = new Set((await readState(root)).logs.map(({ id }) => id));
  const page = await root.list(sightings, `${logId}/`, { limit: SIGHTINGS_PER_PURGE });
  await Promise.all(
    page.map(async ([name]) => {
      root.delete(sightings, name);
      const client = name.slice(name.lastIndexOf('/') + 1);
      const history = await root.get(histories, client);
      if (history?.every((id) => !live.has(id))) root.delete(histories, client);
    }),
  );
  if (page.length === SIGHTINGS_PER_PURGE) return { next: logId };
  root.delete(sizes, logId);
  root.discard(tallies, `${logId}/`);
  return { next: undefined };
}

export const activityJobs = {
  [EXPIRE]: async (scope: Scope): Promise<void> => saveState(scope, await readState(scope.root)),
  [PURGE]: purge,
};
