/** Runs a function on other threads, which start when they are needed and end when they are not. */
import { Worker } from 'node:worker_threads';
import { MINUTE } from '../../../common/duration.js';

/** An idle thread holds memory, and in it the keys that it last used. */
const IDLE_LIFE = MINUTE;
/** Nothing lives long on these threads, so more room would only stay resident. */
const YOUNG_GENERATION_MB = 6;

interface Thread<Result> {
  readonly worker: Worker;
  /** In the order of the calls, which is the order of the answers. */
  readonly waiting: {
    readonly resolve: (result: Result) => void;
    readonly reject: (error: Error) => void;
  }[];
}

/** Each kind of work has threads of its own, so that a flood of logins holds up no rewrap. */
export class WorkerPool<Job, Result> {
  private readonly running = new Set<Thread<Result>>();
  private readonly program: string;

  /**
   * `work` is the source of a function from a job to its result, and can use `crypto`. It is text
   * because a thread cannot load TypeScript, and the engine also runs from its source.
   */
  constructor(
    work: string,
    private readonly most: number,
  ) {
    this.program = `
      const crypto = process.getBuiltinModule('node:crypto');
      const { parentPort } = process.getBuiltinModule('node:worker_threads');
      const work = ${work};
      parentPort.on('message', (job) => parentPort.postMessage(work(job)));`;
  }

  run(job: Job): Promise<Result> {
    const [calmest] = [...this.running].sort((a, b) => a.waiting.length - b.waiting.length);
    const willDo = calmest && (calmest.waiting.length === 0 || this.running.size >= this.most);
    const { worker, waiting } = willDo ? calmest : this.start();
    return new Promise((resolve, reject) => {
      worker.postMessage(job);
      waiting.push({ resolve, reject });
      worker.ref();
    });
  }

  private start(): Thread<Result> {
    const resourceLimits = { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB };
    const worker = new Worker(this.program, { eval: true, resourceLimits });
    const waiting: Thread<Result>['waiting'] = [];
    const retirement = setTimeout(() => {
      if (waiting.length > 0) return;
      this.running.delete(thread);
      void worker.terminate();
    }, IDLE_LIFE).unref();
    const thread = { worker, waiting };
    worker.on('message', (result: Result) => {
      waiting.shift()?.resolve(result);
      if (waiting.length > 0) return;
      worker.unref();
      retirement.refresh();
    });
    worker.on('error', (error) => {
      this.running.delete(thread);
      for (const call of waiting.splice(0)) call.reject(error);
    });
    this.running.add(thread);
    return thread;
  }
}
