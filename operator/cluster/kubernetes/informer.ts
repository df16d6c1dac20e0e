/**
 * A cache of one collection, kept by list and watch. The client library's informer stops at the
 * first failure, and never notices a connection that has gone silent.
 */
import { SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { backoff, sleep } from '../../../common/time.js';
import type { ObjectKey } from '../port.js';
import { hasStatus, type KubernetesApi, KubernetesError } from './api.js';

export interface Versioned {
  readonly metadata: ObjectKey & { readonly resourceVersion: string };
}

export interface InformerOptions<T> {
  readonly api: KubernetesApi;
  readonly path: string;
  readonly logger: Logger;
  /** Asks for metadata alone. */
  readonly metadataOnly?: boolean;
  /** What to cache of an object. */
  readonly keep: (object: T) => T;
  readonly changed: (key: ObjectKey) => void;
  /** The server is asked to end each watch after this long. One that lasts half as long again is dead. */
  readonly watchSeconds?: number;
}

type WatchEvent<T> =
  | { readonly type: 'ADDED' | 'MODIFIED' | 'DELETED' | 'BOOKMARK'; readonly object: T }
  | {
      readonly type: 'ERROR';
      readonly object: { readonly code: number; readonly message: string };
    };

export class Informer<T extends Versioned> {
  private objects = new Map<string, T>();
  /** Where the next watch starts. Undefined while a list is needed. */
  private resourceVersion: string | undefined;

  constructor(private readonly options: InformerOptions<T>) {}

  get(key: ObjectKey): T | undefined {
    return this.objects.get(idOf(key));
  }

  list(): T[] {
    return [...this.objects.values()];
  }

  /** Resolves once the cache is filled, or the signal has aborted. Keeps it fresh until then. */
  start(signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => void this.run(signal, resolve).then(resolve));
  }

  private async run(signal: AbortSignal, filled: () => void): Promise<void> {
    const { logger, path } = this.options;
    const stopped = (): boolean => signal.aborted;
    for (let failures = 0; !stopped();) {
      try {
        this.resourceVersion ??= await this.relist();
        filled();
        await this.watch(this.resourceVersion, signal);
        failures = 0;
      } catch (error) {
        if (stopped()) return;
        // The server no longer has our place in history (410), or has gone back before it (504).
        if (hasStatus(error, 410, 504)) this.resourceVersion = undefined;
        logger[hasStatus(error, 410) ? 'debug' : 'warn']({ err: error, path }, 'watch interrupted');
        failures++;
      }
      await sleep(backoff(failures + 1, 200, 10 * SECOND), signal);
    }
  }

  private async relist(): Promise<string> {
    const { api, path, keep, changed } = this.options;
    const { items, resourceVersion } = await api.list<T>(path, this.accept('List'));
    const before = this.objects;
    this.objects = new Map(
      items.map((item) => {
        const id = idOf(item.metadata);
        const known = before.get(id);
        const same = known?.metadata.resourceVersion === item.metadata.resourceVersion;
        return [id, same ? known : keep(item)];
      }),
    );
    for (const [id, { metadata }] of new Map([...before, ...this.objects])) {
      if (before.get(id) !== this.objects.get(id)) changed(metadata);
    }
    return resourceVersion;
  }

  private async watch(from: string, signal: AbortSignal): Promise<void> {
    const { api, path, watchSeconds = 60 } = this.options;
    const query = `?watch=1&allowWatchBookmarks=1&timeoutSeconds=${watchSeconds}&resourceVersion=${from}`;
    const ending = new AbortController();
    const end = (): void => ending.abort();
    const deadline = setTimeout(end, 1.5 * watchSeconds * SECOND);
    signal.addEventListener('abort', end);
    try {
      signal.throwIfAborted();
      const options = { signal: ending.signal, accept: this.accept('') };
      for await (const event of api.stream<WatchEvent<T>>(path + query, options)) this.apply(event);
    } finally {
      clearTimeout(deadline);
      signal.removeEventListener('abort', end);
    }
  }

  private apply({ type, object }: WatchEvent<T>): void {
    if (type === 'ERROR') throw new KubernetesError(object.code, object.message);
    this.resourceVersion = object.metadata.resourceVersion;
    if (type === 'BOOKMARK') return;
    if (type === 'DELETED') this.objects.delete(idOf(object.metadata));
    else this.objects.set(idOf(object.metadata), this.options.keep(object));
    this.options.changed(object.metadata);
  }

  private accept(suffix: 'List' | ''): string | undefined {
    return this.options.metadataOnly
      ? `application/json;as=PartialObjectMetadata${suffix};g=meta.k8s.io;v=v1`
      : undefined;
  }
}

function idOf({ namespace, name }: ObjectKey): string {
  return `${namespace}/${name}`;
}
