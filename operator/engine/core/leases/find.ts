/** Finds the leases that are in force. A record can outlast its lease, so nothing else decides. */
import { recordsOf } from '../../storage/table.js';
import type { SystemJobContext } from '../context.js';
import { findMountById } from '../mounts/table.js';
import { namespaceStorage } from '../namespaces.js';
import type { Scope } from '../scope.js';
import type { Token } from '../token.js';
import { revocationsOf, issueOf } from '../tokens/prefix-revocations.js';
import { follow, tokens } from '../tokens/records.js';
import { lineageOf } from '../tokens/validity.js';
import { endsLease, type LeaseRecord, leases } from './records.js';

export async function isInForce(scope: Scope, lease: LeaseRecord): Promise<boolean> {
  const { root, now } = scope;
  if (lease.isEnded || lease.expiresAt <= now) return false;
  if (!(await findMountById(root, lease.namespace, lease.mountId))) return false;
  const { pending } = await revocationsOf(root, lease.namespace);
  if (pending.some((revocation) => endsLease(revocation, lease))) return false;
  if (!lease.owner) return true;
  const owner = await follow(root, lease.owner);
  return !!owner && !!(await lineageOf(scope, owner));
}

/** Ids are looked for in the namespace of the request alone, so none leads out of it. */
export function leaseRecord(
  context: SystemJobContext,
  id: string,
): Promise<LeaseRecord | undefined> {
  return namespaceStorage(context.root, context.namespace).get(leases, id);
}

export async function secretLease(
  context: SystemJobContext,
  id: string,
): Promise<LeaseRecord | undefined> {
  const lease = await leaseRecord(context, id);
  return lease && (await isInForce(context, lease)) ? lease : undefined;
}

export async function leasedToken(
  context: SystemJobContext,
  id: string,
): Promise<Token | undefined> {
  const [, hex] = /\/h([\da-f]{64})$/.exec(id) ?? [];
  if (!hex) return undefined;
  const name = Buffer.from(hex, 'hex').toString('base64url');
  const token = await namespaceStorage(context.root, context.namespace).get(tokens, name);
  return token && issueOf(token).id === id && (await lineageOf(context, token)) ? token : undefined;
}

/** What lies directly in a folder of ids: `a` for a lease, `b/` for more. */
export async function leasesIn(context: SystemJobContext, folder: string): Promise<string[]> {
  const storage = namespaceStorage(context.root, context.namespace);
  const names = new Set<string>();
  const note = async (id: string, holds: () => Promise<unknown>): Promise<void> => {
    if (!id.startsWith(folder)) return;
    const name = id.slice(folder.length, id.indexOf('/', folder.length) + 1 || undefined);
    if (!names.has(name) && (await holds())) names.add(name);
  };
  for await (const token of recordsOf(storage, tokens, '')) {
    await note(issueOf(token).id, () => lineageOf(context, token));
  }
  for await (const lease of recordsOf(storage, leases, folder)) {
    await note(lease.id, () => isInForce(context, lease));
  }
  return [...names].sort();
}
