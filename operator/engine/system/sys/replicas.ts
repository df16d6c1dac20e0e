import { rfc3339 } from '../../../../common/time.js';
import { systemRoute } from '../../core/context.js';
import { FORGOTTEN_AFTER, SILENT_AFTER } from '../../core/presence.js';
import { badRequest } from '../../sdk/errors.js';
import { formatOf, heartbeats } from '../../storage/format-gate.js';

export const replicasRoute = systemRoute({
  pattern: 'replicas',
  summary: 'List the replicas, and when each last committed a heartbeat.',
  handlers: {
    async read({ namespace, root, now }) {
      if (namespace.path !== '') throw badRequest('operation only available in root namespace');
      const replicas = (await root.list(heartbeats, ''))
        .filter(([, { seenAt }]) => now - seenAt <= FORGOTTEN_AFTER)
        .map(([name, heartbeat]) => ({
          name,
          version: heartbeat.version,
          storage_format: formatOf(heartbeat),
          healthy: now - heartbeat.seenAt <= SILENT_AFTER,
          start_time: rfc3339(heartbeat.startedAt),
          last_seen: rfc3339(heartbeat.seenAt),
        }));
      return { data: { now: rfc3339(now), replicas } };
    },
  },
});
