/**
 * The library's ListWatch, made to go on after a failure, to notice a connection that has gone
 * silent, and to cache only what is used.
 */
import { once } from 'node:events';
import { ListWatch, type V1Status, Watch } from '@kubernetes/client-node';
import { SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { backoff, sleep } from '../../../common/time.js';
import type { ObjectKey } from '../port.js';
import { type Collection, hasStatus, type KubernetesApi, statusError } from './api.js';

export interface Versioned {
  readonly metadata: ObjectKey & { readonly resourceVersion: string };
}

export interface InformerOptions<T, Kept> extends Collection {
  readonly api: KubernetesApi;
  readonly logger: Logger;
  readonly signal: AbortSignal;
  /** What to cache of an object. */
  readonly keep: (object: T) => Kept;
  readonly changed?: (key: ObjectKey) => void;
  /** A list or a watch has failed, so the cache may be behind. */
  readonly interrupted?: (error: Error) => void;
  /** The server is asked to end each watch after this long. One that lasts half as long again is dead. */
  readonly watchSeconds?: number;
}

type Apply = Parameters<Watch['watch']>[2];

export class Informer<T extends Versioned, Kept = T> {
  /** Resolves once the cache is filled, or once a list has failed and the signal has aborted. */
  readonly started: Promise<void>;
  private readonly cache: ListWatch<Versioned & { kept: Kept }>;
  private failures = 0;

  constructor(private readonly options: InformerOptions<T, Kept>) {
    const { api, signal, logger, changed } = options;
    let settle: () => void;
    this.started = new Promise((resolve) => (settle = resolve));
    const watch: Watch['watch'] = (_path, query, apply, done) => {
      settle();
      void this.watch(query, apply)
        .catch((error: unknown) => error)
        .then((error) => this.pause(error))
        .then((mustList) => signal.aborted || done(mustList && { code: 410 }));
      // The signal ends a watch, and the library has no need to.
      return Promise.resolve(new AbortController());
    };
    const watcher = Object.assign(new Watch(api.config), { watch });
    this.cache = new ListWatch('', watcher, () => api.list(options, this.entry), false);
    this.cache.on('error', (error: unknown) => {
      void this.pause(error).then(() => (signal.aborted ? settle() : this.cache.start()));
    });
    this.cache.on('change', ({ metadata }) => {
      try {
        changed?.(metadata);
      } catch (error) {
        logger.error({ err: error }, 'could not pass a change on');
      }
    });
    void this.cache.start();
  }

  get({ namespace, name }: ObjectKey): Kept | undefined {
    return this.cache.get(name, namespace)?.kept;
  }

  list(namespace?: string): Kept[] {
    return this.cache.list(namespace).map(({ kept }) => kept);
  }

  private readonly entry = (object: T): Versioned & { kept: Kept } => {
    const { namespace, name, resourceVersion } = object.metadata;
    return { metadata: { namespace, name, resourceVersion }, kept: this.options.keep(object) };
  };

  /** Resolves only if the watch has run its course. */
  private async watch(from: object, apply: Apply): Promise<void> {
    const { api, signal, watchSeconds = 60 } = this.options;
    const [watcher, path] = await api.watcher(this.options);
    signal.throwIfAborted();
    const began = performance.now();
    // Aborted with the failure, or with null.
    const ending = new AbortController();
    const end = (failure: unknown): void => ending.abort(failure ?? null);
    const ended = once(ending.signal, 'abort');
    const deadline = setTimeout(end, 1.5 * watchSeconds * SECOND, new Error('it went silent'));
    signal.addEventListener('abort', end);

    const onEvent = (type: string, object: T & V1Status): void => {
      if (ending.signal.aborted) return;
      // The library would swallow a failure, and go on without the event.
      try {
        if (type === 'ERROR') throw statusError(object.code, object.message);
        apply(type, type === 'BOOKMARK' ? object : this.entry(object));
        this.failures = 0;
      } catch (error) {
        end(error);
      }
    };
    // The library can announce the end before it has handed over the last events.
    const onDone = (error: unknown): void => void setImmediate(end, error);
    const query = { ...from, allowWatchBookmarks: true, timeoutSeconds: watchSeconds };
    const request = watcher.watch(path, query, onEvent, onDone);
    request.catch(end);
    await ended;
    clearTimeout(deadline);
    signal.removeEventListener('abort', end);
    request.then((controller) => controller.abort(), end);
    if (ending.signal.reason) throw ending.signal.reason;
    if (performance.now() - began < (watchSeconds * SECOND) / 2) throw new Error('it ended early');
  }

  /** Waits before the next attempt, and says whether that must be a list. */
  private async pause(error: unknown): Promise<boolean> {
    const { kind, namespace, logger, signal, interrupted } = this.options;
    if (error && !signal.aborted) {
      const level = hasStatus(error, 410) ? 'debug' : 'warn';
      logger[level]({ err: error, kind, namespace }, 'watch interrupted');
    }
    if (error) interrupted?.(error as Error);
    this.failures = error ? this.failures + 1 : 0;
    await sleep(backoff(this.failures + 1, 200, 10 * SECOND), signal);
    // The server no longer has our place in history (410), or has gone back before it (504).
    return hasStatus(error, 410, 504);
  }
}
