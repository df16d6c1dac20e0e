/** The records of service tokens. Each lies in its token's namespace, and goes with it. */
import type { Job } from '../../sdk/context.js';
import { defineTable, type Storage } from '../../storage/table.js';
import { namespaceStorage } from '../namespaces.js';
import type { Scope } from '../scope.js';
import { linkTo, type Token, type TokenAddress, type TokenLink } from '../token.js';
import { addressOf, tokenKeys } from '../token-keys.js';

export const tokens = defineTable<Token>({ prefix: 'tokens/', format: 1 });

/** Named by the HMAC of the accessor. */
export const accessors = defineTable<TokenLink>({ prefix: 'token-accessors/', format: 1 });

/** Named `<parent id>/<child id>`, in the parent's namespace. */
export const children = defineTable<TokenLink>({ prefix: 'token-children/', format: 1 });

/** Named by the id of a token that was revoked alone, until each of its children is an orphan. */
export const released = defineTable<{ readonly at: number }>({
  prefix: 'token-released/',
  format: 1,
});

export function storageAt(
  root: Storage,
  { namespaceId }: Pick<TokenAddress, 'namespaceId'>,
): Storage {
  return namespaceStorage(root, { id: namespaceId });
}

/** Finds a record. It may be of a token that is no longer valid. */
export function recordAt(root: Storage, address: TokenAddress): Promise<Token | undefined> {
  return storageAt(root, address).get(tokens, address.name);
}

export async function follow(root: Storage, link: TokenLink): Promise<Token | undefined> {
  const token = await recordAt(root, link);
  return token?.id === link.id ? token : undefined;
}

function expiryJobs({ name, expiresAt }: Token): Job[] {
  return expiresAt === undefined
    ? []
    : [{ name: 'expire', argument: name, at: Math.ceil(expiresAt) }];
}

export async function insertToken(scope: Scope, token: Token): Promise<void> {
  const { root } = scope;
  const storage = namespaceStorage(root, token.namespace);
  const accessorName = await accessorNameOf(root, token);
  storage.put(tokens, token.name, token);
  storage.put(accessors, accessorName, linkTo(token));
  if (token.parent) {
    storageAt(root, token.parent).put(children, `${token.parent.id}/${token.id}`, linkTo(token));
  }
  for (const job of expiryJobs(token)) scope.builtIn(token.namespace, 'auth/token/').schedule(job);
}

export function updateToken(scope: Scope, before: Token, after: Token): void {
  namespaceStorage(scope.root, after.namespace).put(tokens, after.name, after);
  if (after.expiresAt === before.expiresAt) return;
  const { schedule, unschedule } = scope.builtIn(after.namespace, 'auth/token/');
  for (const job of expiryJobs(before)) unschedule(job);
  for (const job of expiryJobs(after)) schedule(job);
}

/**
 * Ends the token and, since validity walks up the chain, all its descendants, in at most six
 * writes. The job `bury` then removes what it leaves behind.
 */
export async function revokeToken(scope: Scope, token: Token): Promise<void> {
  const { root, now } = scope;
  const storage = namespaceStorage(root, token.namespace);
  const accessorName = await accessorNameOf(root, token);
  storage.delete(tokens, token.name);
  storage.delete(accessors, accessorName);
  if (token.parent)
    storageAt(root, token.parent).delete(children, `${token.parent.id}/${token.id}`);
  const { schedule, unschedule } = scope.builtIn(token.namespace, 'auth/token/');
  for (const job of expiryJobs(token)) unschedule(job);
  schedule({ name: 'bury', argument: token.id, at: now });
}

/** Ends the token alone. Its children are orphans from this commit on. */
export async function revokeAlone(scope: Scope, token: Token): Promise<void> {
  namespaceStorage(scope.root, token.namespace).put(released, token.id, { at: scope.now });
  await revokeToken(scope, token);
}

async function accessorNameOf(root: Storage, token: Token): Promise<string> {
  return addressOf(await tokenKeys(root), token.accessor).name;
}
