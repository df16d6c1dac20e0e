/** A durable store for one process, on LMDB. */
import { messageOf, UsageError } from '../../../../common/errors.js';
import { boundsOf, inRange, type KeyRange, only, overlaid } from '../keys.js';
import {
  type Change,
  type Condition,
  type Entry,
  type RangeOptions,
  type ReadOptions,
  type Space,
  type Store,
  StoreError,
  type Watch,
  type Write,
} from '../store.js';
import { isOutOfRoom, spaceOf } from './disk.js';
import { type Lmdb, openFolder } from './folder.js';
import { History, type PastChange } from './history.js';

/** Its value is the format. Like every value, it has its revision in front, which is the store's. */
const META = Buffer.from('meta');
const FORMAT = 1;
const ENTRIES = 'e/';
const REVISION_BYTES = 6;

interface Watcher {
  readonly deliver: (changes: readonly Change[]) => void;
  readonly end: (error: StoreError) => void;
}

export class EmbeddedStore implements Store {
  readonly type = 'embedded';
  private readonly watchers = new Set<Watcher>();
  private closed = false;

  private constructor(
    private readonly db: Lmdb,
    private readonly file: string,
    private readonly release: () => Promise<void>,
    private readonly history: History,
  ) {}

  static async open(dataDir: string): Promise<EmbeddedStore> {
    const { db, file, close } = await openFolder(dataDir);
    const meta = db.getBinary(META);
    if (meta && meta[REVISION_BYTES] !== FORMAT) {
      await close();
      throw new UsageError(`the data folder ${dataDir} was written by a later version of Keyturn`);
    }
    return new EmbeddedStore(db, file, close, new History(meta ? revisionOf(meta) : 1));
  }

  get(key: string, options?: ReadOptions): Promise<{ entry?: Entry; revision: number }> {
    return this.run(() => {
      const past = this.history.undo(options?.revision ?? this.history.revision, only(key));
      const entry = past.has(key) ? past.get(key) : this.current(key);
      return { entry, revision: this.history.revision };
    });
  }

  range(range: KeyRange, { limit, keysOnly, revision }: RangeOptions): Promise<Entry[]> {
    return this.run(() => {
      const past = this.history.undo(revision ?? this.history.revision, range);
      const entries = overlaid([...this.scan(range, limit + past.size)], past, limit);
      return keysOnly ? entries.map((entry) => ({ ...entry, value: Buffer.alloc(0) })) : entries;
    });
  }

  commit(conditions: readonly Condition[], writes: readonly Write[]): Promise<number | undefined> {
    return this.run(() => {
      if (!conditions.every((condition) => this.holds(condition))) return undefined;
      const revision = this.history.revision + 1;
      const changes = writes
        .map((write): PastChange => ({ ...write, revision, before: this.current(write.key) }))
        .filter(({ value, before }) => value ?? before);
      this.write(changes, revision);
      this.history.append(changes);
      for (const watcher of this.watchers) watcher.deliver(changes);
      return revision;
    });
  }

  watch(range: KeyRange, fromRevision: number, onChanges: (changes: Change[]) => void): Watch {
    let report: (error: StoreError) => void;
    const ended = new Promise<StoreError>((resolve) => (report = resolve));
    const watcher: Watcher = {
      deliver: (changes) => {
        const wanted = changes
          .filter(({ key, revision }) => revision >= fromRevision && inRange(range, key))
          .map(({ key, value, revision }) => ({ key, value, revision }));
        if (wanted.length === 0) return;
        queueMicrotask(() => {
          if (this.watchers.has(watcher)) onChanges(wanted);
        });
      },
      end: (error) => {
        this.watchers.delete(watcher);
        report(error);
      },
    };
    this.watchers.add(watcher);
    try {
      this.checkOpen();
      watcher.deliver(this.history.since(fromRevision - 1, range));
    } catch (error) {
      watcher.end(error as StoreError);
    }
    return { ended, close: () => watcher.end(closedError()) };
  }

  space(): Promise<Space> {
    return this.run(() => spaceOf(this.db, this.file));
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    for (const watcher of this.watchers) watcher.end(closedError());
    await this.release();
  }

  /** Each operation is one synchronous step, so none sees half of another. */
  private run<T>(operation: () => T): Promise<T> {
    return new Promise((resolve) => {
      this.checkOpen();
      resolve(operation());
    });
  }

  private checkOpen(): void {
    if (this.closed) throw closedError();
  }

  private write(changes: readonly Change[], revision: number): void {
    try {
      this.db.transactionSync(() => {
        // The folder's lock can miss a process in another container.
        const meta = this.db.getBinary(META);
        if (meta && revisionOf(meta) !== revision - 1) {
          throw new Error('another process has written to it');
        }
        this.db.putSync(META, stamped(revision, Buffer.of(FORMAT)));
        for (const { key, value } of changes) {
          if (value) this.db.putSync(Buffer.from(ENTRIES + key), stamped(revision, value));
          else this.db.removeSync(Buffer.from(ENTRIES + key));
        }
      });
    } catch (error) {
      if (isOutOfRoom(error, this.file)) {
        throw new StoreError('full', 'the disk of the data folder is full');
      }
      throw new StoreError('unavailable', `cannot write to the data folder: ${messageOf(error)}`);
    }
  }

  private holds(condition: Condition): boolean {
    if ('key' in condition) {
      return (this.current(condition.key)?.revision ?? 0) === condition.revision;
    }
    for (const { revision } of this.scan(condition.range, undefined)) {
      if (revision > condition.noNewerThan) return false;
    }
    return true;
  }

  private current(key: string): Entry | undefined {
    const stored = this.db.getBinary(Buffer.from(ENTRIES + key));
    return stored && entryOf(key, stored);
  }

  private scan(range: KeyRange, limit: number | undefined): Iterable<Entry> {
    return this.db
      .getRange({ ...boundsOf(range, ENTRIES), limit })
      .map(({ key, value }) => entryOf(key.toString('utf8', ENTRIES.length), value));
  }
}

function closedError(): StoreError {
  return new StoreError('unavailable', 'the store is closed');
}

function stamped(revision: number, value: Buffer): Buffer {
  const stored = Buffer.alloc(REVISION_BYTES + value.length);
  stored.writeUIntBE(revision, 0, REVISION_BYTES);
  value.copy(stored, REVISION_BYTES);
  return stored;
}

function revisionOf(stored: Buffer): number {
  return stored.readUIntBE(0, REVISION_BYTES);
}

function entryOf(key: string, stored: Buffer): Entry {
  return { key, value: stored.subarray(REVISION_BYTES), revision: revisionOf(stored) };
}
