/**
 * Informers for one kind in one namespace each, which run only while they are read. A key version
 * is retired on what they hold, so one whose watch is interrupted is dropped: the next read lists
 * again, and fails if that does.
 */
import { SECOND } from '../../../common/duration.js';
import type { ReadOptions } from '../port.js';
import { Informer, type InformerOptions, type Versioned } from './informer.js';

/** Short, because a connection that has gone silent is noticed only when its watch is overdue. */
const WATCH_SECONDS = 20;

interface Running<Kept> {
  readonly read: () => Promise<Kept[]>;
  readonly stop: () => void;
}

export class NamespaceCache<T extends Versioned, Kept> {
  private readonly running = new Map<string, Running<Kept>>();

  constructor(private readonly options: InformerOptions<T, Kept>) {
    options.signal.addEventListener('abort', () => this.running.forEach(({ stop }) => stop()));
  }

  /** A fresh read replaces the informer, so that no later read goes back behind it. */
  async list(namespace: string, { fresh }: ReadOptions = {}): Promise<Kept[]> {
    this.options.signal.throwIfAborted();
    if (fresh) this.running.get(namespace)?.stop();
    return (this.running.get(namespace) ?? this.start(namespace)).read();
  }

  private start(namespace: string): Running<Kept> {
    const { watchSeconds = WATCH_SECONDS } = this.options;
    const stopping = new AbortController();
    const stop = (): void => {
      if (!stopping.signal.aborted) this.running.delete(namespace);
      stopping.abort();
      clearTimeout(idle);
    };
    // A rotation that is under way reads at least every 10 seconds.
    const idle = setTimeout(stop, 1.5 * watchSeconds * SECOND);
    const filled = new Promise<Informer<T, Kept>>((resolve, reject) => {
      const interrupted = (error: Error): void => {
        stop();
        reject(error);
      };
      const { signal } = stopping;
      const informer = new Informer({
        ...this.options,
        namespace,
        watchSeconds,
        signal,
        interrupted,
      });
      void informer.started.then(() => resolve(informer));
    });
    const read = async (): Promise<Kept[]> => {
      idle.refresh();
      return (await filled).list();
    };
    this.running.set(namespace, { read, stop });
    return { read, stop };
  }
}
