import { MINUTE, SECOND } from '../../../common/duration.js';
import { backoff, MAX_TIMER } from '../../../common/time.js';

/** What the worker wants next: a retry with backoff, another run after a time, or nothing. */
export type Next = 'retry' | { readonly after: number } | 'forget';

export const WORKERS = 4;
const FIRST_RETRY = 100;
const LONGEST_RETRY = MINUTE;

/** A key gets this many runs at once, and then one each REFILL: a fight cannot become a spin. */
const BURST = 20;
const REFILL = SECOND;

interface Item {
  state: 'idle' | 'waiting' | 'running';
  /** Added while it was running. */
  again: boolean;
  failures: number;
  /** The time at which the key has its whole burst back. */
  restedAt: number;
  timer?: NodeJS.Timeout;
}

/** Keys that wait are merged, and no key runs twice at once. */
export class WorkQueue {
  private readonly items = new Map<string, Item>();
  private readonly waiting = new Map<string, Item>();
  private readonly running = new Set<Promise<void>>();
  private stopped = false;

  constructor(private readonly work: (key: string) => Promise<Next>) {}

  add(key: string): void {
    if (this.stopped) return;
    const item = this.items.get(key) ?? { state: 'idle', again: false, failures: 0, restedAt: 0 };
    this.items.set(key, item);
    if (item.state === 'running') item.again = true;
    if (item.state !== 'idle') return;

    const wait = item.restedAt - (BURST - 1) * REFILL - performance.now();
    if (wait > 0) {
      this.addAfter(key, item, wait);
      return;
    }
    clearTimeout(item.timer);
    item.restedAt = Math.max(item.restedAt, performance.now()) + REFILL;
    item.state = 'waiting';
    this.waiting.set(key, item);
    // Later, so that a caller never runs the work inside its own stack.
    queueMicrotask(() => this.startWorkers());
  }

  /** Resolves when the runs that had begun are over. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.waiting.clear();
    for (const item of this.items.values()) clearTimeout(item.timer);
    await Promise.all(this.running);
  }

  private addAfter(key: string, item: Item, delay: number): void {
    clearTimeout(item.timer);
    item.timer = setTimeout(() => this.add(key), Math.min(Math.ceil(delay), MAX_TIMER));
  }

  private startWorkers(): void {
    for (const [key, item] of this.waiting) {
      if (this.running.size >= WORKERS) return;
      this.waiting.delete(key);
      const run = this.run(key, item).finally(() => {
        this.running.delete(run);
        this.startWorkers();
      });
      this.running.add(run);
    }
  }

  private async run(key: string, item: Item): Promise<void> {
    item.state = 'running';
    const next = await this.work(key).catch((): Next => 'retry');
    item.state = 'idle';
    item.failures = next === 'retry' ? item.failures + 1 : 0;
    if (this.stopped) return;

    if (item.again) {
      item.again = false;
      this.add(key);
    } else if (next === 'forget') {
      this.items.delete(key);
    } else {
      const retry = backoff(item.failures, FIRST_RETRY, LONGEST_RETRY);
      this.addAfter(key, item, next === 'retry' ? retry : next.after);
    }
  }
}
