/** Whose a namespace is, as the engine tells it and the controllers read it. */

/** In any namespace. */
export const OWNERSHIP_PATH = 'sys/ownership';
/** In the root namespace, followed by a store's namespace. */
export const STORES_PATH = 'sys/stores';

export type Owner = 'store' | 'administrator';

export interface Ownership {
  readonly owner: Owner;
  /** A release of format 1 made the namespace and left no mark, so its mounts tell whose it is. */
  readonly inferred: boolean;
  /** Stands for the resource that claimed the store last. Empty if none has. */
  readonly claimant: string;
  readonly suspension: 'none' | 'begun' | 'complete';
}
