/** `tidy`, `tidy-status`, `tidy-cancel` and `config/auto-tidy` */
import { wholeSeconds } from '../../../../../../common/duration.js';
import { rfc3339 } from '../../../../../../common/time.js';
import type { MountContext, Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { withGiven } from '../fields.js';
import {
  type AutoTidy,
  autoTidyOf,
  cancelTidy,
  lastTidy,
  saveAutoTidy,
  startTidy,
  type TidyRun,
} from '../tidy/run.js';
import {
  asksForWork,
  DEFAULT_TIDY,
  describeTidy,
  tidyFields,
  tidySettings,
} from '../tidy/settings.js';
import { NO_COUNTS, STAGES } from '../tidy/stages.js';

const NOTHING_ASKED = `nothing to tidy: set one of ${Object.keys(STAGES).join(', ')}`;

/** Clients expect these members, which count nothing here. */
const UNUSED_COUNTS = { missing_issuer_cert_count: 0, acme_orders_deleted_count: 0 };

function status({ mount }: MountContext, run: TidyRun | undefined): Result {
  const figures = {
    ...describeTidy(run?.settings ?? DEFAULT_TIDY),
    ...(run?.counts ?? NO_COUNTS),
    ...UNUSED_COUNTS,
  };
  const isRunning = run?.state === 'Running';
  return {
    data: {
      ...(run ? figures : Object.fromEntries(Object.keys(figures).map((name) => [name, null]))),
      state: run?.state ?? 'Inactive',
      message: isRunning ? `at ${run.stages[0] ?? ''}` : null,
      error: null,
      time_started: run ? rfc3339(run.startedAt) : null,
      time_finished: run && !isRunning ? rfc3339(run.at) : null,
      last_auto_tidy_finished: run?.state === 'Finished' ? rfc3339(run.at) : undefined,
      current_cert_store_count: null,
      current_revoked_cert_count: null,
      internal_backend_uuid: mount.id,
    },
  };
}

function autoAnswer({ enabled, interval, settings }: AutoTidy): Result {
  return {
    data: {
      ...describeTidy(settings),
      enabled,
      interval_duration: wholeSeconds(interval),
      maintain_stored_certificate_counts: false,
      publish_stored_certificate_count_metrics: false,
    },
  };
}

export const tidyRoutes = [
  route({
    pattern: 'tidy',
    summary: 'Start to remove what has expired.',
    fields: tidyFields,
    handlers: {
      async write(context, input) {
        const settings = tidySettings(DEFAULT_TIDY, input);
        if (!(await startTidy(context, settings))) {
          context.warn('A tidy is running already, so this one was not started.');
          return { status: 200 };
        }
        context.warn(asksForWork(settings) ? 'Started: see tidy-status.' : NOTHING_ASKED);
        return { status: 202 };
      },
    },
  }),
  route({
    pattern: 'tidy-status',
    summary: 'Get the progress of the running tidy, or the outcome of the last.',
    handlers: { read: async (context) => status(context, await lastTidy(context.storage)) },
  }),
  route({
    pattern: 'tidy-cancel',
    summary: 'Stop the running tidy.',
    handlers: {
      async write(context) {
        const cancelled = await cancelTidy(context);
        if (cancelled) return status(context, cancelled);
        context.warn('No tidy is running.');
        return { status: 200 };
      },
    },
  }),
  route({
    pattern: 'config/auto-tidy',
    summary: 'Tidy at intervals. A write changes only the given fields.',
    fields: {
      ...tidyFields,
      enabled: field.boolean('Turns it on.'),
      interval_duration: field.duration('From one start to the next. At least a minute is kept.'),
    },
    handlers: {
      read: async ({ storage }) => autoAnswer(await autoTidyOf(storage)),
      async write(context, { enabled, interval_duration: interval, ...input }) {
        const before = await autoTidyOf(context.storage);
        const settings = tidySettings(before.settings, input);
        const auto = withGiven(before, { enabled, interval, settings });
        if (auto.enabled && !asksForWork(settings)) throw badRequest(NOTHING_ASKED);
        saveAutoTidy(context, auto);
        return autoAnswer(auto);
      },
    },
  }),
];
