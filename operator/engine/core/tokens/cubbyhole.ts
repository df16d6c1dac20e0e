/** A cubbyhole lies in its token's namespace, under the token's id, so one discard ends it. */
import type { Namespace } from '../../sdk/context.js';
import { defineTable, type Storage } from '../../storage/table.js';
import { namespaceStorage } from '../namespaces.js';
import type { Token } from '../token.js';

/** The value is JSON text, which keeps its numbers as they were written. */
export const cubbyholes = defineTable<{ readonly json: string }>({
  prefix: 'cubbyholes/',
  format: 1,
});

export interface Cubbyhole {
  readonly storage: Storage;
  /** Starts the name of each of its records. */
  readonly folder: string;
}

/** A token has a separate one in each namespace that it can reach. */
export function cubbyholeOf(root: Storage, token: Token, usedIn: Namespace): Cubbyhole {
  return { storage: namespaceStorage(root, token.namespace), folder: `${token.id}/${usedIn.id}/` };
}

/** A part that no request can name, since no namespace has this id. */
export function receiptsOf(root: Storage, token: Token): Cubbyhole {
  return { storage: namespaceStorage(root, token.namespace), folder: `${token.id}/.receipts/` };
}

/** `storage` is that of the token's namespace. */
export async function discardCubbyhole(storage: Storage, tokenId: string): Promise<void> {
  const used = await storage.children(cubbyholes, `${tokenId}/`, { limit: 1 });
  if (used.length > 0) storage.discard(cubbyholes, `${tokenId}/`);
}
