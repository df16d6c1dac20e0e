/** What a replica has taken on, against its limits. */
import { ApiError } from '../../common/api/error.js';
import { SECOND } from '../../common/duration.js';
import type { Logger } from '../../common/logger.js';
import { DEFAULT_LIMITS, type Limits, type Resource } from './limits.js';

const MAX_HEALTH_CHECKS = 256;
const WARNING_INTERVAL = 10 * SECOND;
/** The part of a budget of bytes that a store can count on, and that strangers have together. */
const SMALL_PART = 1 / 8;

export class Budget {
  used = 0;
  refusals = 0;
  /** What each store holds, where that is known. */
  readonly byStore = new Map<string, number>();
  private warnedAt = -Infinity;
  /** Made once: under overload, a stack trace for each refusal would be most of the work. */
  private readonly error: ApiError;

  constructor(
    readonly limit: number,
    private readonly what: string,
    private readonly logger: Logger,
    status = 429,
  ) {
    this.error = new ApiError(status, `this replica is overloaded with ${what}: try again shortly`);
  }

  /** Counts a refusal, and gives the error for it. */
  refuse(): ApiError {
    this.refusals++;
    if (performance.now() - this.warnedAt > WARNING_INTERVAL) {
      this.warnedAt = performance.now();
      this.logger.warn({ limit: this.limit }, `overloaded with ${this.what}`);
    }
    return this.error;
  }

  /** Takes one, or throws. */
  enter(): void {
    if (this.used >= this.limit) throw this.refuse();
    this.used++;
  }

  leave(): void {
    this.used--;
  }

  /** Holds one while `work` runs. */
  async within<T>(work: () => Promise<T>): Promise<T> {
    this.enter();
    try {
      return await work();
    } finally {
      this.leave();
    }
  }
}

/** One holder's bytes in a budget. */
export class Share {
  private held = 0;

  /** Up to `free` bytes are not counted, so that large holders cannot crowd out ordinary ones. */
  constructor(
    private readonly budget: Budget,
    private readonly free: number,
    private readonly store?: string,
  ) {}

  /** A holder that is alone always fits, or a small budget would refuse it for ever. */
  fits(bytes: number, limit: number = this.budget.limit): boolean {
    const others = this.budget.used - this.held;
    if (bytes <= this.free || others === 0 || others + bytes <= limit) return true;
    if (this.store === undefined) return false;
    // A store that holds little may overdraw, so that another cannot shut it out.
    const own = (this.budget.byStore.get(this.store) ?? 0) - this.held + bytes;
    return own <= limit * SMALL_PART && others + bytes <= 2 * limit;
  }

  hold(bytes: number): void {
    const { budget, store } = this;
    const change = (bytes > this.free ? bytes : 0) - this.held;
    budget.used += change;
    this.held += change;
    if (store === undefined) return;
    const total = (budget.byStore.get(store) ?? 0) + change;
    if (total > 0) budget.byStore.set(store, total);
    else budget.byStore.delete(store);
  }

  /**
   * Holds, or throws unless `expected` fits. Only bytes that have arrived are held, so that
   * announcing a body takes nothing from others.
   */
  take(bytes: number, expected = bytes): void {
    if (!this.fits(expected)) throw this.budget.refuse();
    this.hold(bytes);
  }
}

export class Load {
  readonly budgets: Readonly<Record<Resource, Budget>>;

  constructor(
    logger: Logger,
    readonly limits: Limits = DEFAULT_LIMITS,
  ) {
    const bytes = limits.maxBufferMib * 2 ** 20;
    this.budgets = {
      requests: new Budget(limits.maxRequests, 'requests', logger),
      // From `sys/health`, Vault's clients take a 429 for a healthy standby.
      health_checks: new Budget(MAX_HEALTH_CHECKS, 'health checks', logger, 503),
      connections: new Budget(limits.maxConnections, 'connections', logger),
      subscribers: new Budget(limits.maxSubscribers, 'subscribers', logger),
      body_bytes: new Budget(bytes, 'large requests', logger),
      anonymous_bytes: new Budget(bytes * SMALL_PART, 'large requests with no token', logger),
      webhook_bytes: new Budget(bytes, 'large requests outside the API', logger),
      answer_bytes: new Budget(bytes, 'large answers', logger),
      event_bytes: new Budget(bytes, 'unsent events', logger),
    };
  }
}
