/** Runs the jobs that are due. A job's record goes in the commit that does its work. */
import { SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { backoff, sleep } from '../../../common/time.js';
import { contextOf } from '../core/context.js';
import { liveMount } from '../core/mounts/table.js';
import { scopeOf } from '../core/scope.js';
import { UnreadableError } from '../storage/barrier.js';
import { dueTimeOf, jobs } from '../storage/job-table.js';
import { StoreError } from '../storage/store.js';
import type { Transaction } from '../storage/transaction.js';
import { RECORDS } from '../storage/view.js';
import { asApiError } from './envelope.js';
import { outsideOf } from './outside.js';
import type { Services } from './services.js';

const POLL_INTERVAL = SECOND;
const JOBS_AT_ONCE = 32;
/** After this a job is left to finish by itself, and the next ones start. */
const SLOW_AFTER = SECOND;
/** Slow storage makes every job slow, and must not pile them up. */
const MAX_RUNNING = 8 * JOBS_AT_ONCE;
const KEYS_PER_PURGE = 100;

export function reportBackground(logger: Logger, error: unknown): void {
  // Storage reports its own outages.
  if (error instanceof StoreError && error.fault !== 'full') return;
  logger.warn({ err: asApiError(error, logger) }, 'a background job failed');
}

export class JobRunner {
  private readonly running = new Map<string, Promise<void>>();
  /** Each commit may have made another job due. */
  private commits = 0;
  /** Jobs that failed here wait, so that one of them cannot keep the rest from running. */
  private readonly failing = new Map<string, { failures: number; retryAt: number }>();

  constructor(
    private readonly services: Services,
    private readonly isPaused: () => boolean = () => false,
  ) {
    void this.poll();
  }

  /** Resolves when no job is due, apart from those that fail. Follow-ups may still be running. */
  async runDue(): Promise<void> {
    for (let before = -1; before !== this.commits;) {
      before = this.commits;
      await this.startDue();
      await Promise.all(this.running.values());
    }
  }

  private async poll(): Promise<void> {
    const { signal } = this.services;
    while (!signal.aborted) {
      await sleep(POLL_INTERVAL, signal);
      await this.startDue().catch(this.report);
    }
  }

  private async startDue(): Promise<void> {
    const { signal, resources } = this.services;
    if (!signal.aborted) await resources.closeRemoved();
    for (let before = -1; before !== this.commits && !signal.aborted;) {
      before = this.commits;
      await this.tryEachDue();
    }
  }

  private async tryEachDue(): Promise<void> {
    const { database, clock } = this.services;
    const now = clock();
    const gone = new Set(this.failing.keys());
    for (let after: string | undefined = ''; after !== undefined;) {
      if (this.isPaused()) return;
      const range = { prefix: RECORDS + jobs.prefix, from: `${RECORDS}${jobs.prefix}${after}\0` };
      const found = await database.store.range(range, { limit: JOBS_AT_ONCE, keysOnly: true });
      const due: string[] = found
        .map(({ key }) => key.slice(range.prefix.length))
        .filter((name) => dueTimeOf(name) <= now);
      for (const name of due) gone.delete(name);
      while (this.running.size >= MAX_RUNNING) await Promise.race(this.running.values());
      const started = due
        .filter((name) => !this.running.has(name) && (this.failing.get(name)?.retryAt ?? 0) <= now)
        .map((name) => this.start(name, now));
      if (started.length > 0) await unlessSlow(Promise.all(started));
      after = due.length === JOBS_AT_ONCE ? due.at(-1) : undefined;
    }
    for (const name of gone) this.failing.delete(name);
  }

  private start(name: string, now: number): Promise<void> {
    const outcome = this.services.database
      .transact((transaction) => this.run(transaction, name))
      .then(
        (followUp) => {
          followUp?.().catch(this.report);
          this.failing.delete(name);
          this.commits++;
        },
        (error: unknown) => {
          const failures = (this.failing.get(name)?.failures ?? 0) + 1;
          const retryAt = now + backoff(failures, 2 * SECOND, 300 * SECOND);
          this.failing.set(name, { failures, retryAt });
          this.report(error);
        },
      )
      .finally(() => this.running.delete(name));
    this.running.set(name, outcome);
    return outcome;
  }

  private async run(
    transaction: Transaction,
    name: string,
  ): Promise<(() => Promise<void>) | undefined> {
    const { services } = this;
    const scope = scopeOf(transaction, services.clock());
    const job = await scope.root.get(jobs, name);
    if (!job) return;
    scope.root.delete(jobs, name);

    if ('purge' in job) {
      const found = await transaction.scan({ prefix: job.purge }, KEYS_PER_PURGE, true);
      for (const { key } of found) transaction.delete(key);
      if (found.length === KEYS_PER_PURGE) scope.root.put(jobs, name, job);
      return;
    }
    // The job of a mount that is gone has nothing left to do.
    const mount = await liveMount(scope.root, job.namespace, job.mountId);
    if (!mount) return;
    const work = services.replica.backendOf(mount).jobs?.[job.name];
    if (!work) throw new UnreadableError(`the job ${job.name} needs a later version of Keyturn`);
    const context = contextOf(scope, services.replica, job.namespace, mount);
    const rest = await work(context, job.argument);
    if (typeof rest === 'function')
      return async () => rest(outsideOf(services, job.namespace, mount));
    if (rest?.next !== undefined)
      context.schedule({ name: job.name, argument: rest.next, at: scope.now });
    return undefined;
  }

  private readonly report = (error: unknown): void => reportBackground(this.services.logger, error);
}

async function unlessSlow(work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, SLOW_AFTER)))]);
  clearTimeout(timer);
}
