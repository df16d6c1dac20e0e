/** How the controller that mirrors a secret has it counted. The engine keeps no list of them. */
import type { SystemContext } from '../../core/context.js';
import { findMount } from '../../core/mounts/table.js';
import type { MountClient } from '../../core/scope.js';
import { badRequest } from '../../sdk/errors.js';
import { systemRoute } from '../route.js';
import { otherClient } from './clients.js';
import { monthOf, startOf } from './months.js';
import { histories } from './records.js';
import { readState } from './state.js';

async function clientAt({ root, namespace }: SystemContext, path: string): Promise<MountClient> {
  const mount = await findMount(root, namespace, path);
  if (mount?.type !== 'kv' || path.length <= mount.path.length) {
    throw badRequest('the path does not name a secret in a KV mount');
  }
  return { other: { type: 'secret-sync', path }, namespace, mount };
}

export const secretSyncRoute = systemRoute({
  pattern: 'internal/counters/secret-syncs/{path+}',
  summary: "Count a synced secret as one of this month's clients, or ask whether that is due.",
  access: 'sudo',
  handlers: {
    async read(context, { path }) {
      const { root, now } = context;
      const { enabled, logs } = await readState(root);
      const { other, namespace, mount } = await clientAt(context, path);
      const history = await root.get(histories, otherClient(other, namespace, mount.id).name);
      const month = monthOf(now);
      const isCounted = logs.some((log) => log.month === month && history?.includes(log.id));
      return {
        data: {
          due: enabled !== 'disable' && !isCounted,
          month_ends_in: Math.ceil((startOf(month + 1) - now) / 1000),
        },
      };
    },
    async write(context, { path }) {
      context.clients.push(await clientAt(context, path));
    },
  },
});
