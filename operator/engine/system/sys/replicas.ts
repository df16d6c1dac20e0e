import { isInFuture, rfc3339 } from '../../../../common/time.js';
import { systemTimeOf } from '../../core/clock-peers.js';
import { FORGOTTEN_AFTER } from '../../core/presence.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { clockStateOf, formatOf, heartbeats, SILENT_AFTER } from '../../storage/format-gate.js';
import { ONLY_IN_ROOT, systemRoute } from '../route.js';

const listRoute = systemRoute({
  pattern: 'replicas',
  summary: 'List the replicas, when each last committed a heartbeat, and how its clock stands.',
  rootOnly: ONLY_IN_ROOT,
  handlers: {
    async read({ root, now }) {
      const replicas = (await root.list(heartbeats, ''))
        // A heartbeat that only seems old, by either replica's clock, is the one to see.
        .filter(([, { seenAt, isLost }]) => !isLost || now - seenAt <= FORGOTTEN_AFTER)
        .map(([name, heartbeat]) => ({
          name,
          version: heartbeat.version,
          storage_format: formatOf(heartbeat),
          healthy:
            clockStateOf(heartbeat) === 'trusted' &&
            now - heartbeat.seenAt <= SILENT_AFTER &&
            !isInFuture(heartbeat.seenAt, now),
          start_time: rfc3339(heartbeat.startedAt),
          last_seen: rfc3339(heartbeat.seenAt),
          clock: heartbeat.clock?.state ?? 'unchecked',
          clock_time: rfc3339(systemTimeOf(heartbeat)),
        }));
      return { data: { now: rfc3339(now), replicas } };
    },
  },
});

const clockRoute = systemRoute({
  pattern: 'replicas/clock',
  summary: "Say that one replica's clock is right. Those that disagree with it stop working.",
  access: 'sudo',
  rootOnly: ONLY_IN_ROOT,
  fields: { replica: field.string('Its name in `sys/replicas`.', '') },
  handlers: {
    async write({ root }, { replica }) {
      const all = await root.list(heartbeats, '');
      const chosen = all.find(([name, { isLost }]) => name === replica && !isLost)?.[1];
      if (!chosen) throw badRequest('replica must be the name of a live replica in sys/replicas');
      if (!chosen.clock) throw badRequest('that replica does not check its clock: upgrade it');
      for (const [name, heartbeat] of all) {
        const { clock } = heartbeat;
        const isConfirmed = name === replica;
        if (clock && clock.isConfirmed !== isConfirmed)
          root.put(heartbeats, name, { ...heartbeat, clock: { ...clock, isConfirmed } });
      }
    },
  },
});

export const replicaRoutes = [listRoute, clockRoute];
