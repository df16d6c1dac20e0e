/** The newest value of recently used keys, kept true by the change feed. */
import { LRUCache } from 'lru-cache';
import type { Change, Entry } from './store.js';

export interface Cached {
  /** Undefined when the key is absent. */
  readonly value: Buffer | undefined;
  /** As a commit's condition needs it: zero when the key is absent. */
  readonly revision: number;
  /** It has been so from this revision up to the cache's own. */
  readonly since: number;
  /** The value, once it has been decrypted and parsed. */
  record?: unknown;
}

const MAX_BYTES = 64 * 2 ** 20;

/** Parsed JSON takes a few times the room of its text. */
function sizeOf({ value }: Cached, key: string): number {
  return 300 + 2 * key.length + 4 * (value?.length ?? 0);
}

export class Cache {
  /** Every change after this revision has left an entry that is still here. */
  private completeAfter = 0;
  private readonly entries: LRUCache<string, Cached>;

  constructor(private readonly maxBytes: number = MAX_BYTES) {
    this.entries = new LRUCache({
      maxSize: maxBytes,
      sizeCalculation: sizeOf,
      dispose: ({ since }, _key, reason) => {
        if (reason === 'evict') this.forget(since);
      },
    });
  }

  get(key: string): Cached | undefined {
    return this.entries.get(key);
  }

  apply({ key, value, revision }: Change): void {
    // A copy, so that one small value does not keep a whole network buffer alive.
    const cached = { value: value && own(value), revision: value ? revision : 0, since: revision };
    if (sizeOf(cached, key) > this.maxBytes) this.forget(revision);
    this.entries.set(key, cached);
  }

  /** Takes what was read at `snapshot`, and keeps it only if no later change can have been missed. */
  fill(key: string, entry: Entry | undefined, snapshot: number): Cached {
    const known = this.entries.peek(key);
    if (known && known.since <= snapshot) return known;
    const cached = entry
      ? { value: own(entry.value), revision: entry.revision, since: entry.revision }
      : { value: undefined, revision: 0, since: snapshot };
    if (!known && snapshot >= this.completeAfter) this.entries.set(key, cached);
    return cached;
  }

  /** Starts again, with a feed that reports every change after this revision. */
  reset(revision: number): void {
    this.entries.clear();
    this.completeAfter = revision;
  }

  private forget(revision: number): void {
    this.completeAfter = Math.max(this.completeAfter, revision);
  }
}

function own(value: Buffer): Buffer {
  const copy = Buffer.allocUnsafeSlow(value.length);
  value.copy(copy);
  return copy;
}
