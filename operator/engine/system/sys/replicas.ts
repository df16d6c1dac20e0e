import { rfc3339 } from '../../../../common/time.js';
import { FORGOTTEN_AFTER, SILENT_AFTER } from '../../core/presence.js';
import { formatOf, heartbeats } from '../../storage/format-gate.js';
import { ONLY_IN_ROOT, systemRoute } from '../route.js';

export const replicasRoute = systemRoute({
  pattern: 'replicas',
  summary: 'List the replicas, and when each last committed a heartbeat.',
  rootOnly: ONLY_IN_ROOT,
  handlers: {
    async read({ root, now }) {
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
