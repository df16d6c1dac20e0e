/** How many tokens and entities there are now. */
import type { Namespace } from '../backend/context.js';
import { links, namespaceStorage } from '../namespaces/tree.js';
import type { Storage, Table } from '../storage/table.js';
import { systemRoute } from '../system/context.js';
import { tokens } from '../tokens/records.js';

const NAMES_PER_PAGE = 1000;

/** In the namespace and all below it. Reads names alone, a page at a time. */
async function countRecords(
  root: Storage,
  namespace: Namespace,
  table: Table<unknown>,
): Promise<number> {
  const storage = namespaceStorage(root, namespace);
  let total = 0;
  for (let after: string | undefined = ''; after !== undefined;) {
    const names: string[] = await storage.children(table, '', { after, limit: NAMES_PER_PAGE });
    total += names.length;
    after = names[NAMES_PER_PAGE - 1];
  }
  for (const [, child] of await root.list(links, `${namespace.id}/`)) {
    total += await countRecords(root, child, table);
  }
  return total;
}

export const totalRoutes = [
  systemRoute({
    pattern: 'internal/counters/tokens',
    summary: 'Count the service tokens.',
    handlers: {
      async read({ root, namespace }) {
        const total = await countRecords(root, namespace, tokens);
        return { data: { counters: { service_tokens: { total } } } };
      },
    },
  }),
];
