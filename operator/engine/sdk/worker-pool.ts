/** Runs a function on other threads, which start when they are needed and end when they are not. */
import { Tinypool } from 'tinypool';
import { MINUTE } from '../../../common/duration.js';

/** A result may be a plaintext, which must not be kept. */
const forget = (): void => undefined;

/** Each kind of work has threads of its own, so that a flood of logins holds up no rewrap. */
export class WorkerPool<Job, Result> {
  private readonly pool: Tinypool;
  private firstJob?: Promise<unknown>;

  /**
   * `work` is the source of a function from a job to its result, and can use `crypto`. It is text
   * because a thread cannot load TypeScript, and the engine also runs from its source.
   */
  constructor(work: string, maxThreads: number) {
    const program = `import crypto from 'node:crypto'; export default ${work};`;
    this.pool = new Tinypool({
      filename: `data:text/javascript,${encodeURIComponent(program)}`,
      execArgv: [],
      minThreads: 0,
      maxThreads,
      // A thread has its next job at hand, however busy the event loop is.
      concurrentTasksPerWorker: Infinity,
      // With atomics an idle thread blocks, and its event loop can collect no garbage.
      useAtomics: false,
      // An idle thread holds memory, and in it the keys that it last used.
      idleTimeout: MINUTE,
      // Nothing lives long on these threads, so more room would only stay resident.
      resourceLimits: { maxYoungGenerationSizeMb: 6 },
    });
    // The library leaves jobs waiting for a thread that has died, or that could not start.
    this.pool.on('error', () => this.pool.cancelPendingTasks());
  }

  async run(job: Job): Promise<Result> {
    // Jobs that queue up for a starting thread are handed over one at a time, and so is every job
    // that joins them. Under steady load that would never end, so only the first may queue.
    const isFirst = this.pool.threads.length === 0;
    if (!isFirst) await this.firstJob;
    const result = this.pool.run(job).catch((error: unknown) => {
      this.pool.cancelPendingTasks();
      throw error;
    });
    if (isFirst) this.firstJob = result.then(forget, forget);
    return result as Promise<Result>;
  }
}
