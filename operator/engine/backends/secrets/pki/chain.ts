/** An issuer's `ca_chain`: itself, and then every issuer of the mount that leads to a root. */
import { certificateOf, isSelfSigned } from './directory.js';
import type { Directory, Issuer } from './records.js';

/**
 * Breadth first, so that each certificate comes after one that it vouches for. A set ends the walk
 * when CAs have cross-signed one another.
 */
export function chainOf({ issuers }: Directory, issuer: Issuer): Issuer[] {
  const chain = new Set([issuer]);
  const pinned = new Set<Issuer>();
  for (const link of chain) {
    if (pinned.has(link)) continue;
    if (link.manualChain) {
      for (const id of link.manualChain) {
        const next = issuers.find((other) => other.id === id);
        if (!next || chain.has(next)) continue;
        chain.add(next);
        pinned.add(next);
      }
      continue;
    }
    const parents = issuers.filter(({ authority }) => authority === link.signedBy);
    for (const parent of parents.sort(bestFirst)) chain.add(parent);
  }
  return [...chain];
}

/** Many clients try only the first certificate that fits. */
function bestFirst(a: Issuer, b: Issuer): number {
  return (
    Number(a.revokedAt !== undefined) - Number(b.revokedAt !== undefined) ||
    Number(isSelfSigned(b)) - Number(isSelfSigned(a)) ||
    certificateOf(b).notAfter - certificateOf(a).notAfter
  );
}
