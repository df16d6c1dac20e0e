/** How the controller that mirrors a secret has it counted. The engine keeps no list of them. */
import { type SystemContext, systemRoute } from '../../core/context.js';
import { findMount } from '../../core/mounts/table.js';
import { badRequest } from '../../sdk/errors.js';
import { type Client, otherClient } from './clients.js';
import { readLedger } from './ledger.js';
import { monthOf, startOf } from './months.js';
import { histories } from './records.js';

async function clientAt({ root, namespace }: SystemContext, path: string): Promise<Client> {
  const mount = await findMount(root, namespace, path);
  if (mount?.type !== 'kv' || path.length <= mount.path.length) {
    throw badRequest('the path does not name a secret in a KV mount');
  }
  return otherClient({ type: 'secret-sync', path }, namespace, mount.id);
}

export const secretSyncRoute = systemRoute({
  pattern: 'internal/counters/secret-syncs/{path+}',
  summary: "Count a synced secret as one of this month's clients, or ask whether that is due.",
  access: 'sudo',
  handlers: {
    async read(context, { path }) {
      const { root, now } = context;
      const { enabled, logs } = await readLedger(root);
      const history = await root.get(histories, (await clientAt(context, path)).name);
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
