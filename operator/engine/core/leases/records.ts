/** The records of the leases on secrets. Each lies in the namespace of its mount. */
import type { Job, Namespace } from '../../sdk/context.js';
import type { Lease } from '../../sdk/leases.js';
import type { NextPage } from '../../sdk/route.js';
import { defineTable } from '../../storage/table.js';
import type { SystemJobContext } from '../context.js';
import { namespaceStorage } from '../namespaces.js';
import type { Scope } from '../scope.js';
import type { TokenLink } from '../token.js';
import { ends, type PrefixRevocation } from '../tokens/prefix-revocations.js';
import { storageAt } from '../tokens/records.js';

/** A record outlasts its lease until the secrets engine has revoked the secret. */
export interface LeaseRecord extends Lease {
  readonly namespace: Namespace;
  readonly mountId: string;
  readonly epoch: number;
  /** It is valid only while this token is. */
  readonly owner?: TokenLink;
  readonly renewable: boolean;
  readonly renewedAt?: number;
  /** The expiry of the batch token that got it. */
  readonly notAfter?: number;
  /** It was ended early, at `expiresAt`. This holds on a replica whose clock is behind, too. */
  readonly isEnded?: boolean;
  /** The secret is being revoked outside, and this is when that is tried again. */
  readonly retryAt?: number;
  /** It is the intent of the effect of this name, and no caller holds it. */
  readonly effect?: string;
}

/** Named by the lease's id. */
export const leases = defineTable<LeaseRecord>({
  prefix: 'leases/',
  format: 2,
  // An earlier release would take an intent for a lease, and drop it without a recovery.
  formatOf: ({ effect }) => (effect === undefined ? 1 : 2),
  upgrade: (record) => record as LeaseRecord,
});

/** Named `<token id>/<last segment of the lease's id>`, in the token's namespace. */
const owned = defineTable<{ readonly namespaceId: string; readonly id: string }>({
  prefix: 'token-leases/',
  format: 1,
});

/** Ending one takes four writes. */
const OWNED_PAGE = 24;

const ownedName = (owner: TokenLink, id: string): string =>
  owner.id + id.slice(id.lastIndexOf('/'));

const endJob = ({ id, expiresAt, retryAt }: LeaseRecord): Job => ({
  name: 'endLease',
  argument: id,
  at: retryAt ?? expiresAt,
});

export function asLease({ id, issuedAt, expiresAt, internal }: LeaseRecord): Lease {
  return { id, issuedAt, expiresAt, internal };
}

export function endsLease(revocation: PrefixRevocation, lease: LeaseRecord): boolean {
  // Any other lease ends with the token that it is linked to, or was never a token's.
  const isOfOrphanBatchToken = !lease.owner && lease.notAfter !== undefined;
  return ends(revocation, lease) && (!revocation.everyToken || isOfOrphanBatchToken);
}

/** `before` is the record that it replaces. */
export function saveLease(scope: Scope, lease: LeaseRecord, before?: LeaseRecord): void {
  const { id, namespace, owner } = lease;
  const { schedule, unschedule } = scope.builtIn(namespace, 'sys/');
  namespaceStorage(scope.root, namespace).put(leases, id, lease);
  if (before) unschedule(endJob(before));
  schedule(endJob(lease));
  if (owner && !before) {
    const link = { namespaceId: namespace.id, id };
    storageAt(scope.root, owner).put(owned, ownedName(owner, id), link);
  }
}

export function deleteLease(scope: Scope, lease: LeaseRecord): void {
  const { id, namespace, owner } = lease;
  namespaceStorage(scope.root, namespace).delete(leases, id);
  scope.builtIn(namespace, 'sys/').unschedule(endJob(lease));
  if (owner) storageAt(scope.root, owner).delete(owned, ownedName(owner, id));
}

/** Ends the lease now, and leaves it to a job to have the secret revoked. */
export function endSoon(scope: Scope, lease: LeaseRecord): void {
  if (lease.isEnded) return;
  const expiresAt = Math.min(lease.expiresAt, scope.now);
  saveLease(scope, { ...lease, expiresAt, isEnded: true }, lease);
}

/** For a token that is being buried. Most have no lease, and get no job. */
export async function endLeasesOf(context: SystemJobContext, tokenId: string): Promise<void> {
  const { root, namespace, now } = context;
  const some = await namespaceStorage(root, namespace).children(owned, `${tokenId}/`, { limit: 1 });
  if (some.length === 0) return;
  context.builtIn(namespace, 'sys/').schedule({ name: 'endOwned', argument: tokenId, at: now });
}

export async function endOwned(context: SystemJobContext, tokenId: string): Promise<NextPage> {
  const storage = namespaceStorage(context.root, context.namespace);
  const page = await storage.list(owned, `${tokenId}/`, { limit: OWNED_PAGE });
  for (const [name, link] of page) {
    storage.delete(owned, name);
    const lease = await storageAt(context.root, link).get(leases, link.id);
    if (lease) endSoon(context, lease);
  }
  return { next: page.length === OWNED_PAGE ? tokenId : undefined };
}
