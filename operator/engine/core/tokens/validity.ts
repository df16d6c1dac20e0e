/** Finds the tokens that are valid now. A record can outlast its token, so nothing else decides. */
import { findMountById } from '../mounts/table.js';
import { firstValidEpoch } from '../namespaces.js';
import type { Scope } from '../scope.js';
import type { Token } from '../token.js';
import { addressOf, tokenKeys } from '../token-keys.js';
import { BATCH_PREFIX, openBatchToken } from './batch.js';
import { isRevokedByPrefix } from './prefix-revocations.js';
import { accessors, follow, recordAt, released, storageAt } from './records.js';

/** The most tokens in a line of descent. Every request reads the whole line. */
export const MAX_LINEAGE = 16;

/** The token, then its parent, and so on. Undefined unless every one of them is valid. */
export async function lineageOf({ root, now }: Scope, token: Token): Promise<Token[] | undefined> {
  // An ancestor's namespace is this one or lies above it, so one check covers all.
  if (token.namespace.path !== '') {
    const firstEpoch = await firstValidEpoch(root, token.namespace);
    if (firstEpoch === undefined || (token.leaseEpoch ?? 0) < firstEpoch) return undefined;
  }
  const lineage: Token[] = [];
  for (let next: Token | undefined = token; next;) {
    const { expiresAt, mountId, namespace, parent }: Token = next;
    if (expiresAt !== undefined && expiresAt <= now) return undefined;
    if (mountId && !(await findMountById(root, namespace, mountId))) return undefined;
    if (await isRevokedByPrefix(root, next)) return undefined;
    lineage.push(next);
    if (!parent) return lineage;
    next = await follow(root, parent);
    // A batch token cannot be rewritten as an orphan, so it ends with its parent in any case.
    const mayBeOrphan = !next && lineage.at(-1)?.type === 'service';
    if (mayBeOrphan && (await storageAt(root, parent).get(released, parent.id))) return lineage;
  }
  return undefined;
}

async function ifValid(scope: Scope, token: Token | undefined): Promise<Token | undefined> {
  return token && (await lineageOf(scope, token)) ? token : undefined;
}

export async function findToken(scope: Scope, value: string): Promise<Token | undefined> {
  const keys = await tokenKeys(scope.root);
  return ifValid(
    scope,
    value.startsWith(BATCH_PREFIX)
      ? openBatchToken(keys, value)
      : await recordAt(scope.root, addressOf(keys, value)),
  );
}

export async function findByAccessor(scope: Scope, accessor: string): Promise<Token | undefined> {
  const address = addressOf(await tokenKeys(scope.root), accessor);
  const link = await storageAt(scope.root, address).get(accessors, address.name);
  return link && ifValid(scope, await follow(scope.root, link));
}
