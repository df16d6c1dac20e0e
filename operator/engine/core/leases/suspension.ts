/**
 * Ends every token of a namespace and of those below it. The first commit marks the namespace, and
 * none of them is valid from then on. Each namespace then gets a first epoch, which keeps its
 * tokens ended once the mark is gone, batch tokens too, and a sweep, which ends their leases.
 */
import type { Namespace } from '../../sdk/context.js';
import type { SystemOutside } from '../context.js';
import { childOf, links, type NamespaceLink, saveLink } from '../namespaces.js';
import type { Scope } from '../scope.js';
import { revokeEveryToken } from './sweep.js';

/** Each takes two reads and three writes. */
const NAMESPACES_PER_COMMIT = 16;

async function endTokens(scope: Scope, parent: Namespace, link: NamespaceLink): Promise<void> {
  const { root, builtIn } = scope;
  const firstEpoch = await revokeEveryToken({ root, builtIn, namespace: link });
  saveLink(root, parent, { ...link, firstEpoch });
}

/** Leaves the suspension `begun`, for the caller to complete or lift. Safe to repeat after a crash. */
export async function endEveryToken(
  { autonomously }: Pick<SystemOutside, 'autonomously'>,
  parent: Namespace,
  name: string,
): Promise<void> {
  const top = await autonomously(async (scope) => {
    const link = await childOf(scope.root, parent, name);
    if (link) await endTokens(scope, parent, { ...link, suspension: 'begun' });
    return link;
  });
  const waiting: Namespace[] = top ? [top] : [];
  for (const namespace of waiting) {
    for (let after: string | undefined = ''; after !== undefined;) {
      const page: [string, NamespaceLink][] = await autonomously(async (scope) => {
        const limit = NAMESPACES_PER_COMMIT;
        const children = await scope.root.list(links, `${namespace.id}/`, { after, limit });
        for (const [, child] of children) await endTokens(scope, namespace, child);
        return children;
      });
      waiting.push(...page.map(([, { id, path }]) => ({ id, path })));
      after = page[NAMESPACES_PER_COMMIT - 1]?.[0];
    }
  }
}
