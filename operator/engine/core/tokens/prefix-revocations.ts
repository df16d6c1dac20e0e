/**
 * Ends any number of leases in one commit. Each lease has the epoch of its namespace in which it
 * was issued. A revocation starts a new epoch, and holds for the earlier ones until a sweep has been
 * through their records. No clock is compared, and no login writes an index.
 */
import type { Namespace } from '../../sdk/context.js';
import { defineTable, type Storage } from '../../storage/table.js';
import { namespaceStorage } from '../namespaces.js';
import type { Token } from '../token.js';

/** This is a stored format. */
export interface PrefixRevocation {
  /** The first that it spares. */
  readonly epoch: number;
  /** A lease's id, or whole segments that start it. It has no slash at its end. */
  readonly prefix: string;
  /** It ends what this mount issued, whatever the path was then. */
  readonly mountId?: string;
  /** It ends every token, whatever its path. A replica of format 1 goes by `prefix` alone. */
  readonly everyToken?: boolean;
}

export interface PrefixRevocations {
  readonly epoch: number;
  readonly pending: readonly PrefixRevocation[];
}

/** What a revocation goes by. */
export interface Issue {
  readonly id: string;
  readonly mountId?: string;
  readonly epoch?: number;
}

const revocationTable = defineTable<PrefixRevocations>({ prefix: 'lease-cuts', format: 1 });

const NONE: PrefixRevocations = { epoch: 0, pending: [] };

export async function revocationsOf(
  root: Storage,
  namespace: Namespace,
): Promise<PrefixRevocations> {
  return (await namespaceStorage(root, namespace).get(revocationTable, '')) ?? NONE;
}

export function saveRevocations(
  root: Storage,
  namespace: Namespace,
  revocations: PrefixRevocations,
): void {
  namespaceStorage(root, namespace).put(revocationTable, '', revocations);
}

export function isUnder(prefix: string, id: string): boolean {
  return id === prefix || id.startsWith(`${prefix}/`);
}

export function ends(revocation: PrefixRevocation, { id, mountId, epoch = 0 }: Issue): boolean {
  if (epoch >= revocation.epoch) return false;
  if (revocation.everyToken) return true;
  return revocation.mountId ? revocation.mountId === mountId : isUnder(revocation.prefix, id);
}

/** A service token's lease has no record of its own: its id is made of what names the token's. */
export function issueOf({ path, name, mountId, leaseEpoch }: Token): Issue {
  const hex = Buffer.from(name, 'base64url').toString('hex');
  return { id: `${path.replace(/\/$/, '')}/h${hex}`, mountId, epoch: leaseEpoch };
}

export async function isRevokedByPrefix(root: Storage, token: Token): Promise<boolean> {
  if (token.type !== 'service') return false;
  const { pending } = await revocationsOf(root, token.namespace);
  if (pending.length === 0) return false;
  const issue = issueOf(token);
  return pending.some((revocation) => ends(revocation, issue));
}
