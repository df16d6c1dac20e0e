/** What a request does only once, however often it is tried. */
import {
  abandonIntent,
  actInTime,
  confirmIntent,
  type Progress,
  recordIntent,
} from '../core/leases/intents.js';
import type { LeaseRecord } from '../core/leases/records.js';
import type { Scope } from '../core/scope.js';
import type { Mount, Namespace, RequestContext } from '../sdk/context.js';
import { NotBegun } from '../sdk/outside.js';
import { asApiError } from './envelope.js';
import { outsideOf, transactOn } from './outside.js';
import type { Services } from './services.js';

interface Effect {
  readonly mount: Mount;
  readonly intent: LeaseRecord;
  progress: Progress;
  /** The latest try that confirmed it. */
  confirmedIn?: Scope;
}

/** Ends a try that has asked for work outside its transaction. */
const SUSPENDED = new Error('the request goes on outside its transaction');

export class Effects {
  private results: Map<string, Promise<unknown>> | undefined;
  private waiting: (() => Promise<unknown>) | undefined;
  private readonly performed: Effect[] = [];

  constructor(private readonly services: Services) {}

  get isEmpty(): boolean {
    return this.performed.length === 0;
  }

  once<T>(name: string, work: () => Promise<T>): Promise<T> {
    this.results ??= new Map();
    if (!this.results.has(name)) this.results.set(name, work());
    return this.results.get(name) as Promise<T>;
  }

  outside<T>(name: string, work: () => Promise<T>): Promise<T> {
    const run = (): Promise<T> => this.once(`outside ${name}`, work);
    if (this.results?.has(`outside ${name}`)) return run();
    this.waiting ??= run;
    return Promise.reject(SUSPENDED);
  }

  /** A handler may have caught the suspension, and must not commit without the work. */
  checkNotSuspended(): void {
    if (this.waiting) throw SUSPENDED;
  }

  /** Does the work that the last try asked for, if any. The next try gets its result or its error. */
  async resume(): Promise<boolean> {
    const { waiting } = this;
    this.waiting = undefined;
    await waiting?.().catch(() => undefined);
    return waiting !== undefined;
  }

  performer(scope: Scope, namespace: Namespace, mount: Mount): RequestContext['perform'] {
    const { services } = this;
    return async (name, internal, act) => {
      if (!services.replica.backendOf(mount).effects?.[name]) {
        throw new Error(`the backend has no recovery for the effect ${name}`);
      }
      const { effect, result } = await this.outside(`effect ${name}`, async () => {
        const intent = await transactOn(services, namespace, mount, (fresh, current) =>
          recordIntent(fresh, namespace, current, name, internal),
        );
        const effect: Effect = { mount, intent, progress: 'unanswered' };
        this.performed.push(effect);
        const result = await actInTime(outsideOf(services, namespace, mount), act).catch(
          (error: unknown) => {
            if (!(error instanceof NotBegun)) throw error;
            effect.progress = 'not begun';
            throw error.cause;
          },
        );
        effect.progress = 'done';
        return { effect, result };
      });
      // One intent stands for one effect, so a second would go unrecorded and undone.
      if (effect.confirmedIn === scope) throw new Error(`the effect ${name} was performed twice`);
      await confirmIntent(scope, effect.intent);
      effect.progress = 'confirming';
      effect.confirmedIn = scope;
      return result;
    };
  }

  /** Hands to recovery each effect that `committed`, the try that did, has not confirmed. */
  async abandonRest(committed: Scope | undefined): Promise<void> {
    const { services } = this;
    const { logger } = services;
    for (const { mount, intent, progress, confirmedIn } of this.performed) {
      if (committed && confirmedIn === committed) continue;
      await transactOn(services, intent.namespace, mount, (scope, current) =>
        abandonIntent(scope, current, intent, progress),
      ).catch((error: unknown) => {
        const err = asApiError(error, logger);
        logger.warn(
          { err, lease: intent.id },
          'an outside effect was not confirmed, and is left to its lease',
        );
      });
    }
  }
}
