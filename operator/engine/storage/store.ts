/** The storage port: an ordered key-value store with optimistic commits and a change feed. */
import type { KeyRange } from './keys.js';

export interface Entry {
  readonly key: string;
  readonly value: Buffer;
  /** The commit that last wrote it. Every commit has a higher revision than the one before. */
  readonly revision: number;
}

export interface ReadOptions {
  /** Read the store as it was then. Without it, the read sees every acknowledged commit. */
  readonly revision?: number;
  /** The caller needs no values, so they may be empty. */
  readonly keysOnly?: boolean;
}

export interface RangeOptions extends ReadOptions {
  readonly limit: number;
}

export type Condition =
  /** The key was last written at this revision. Zero means that it is absent. */
  | { readonly key: string; readonly revision: number }
  /** No key that is in the range now was written after this revision. Deletions go unnoticed. */
  | { readonly range: KeyRange; readonly noNewerThan: number };

/** Without a value, a deletion. */
export interface Write {
  readonly key: string;
  readonly value: Buffer | undefined;
}

export interface Change extends Write {
  readonly revision: number;
}

export interface Watch {
  /** Resolves with the cause when no more changes will come. Never rejects. */
  readonly ended: Promise<StoreError>;
  close(): void;
}

export interface Space {
  /** The size of the store's file, which is what its quota limits. */
  readonly fileBytes: number;
  /** The file without its free pages. It includes history. */
  readonly usedBytes: number;
  /** Infinity when there is none, or it is unknown. */
  readonly quota: number;
  /** The store refuses every commit until a person tells it otherwise. */
  readonly hasAlarm: boolean;
}

export interface Store {
  /** For `sys/seal-status`. */
  readonly type: string;
  /** `revision` is the store's own, at the time of the read. */
  get(key: string, options?: ReadOptions): Promise<{ entry?: Entry; revision: number }>;
  range(range: KeyRange, options: RangeOptions): Promise<Entry[]>;
  /**
   * Makes the writes, durably, if all conditions hold. Gives the new revision, or undefined when a
   * condition failed. Sent at most once: see `uncertain` and `full`. No key is written twice, at
   * least one write has a value, and neither list is longer than MAX_OPERATIONS.
   */
  commit(conditions: readonly Condition[], writes: readonly Write[]): Promise<number | undefined>;
  /** Reports changes in order, from that revision on. One call never holds part of a revision. */
  watch(range: KeyRange, fromRevision: number, onChanges: (changes: Change[]) => void): Watch;
  /** Without it, no room is kept in reserve. */
  space?(): Promise<Space>;
  close(): Promise<void>;
}

/** etcd's default limit. */
export const MAX_OPERATIONS = 128;

export type StoreFault =
  /** Nothing was written. */
  | 'unavailable'
  /** The commit may have happened, and may yet happen. */
  | 'uncertain'
  /** The store is out of space. The commit is over, but may have been the one that filled it. */
  | 'full'
  /** The store no longer has that revision. */
  | 'compacted';

export class StoreError extends Error {
  constructor(
    readonly fault: StoreFault,
    message: string,
  ) {
    super(message);
  }
}

export function hasFault(error: unknown, fault: StoreFault): boolean {
  return error instanceof StoreError && error.fault === fault;
}
