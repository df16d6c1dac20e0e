/** How many tokens and entities there are now, in a namespace and all below it. */
import { setImmediate } from 'node:timers/promises';
import { countEntities } from '../../core/identity/entities.js';
import { links, namespaceStorage } from '../../core/namespaces.js';
import { tokens } from '../../core/tokens/records.js';
import type { Namespace } from '../../sdk/context.js';
import type { Storage } from '../../storage/table.js';
import { systemRoute } from '../route.js';

const NAMES_PER_PAGE = 1000;

type Counter = (root: Storage, namespace: Namespace) => Promise<number>;

async function countTokens(root: Storage, namespace: Namespace): Promise<number> {
  const storage = namespaceStorage(root, namespace);
  let total = 0;
  for (let after: string | undefined = ''; after !== undefined;) {
    const names: string[] = await storage.children(tokens, '', { after, limit: NAMES_PER_PAGE });
    total += names.length;
    after = names[NAMES_PER_PAGE - 1];
    await setImmediate();
  }
  return total;
}

async function sumBelow(root: Storage, namespace: Namespace, count: Counter): Promise<number> {
  let total = await count(root, namespace);
  for (const [, child] of await root.list(links, `${namespace.id}/`)) {
    total += await sumBelow(root, child, count);
  }
  return total;
}

export const totalRoutes = [
  systemRoute({
    pattern: 'internal/counters/entities',
    summary: 'Count the entities.',
    handlers: {
      async read({ root, namespace }) {
        const total = await sumBelow(root, namespace, countEntities);
        return { data: { counters: { entities: { total } } } };
      },
    },
  }),
  systemRoute({
    pattern: 'internal/counters/tokens',
    summary: 'Count the service tokens.',
    handlers: {
      async read({ root, namespace }) {
        const total = await sumBelow(root, namespace, countTokens);
        return { data: { counters: { service_tokens: { total } } } };
      },
    },
  }),
];
