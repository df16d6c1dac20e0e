/** A cubbyhole lies in its token's namespace, under the token's id, so one discard ends it. */
import { ApiError } from '../../../../common/api/error.js';
import type { Namespace } from '../../sdk/context.js';
import { defineTable, type Storage } from '../../storage/table.js';
import { namespaceStorage } from '../namespaces.js';
import type { Token } from '../token.js';

export const DEFAULT_CUBBYHOLE_MIB = 16;
/** About what storage spends on a record beside its name and value, so tiny ones count too. */
const ENTRY_OVERHEAD = 512;

interface CubbyholeRecord {
  /** JSON text, which keeps its numbers as they were written. */
  readonly json: string;
  /**
   * What it adds to its token's total. Receipts, wrapped responses and what format 1 wrote add
   * nothing, and so give nothing back when they go.
   */
  readonly counted?: number;
}

export const cubbyholes = defineTable<CubbyholeRecord>({ prefix: 'cubbyholes/', format: 1 });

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

function sizeOf(name: string, json: string): number {
  return ENTRY_OVERHEAD + Buffer.byteLength(name) + Buffer.byteLength(json);
}

/** Every change reads and writes this record, so writers that race are counted one by one. */
function totalName(token: Token): string {
  return `${token.id}/.total`;
}

async function totalOf(storage: Storage, token: Token): Promise<number> {
  return Number((await storage.get(cubbyholes, totalName(token)))?.json ?? 0);
}

function setTotal(storage: Storage, token: Token, total: number): void {
  if (total > 0) storage.put(cubbyholes, totalName(token), { json: String(total) });
  else storage.delete(cubbyholes, totalName(token));
}

/** A replica of format 1 deletes entries and leaves the total as it was. */
async function isEmpty(storage: Storage, token: Token): Promise<boolean> {
  const parts = await storage.children(cubbyholes, `${token.id}/`, { limit: 3 });
  return parts.every((part) => part.startsWith('.'));
}

/** One limit covers the token's cubbyholes in all namespaces. Tells whether the value was halved. */
export async function putEntry(
  storage: Storage,
  token: Token,
  { name, json }: { readonly name: string; readonly json: string },
  maxMib: number,
): Promise<boolean> {
  const [before, total] = await Promise.all([
    storage.get(cubbyholes, name),
    totalOf(storage, token),
  ]);
  const counted = sizeOf(name, json);
  const growth = counted - (before ? sizeOf(name, before.json) : 0);
  const limit = maxMib * 2 ** 20;
  let others = total - (before?.counted ?? 0);
  if (growth > 0 && others + counted > limit) {
    if (counted > limit || !(await isEmpty(storage, token))) {
      throw new ApiError(
        507,
        `a token's cubbyhole holds at most ${maxMib} MiB: delete or shrink an entry to make room`,
      );
    }
    others = 0;
  }
  setTotal(storage, token, others + counted);
  storage.put(cubbyholes, name, { json, counted });
  return before !== undefined && 2 * Buffer.byteLength(json) <= Buffer.byteLength(before.json);
}

export async function deleteEntry(storage: Storage, token: Token, name: string): Promise<void> {
  const entry = await storage.get(cubbyholes, name);
  // Any token may ask, and even a commit that deletes nothing takes room.
  if (!entry) return;
  const { counted } = entry;
  if (counted) setTotal(storage, token, (await totalOf(storage, token)) - counted);
  storage.delete(cubbyholes, name);
}

/** `storage` is that of the token's namespace. */
export async function discardCubbyhole(storage: Storage, tokenId: string): Promise<void> {
  const used = await storage.children(cubbyholes, `${tokenId}/`, { limit: 1 });
  if (used.length > 0) storage.discard(cubbyholes, `${tokenId}/`);
}
