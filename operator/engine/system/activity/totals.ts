/** How many tokens and entities there are now, in a namespace and all below it. */
import { setImmediate } from 'node:timers/promises';
import type { SystemContext } from '../../core/context.js';
import { deletedIn } from '../../core/identity/pending.js';
import { ENTITIES } from '../../core/identity/records.js';
import { namespacesUnder, namespaceStorage } from '../../core/namespaces.js';
import { tokens } from '../../core/tokens/records.js';
import type { Table } from '../../storage/table.js';
import { systemRoute } from '../route.js';

const NAMES_PER_PAGE = 1000;

/** Reads none of the records, and holds one page of their names at a time. */
async function count(
  { root, namespace: top }: SystemContext,
  table: Table<unknown>,
  findDeleted?: typeof deletedIn,
): Promise<number> {
  let total = 0;
  for (const namespace of await namespacesUnder(root, top)) {
    const storage = namespaceStorage(root, namespace).unguarded();
    const isDeleted = await findDeleted?.(storage);
    for (let after: string | undefined = ''; after !== undefined;) {
      const names: string[] = await storage.children(table, '', { after, limit: NAMES_PER_PAGE });
      total += names.filter((name) => !isDeleted?.(name)).length;
      after = names[NAMES_PER_PAGE - 1];
      await setImmediate();
    }
  }
  return total;
}

export const totalRoutes = [
  systemRoute({
    pattern: 'internal/counters/entities',
    summary: 'Count the entities.',
    handlers: {
      async read(context) {
        const total = await count(context, ENTITIES.records, deletedIn);
        return { data: { counters: { entities: { total } } } };
      },
    },
  }),
  systemRoute({
    pattern: 'internal/counters/tokens',
    summary: 'Count the service tokens.',
    handlers: {
      async read(context) {
        const total = await count(context, tokens);
        return { data: { counters: { service_tokens: { total } } } };
      },
    },
  }),
];
