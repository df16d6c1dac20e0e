/** Runs the jobs that are due. A job's record goes in the commit that does its work. */
import { SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { backoff, sleep } from '../../../common/time.js';
import { findMountById } from '../core/mounts/table.js';
import { namespaceExists } from '../core/namespaces.js';
import { scopeOf } from '../core/scope.js';
import { UnreadableError } from '../storage/barrier.js';
import { dueTimeOf, jobs } from '../storage/job-table.js';
import { StoreError } from '../storage/store.js';
import type { Transaction } from '../storage/transaction.js';
import { RECORDS } from '../storage/view.js';
import { autonomously } from './autonomous.js';
import { asApiError } from './envelope.js';
import type { Services } from './pipeline.js';

const POLL_INTERVAL = SECOND;
const JOBS_AT_ONCE = 32;
const KEYS_PER_PURGE = 100;

export class JobRunner {
  private readonly stopping = new AbortController();
  /** Jobs that failed here wait, so that one of them cannot keep the rest from running. */
  private failing = new Map<string, { failures: number; retryAt: number }>();

  constructor(
    private readonly services: Services,
    private readonly logger: Logger,
  ) {
    void this.poll();
  }

  stop(): void {
    this.stopping.abort();
  }

  /** Resolves when no job is due, apart from those that fail. */
  async runDue(): Promise<void> {
    while (!this.stopping.signal.aborted && (await this.pass()) > 0);
  }

  private async poll(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      await sleep(POLL_INTERVAL, signal);
      await this.runDue().catch((error: unknown) => this.report(error));
    }
  }

  /** Tries each due job once, and counts those that ran. */
  private async pass(): Promise<number> {
    const { database, clock } = this.services;
    const now = clock();
    const failed = this.failing;
    this.failing = new Map();
    let ran = 0;

    const tryJob = async (name: string): Promise<void> => {
      const past = failed.get(name);
      if (past && past.retryAt > now) return void this.failing.set(name, past);
      try {
        const goOn = await database.transact((transaction) => this.run(transaction, name));
        // Not awaited: it may be slow, and must not hold up the other jobs.
        goOn?.().catch((error: unknown) => this.report(error));
        ran++;
      } catch (error) {
        const failures = (past?.failures ?? 0) + 1;
        const retryAt = now + backoff(failures, 2 * SECOND, 300 * SECOND);
        this.failing.set(name, { failures, retryAt });
        this.report(error);
      }
    };

    for (let after: string | undefined = ''; after !== undefined;) {
      const range = { prefix: RECORDS + jobs.prefix, from: `${RECORDS}${jobs.prefix}${after}\0` };
      const found = await database.store.range(range, { limit: JOBS_AT_ONCE, keysOnly: true });
      const due: string[] = found
        .map(({ key }) => key.slice(range.prefix.length))
        .filter((name) => dueTimeOf(name) <= now);
      await Promise.all(due.map(tryJob));
      after = due.length === JOBS_AT_ONCE ? due.at(-1) : undefined;
    }
    return ran;
  }

  private async run(
    transaction: Transaction,
    name: string,
  ): Promise<(() => Promise<void>) | undefined> {
    const scope = scopeOf(transaction, this.services.clock());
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
    if (!(await namespaceExists(scope.root, job.namespace))) return;
    const mount = await findMountById(scope.root, job.namespace, job.mountId);
    if (!mount) return;
    const { replica } = this.services;
    const work = replica.backendOf(mount).jobs?.[job.name];
    if (!work) throw new UnreadableError(`the job ${job.name} needs a later version of Keyturn`);
    const context = { ...scope, ...scope.mounted(job.namespace, mount), replica };
    const next = await work(context, job.argument);
    if (typeof next !== 'function') return;
    const { services, stopping } = this;
    return () =>
      next({
        signal: stopping.signal,
        outbound: services.outbound(job.namespace),
        autonomously: (it) => autonomously(services, job.namespace, mount, it),
      });
  }

  private report(error: unknown): void {
    // Storage reports its own outages.
    if (error instanceof StoreError && error.fault !== 'full') return;
    this.logger.warn({ err: asApiError(error, this.logger) }, 'a background job failed');
  }
}
