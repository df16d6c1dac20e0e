/** The embedded store's recent commits, in memory: for reads of the past, and for late watchers. */
import { inRange, type KeyRange } from '../keys.js';
import { type Change, type Entry, StoreError } from '../store.js';

export interface PastChange extends Change {
  readonly before: Entry | undefined;
}

const MAX_COMMITS = 10_000;
const MAX_BYTES = 32 * 2 ** 20;

export class History {
  private readonly commits = new Map<number, readonly PastChange[]>();
  private bytes = 0;

  /** Commits up to and including `forgotten` are gone. */
  constructor(private forgotten: number) {}

  get revision(): number {
    return this.forgotten + this.commits.size;
  }

  append(changes: readonly PastChange[]): void {
    this.commits.set(this.revision + 1, changes);
    this.bytes += sizeOf(changes);
    while (this.commits.size > MAX_COMMITS || this.bytes > MAX_BYTES) {
      this.bytes -= sizeOf(this.commits.get(++this.forgotten) ?? []);
      this.commits.delete(this.forgotten);
    }
  }

  /** The changes in the range that came after this revision, oldest first. */
  since(revision: number, range: KeyRange): PastChange[] {
    if (revision < this.forgotten) {
      throw new StoreError('compacted', 'the store no longer has that revision');
    }
    const changes: PastChange[] = [];
    for (let next = revision + 1; next <= this.revision; next++) {
      changes.push(...(this.commits.get(next) ?? []).filter(({ key }) => inRange(range, key)));
    }
    return changes;
  }

  /** What the keys that have changed since this revision held then. */
  undo(revision: number, range: KeyRange): Map<string, Entry | undefined> {
    const newestFirst = this.since(revision, range).reverse();
    return new Map(newestFirst.map(({ key, before }) => [key, before]));
  }
}

function sizeOf(changes: readonly PastChange[]): number {
  return changes.reduce(
    (sum, { key, value, before }) =>
      sum + key.length + (value?.length ?? 0) + (before?.value.length ?? 0),
    0,
  );
}
