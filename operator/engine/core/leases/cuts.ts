/**
 * Ends any number of leases in one commit. Each lease has the epoch of its namespace in which it
 * was issued. A cut starts a new epoch, and holds for the earlier ones until a sweep has been
 * through their records. No clock is compared, and no login writes an index.
 */
import type { Namespace } from '../../sdk/context.js';
import { defineTable, type Storage } from '../../storage/table.js';
import { namespaceStorage } from '../namespaces.js';
import type { Token } from '../tokens/token.js';

/** This is a stored format. */
export interface Cut {
  /** The first that it spares. */
  readonly epoch: number;
  /** A lease's id, or whole segments that start it. It has no slash at its end. */
  readonly prefix: string;
  /** It ends what this mount issued, whatever the path was then. */
  readonly mountId?: string;
}

export interface Cuts {
  readonly epoch: number;
  readonly pending: readonly Cut[];
}

/** What a cut goes by. */
export interface Issue {
  readonly id: string;
  readonly mountId?: string;
  readonly epoch?: number;
}

const cutTable = defineTable<Cuts>({ prefix: 'lease-cuts', format: 1 });

const NONE: Cuts = { epoch: 0, pending: [] };

export async function cutsOf(root: Storage, namespace: Namespace): Promise<Cuts> {
  return (await namespaceStorage(root, namespace).get(cutTable, '')) ?? NONE;
}

export function saveCuts(root: Storage, namespace: Namespace, cuts: Cuts): void {
  namespaceStorage(root, namespace).put(cutTable, '', cuts);
}

export function isUnder(prefix: string, id: string): boolean {
  return id === prefix || id.startsWith(`${prefix}/`);
}

export function ends(cut: Cut, { id, mountId, epoch = 0 }: Issue): boolean {
  if (epoch >= cut.epoch) return false;
  return cut.mountId ? cut.mountId === mountId : isUnder(cut.prefix, id);
}

/** A service token's lease has no record of its own: its id is made of what names the token's. */
export function issueOf({ path, name, mountId, leaseEpoch }: Token): Issue {
  const hex = Buffer.from(name, 'base64url').toString('hex');
  return { id: `${path.replace(/\/$/, '')}/h${hex}`, mountId, epoch: leaseEpoch };
}

export async function isCutOff(root: Storage, token: Token): Promise<boolean> {
  if (token.type !== 'service') return false;
  const { pending } = await cutsOf(root, token.namespace);
  if (pending.length === 0) return false;
  const issue = issueOf(token);
  return pending.some((cut) => ends(cut, issue));
}
