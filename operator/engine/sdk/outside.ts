/**
 * A transaction can run several times and never commit, so it must change nothing beyond storage.
 * Whatever does runs here, outside any transaction, with a stored record that says it may have.
 */
import type { Json } from '../../../common/json.js';
import type { Outbound } from './outbound.js';

/** What a mount keeps open on each replica, such as a pool of connections or a cache of keys. */
export interface Resource<T, S extends Json> {
  readonly open: (settings: S, outbound: Outbound) => T | Promise<T>;
  readonly close: (opened: T) => void | Promise<void>;
}

/** `C` is the context of the mount's transactions. */
export interface Outside<C> {
  /** Aborts when the replica seals or stops, and when an effect has run out of time. */
  readonly signal: AbortSignal;
  readonly outbound: Outbound;
  /**
   * Runs and commits a separate transaction now. It must not write what a committing handler has
   * read, or that handler never commits. It may be called after the request has ended, and throws
   * an ApiError once it can never succeed.
   */
  readonly autonomously: <T>(work: (context: C) => Promise<T>) => Promise<T>;
  /**
   * Opens the resource at its first use. It is closed, once no work uses it, when the settings
   * change, when the mount or its namespace is removed, and when the replica seals or stops.
   */
  readonly using: <T, S extends Json, R>(
    resource: Resource<T, S>,
    settings: S,
    work: (opened: T) => R | Promise<R>,
  ) => Promise<R>;
}

/** What a transaction leaves to be done once it has committed, on that replica alone. */
export type FollowUp<C> = (outside: Outside<C>) => Promise<void>;

/** All that is needed to undo or finish an effect. It is stored encrypted, and no caller sees it. */
export type Intent = Readonly<Record<string, string>>;

/** Thrown by an action that knows that it has changed nothing. The caller gets its cause. */
export class NotBegun extends Error {
  constructor(override readonly cause: unknown) {
    super('the action did not begin');
  }
}
