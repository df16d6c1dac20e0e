/** A backend is a table of routes. Matching, coercion and the OpenAPI document all come from it. */
import type { Operation } from '../../../common/api/types.js';
import type { Caller, Login, Mount, MountContext, RequestContext, Result } from './context.js';
import type { Fields, Input } from './fields.js';
import type { Lease, LeaseTerms } from './leases.js';
import type { FollowUp, Intent } from './outside.js';

type Eventually<T> = T | Promise<T>;

// A handler with nothing to say simply ends.
// eslint-disable-next-line @typescript-eslint/no-invalid-void-type
export type Handler<C, I> = (context: C, input: I) => Eventually<Result | undefined | void>;

type Parameters<Pattern extends string> = Pattern extends `${string}{${infer Name}}${infer Rest}`
  ? (Name extends `${infer Bare}${'+' | '*'}` ? Bare : Name) | Parameters<Rest>
  : never;

/** A field, where one is declared, has the type of that field. Other parameters are strings. */
export type RouteInput<Pattern extends string, F extends Fields> = Input<F> &
  Readonly<Record<Exclude<Parameters<Pattern>, keyof F>, string>>;

/** In any other namespace, a caller whose policy allows the request gets a 400 with this text. */
export interface RootOnly {
  readonly refusal: string;
  /** By default, all. */
  readonly operation?: Operation;
}

interface RouteOf<C, Pattern, F, I> {
  /**
   * `{name}` is one word, with dots and dashes inside; `{path+}` is any text; `{path*}` may be
   * empty too. The path of a list ends in a slash: `keys/`. A parameter outranks a field of the
   * same name in the body. With several patterns, declare as a field what only some of them have.
   */
  readonly pattern: Pattern | readonly Pattern[];
  readonly summary: string;
  readonly fields?: F;
  /** The body is the caller's own data, so no member of it is unknown. */
  readonly freeForm?: boolean;
  /** `public` needs no token. `sudo` needs that capability beside the usual one. */
  readonly access?: 'public' | 'sudo';
  /** It is public, but serves an account, as a login does. So it stops while its store is suspended. */
  readonly servesAccount?: boolean;
  /** The handler ignores the case of names, so policies judge the path in lower case. */
  readonly caseless?: boolean;
  /** The handler ignores a slash at the end of the path, so the policy judges the path without it. */
  readonly slashless?: boolean;
  readonly rootOnly?: RootOnly;
  /** With this, a write to what is not there needs `create`. Without it, all need `update`. */
  readonly exists?: (context: C, input: I) => Eventually<boolean>;
  readonly handlers: Readonly<Partial<Record<Operation, Handler<C, I>>>>;
}

export type Route<C = RequestContext> = RouteOf<C, string, Fields, Record<string, unknown>>;

// eslint-disable-next-line @typescript-eslint/no-empty-object-type
type NoFields = {};

export type RouteMaker<C> = <Pattern extends string, F extends Fields = NoFields>(
  route: RouteOf<C, Pattern, F, RouteInput<Pattern, F>>,
) => Route<C>;

/** Gives a `route` function for handlers that take the context `C`. */
export function routesFor<C>(): RouteMaker<C> {
  // Sound because the router builds each input from the same route's pattern and fields.
  return (route) => route as unknown as Route<C>;
}

export const route = routesFor<RequestContext>();

/** Large work does one page in each commit. The job runs again with `next`, unless that is undefined. */
export interface NextPage {
  readonly next: string | undefined;
}

/* eslint-disable @typescript-eslint/no-invalid-void-type */
/** A follow-up dies with its replica, so a job that needs the outcome also schedules itself again. */
export type JobHandler<J> = (
  context: J,
  argument: string,
) => Promise<FollowUp<J> | NextPage | void>;

/**
 * Is tried again until it has returned and its follow-up, if it gives one, has succeeded. So it can
 * run twice, even at the same time, and what it is to remove may never have come to be.
 */
export type Cleanup<J, T> = (context: J, what: T) => Promise<FollowUp<J> | void>;
/* eslint-enable @typescript-eslint/no-invalid-void-type */

export interface Backend<C = RequestContext, J = MountContext> {
  /** The first that matches the path and has the operation serves the request. */
  readonly routes: readonly Route<C>[];
  /** A job that throws is tried again later. */
  readonly jobs?: Readonly<Record<string, JobHandler<J>>>;
  /** For each name given to `perform`: undoes or finishes an effect that was not confirmed. */
  readonly effects?: Readonly<Record<string, Cleanup<J, Intent>>>;
  /** Of an auth method: the terms on which one of its tokens is renewed now. Throws to refuse. */
  readonly renewal?: (
    context: J,
    caller: Caller,
  ) => Promise<Pick<Login, 'ttl' | 'maxTtl' | 'period'>>;
  /** Of a secrets engine whose results have a `lease`. */
  readonly leases?: {
    readonly revoke: Cleanup<J, Lease>;
    /** Revoking changes only the mount's own records, so a mount that is removed can skip it. */
    readonly endWithMount?: boolean;
    /** The terms on which it is renewed now. Throws to refuse. */
    readonly renew?: (context: J, lease: Lease) => Promise<LeaseTerms>;
  };
}

/** Something that can be mounted. */
export interface BackendType {
  readonly type: string;
  readonly class: 'secret' | 'auth';
  /** Other names to mount it by, each with the options that it stands for. */
  readonly aliases?: Readonly<Record<string, Mount['options']>>;
  readonly backend: (options: Mount['options']) => Backend;
  /**
   * Runs in the transaction that mounts it or changes its options, with the mount as it will be.
   * Throws to refuse.
   */
  readonly configure?: (context: MountContext, before: Mount | undefined) => Eventually<void>;
}
