/** Shows the leases that have ended, but whose secrets their engines fail to revoke. */
import { MINUTE } from '../../../../common/duration.js';
import type { SystemContext } from '../../core/context.js';
import { leases } from '../../core/leases/records.js';
import { findMountById } from '../../core/mounts/table.js';
import { namespacesUnder, namespaceStorage } from '../../core/namespaces.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { recordsOf } from '../../storage/table.js';
import { systemRoute } from '../route.js';

/** A failed job records nothing, so a lease counts as irrevocable by being this much overdue. */
const PATIENCE = 5 * MINUTE;
const DEFAULT_LIMIT = 10_000;

const fields = {
  type: field.string('Must be `irrevocable`.', ''),
  include_child_namespaces: field.boolean('Those of the namespaces below too.', false),
};

async function* overdue(
  { root, now, namespace: top }: SystemContext,
  input: Input<typeof fields>,
): AsyncGenerator<{ id: string; accessor: string }> {
  const namespaces = input.include_child_namespaces ? await namespacesUnder(root, top) : [top];
  for (const namespace of namespaces) {
    for await (const lease of recordsOf(namespaceStorage(root, namespace), leases, '')) {
      if (now < lease.expiresAt + PATIENCE) continue;
      const mount = await findMountById(root, namespace, lease.mountId);
      if (mount) yield { id: lease.id, accessor: mount.accessor };
    }
  }
}

function limitFrom(given: string): number {
  if (given === '') return DEFAULT_LIMIT;
  if (given === 'none') return Infinity;
  if (!/^[1-9]\d*$/.test(given)) throw badRequest("limit must be 'none' or a positive integer");
  return Number(given);
}

export const irrevocableRoutes = [
  systemRoute({
    pattern: 'leases/count',
    summary: 'Count the irrevocable leases of each mount.',
    fields,
    handlers: {
      async read(context, input) {
        if (input.type !== 'irrevocable') return undefined;
        const counts: Record<string, number> = {};
        let total = 0;
        for await (const { accessor } of overdue(context, input)) {
          counts[accessor] = (counts[accessor] ?? 0) + 1;
          total++;
        }
        return { data: { lease_count: total, counts } };
      },
    },
  }),
  systemRoute({
    pattern: 'leases',
    summary: 'List the irrevocable leases.',
    access: 'sudo',
    fields: { ...fields, limit: field.string('A number, or `none`. By default 10,000.', '') },
    handlers: {
      async read(context, input) {
        if (input.type !== 'irrevocable') return undefined;
        const limit = limitFrom(input.limit);
        const error = 'its secrets engine has not revoked it: revoke it again to see why';
        const found = [];
        for await (const { id, accessor } of overdue(context, input)) {
          if (found.length === limit) {
            context.warn(`There are more than ${limit}: raise the limit to see them.`);
            break;
          }
          found.push({ lease_id: id, mount_id: accessor, error });
        }
        return { data: { lease_count: found.length, leases: found } };
      },
    },
  }),
];
