/** One attempt at a transaction: reads from a snapshot, and the writes that it would commit. */
import { ApiError } from '../../../common/api/error.js';
import type { JsonObject } from '../../../common/json.js';
import type { Barrier } from './barrier.js';
import type { Proposal } from './batch.js';
import type { Cached } from './cache.js';
import type { Follower } from './follower.js';
import { HEAD_KEY } from './head.js';
import { inRange, type KeyRange, only, overlaid } from './keys.js';
import { decodeRecord, encodeRecord } from './records.js';
import type { Purpose } from './reserve.js';
import { type Condition, type Entry, MAX_OPERATIONS, type Store, StoreError } from './store.js';
import { commitTooLarge, MAX_COMMIT_BYTES, type Table } from './table.js';

interface Pending {
  readonly key: string;
  readonly format: number;
  readonly record: unknown;
}

/** A key that a scan found: stored, or written by this transaction. */
export type Found = Entry | Pending;

export interface Sources {
  readonly store: Store;
  readonly barrier: Barrier;
  readonly follower: Pick<Follower, 'cache' | 'revision' | 'generation'>;
  /** Absent where no other replica can be running, or nothing is committed. */
  readonly gate?: { admits(format: number): Promise<boolean> };
}

export class Transaction {
  /** The revision that it reads. */
  readonly snapshot: number;
  /** The root key as of the snapshot. */
  readonly rootKey: Buffer;
  /** Encrypts what it writes. One that replaces the keyring puts the successor here. */
  barrier: Barrier;
  readonly events: JsonObject[] = [];
  /** When false, a list is true of the snapshot but may be out of date by the commit. */
  guardsLists = true;
  /** The latest format among the records that it writes. */
  format = 1;
  /** Set by whoever commits for a client. The engine's own work leaves it out. */
  purpose: Purpose | undefined;

  private readonly generation: number;
  private readonly reads = new Map<string, number>();
  /** The commit depends on these only if it can name them all. */
  private readonly unguardedReads = new Map<string, number>();
  private readonly ranges: KeyRange[] = [];
  private readonly writes = new Map<string, Pending | undefined>();
  private readonly bytesWritten = new Map<string, Buffer>();

  constructor(private readonly sources: Sources) {
    this.snapshot = sources.follower.revision;
    this.barrier = sources.barrier;
    this.rootKey = sources.barrier.rootKey;
    this.generation = sources.follower.generation;
  }

  get isReadOnly(): boolean {
    return this.writes.size === 0 && this.bytesWritten.size === 0 && this.events.length === 0;
  }

  /** What it was begun for, unless its writes show that it needs more room, or less. */
  get effectivePurpose(): Purpose {
    const changes = this.writes.size + this.bytesWritten.size;
    // Nothing is lost with an event that tells of no change.
    if (changes === 0) return 'ordinary';
    let deletions = 0;
    for (const pending of this.writes.values()) if (!pending) deletions++;
    if (deletions === changes) return 'removal';
    // Every job deletes its own record, and was accepted while there was room.
    return this.purpose ?? (deletions > 0 ? 'removal' : 'upkeep');
  }

  get keysRead(): string[] {
    return [...new Set([...this.reads.keys(), ...this.unguardedReads.keys()])];
  }

  /** The key that transactions like this one are most likely to fight over. */
  get contendedKey(): string {
    const keys = [...this.writes.keys()];
    return keys.find((key) => this.reads.has(key)) ?? keys[0] ?? '';
  }

  async get<T>(table: Table<T>, key: string, isUnguarded = false): Promise<T | undefined> {
    if (this.writes.size > 0 && this.writes.has(key)) {
      return this.writes.get(key)?.record as T | undefined;
    }
    const cached = this.fromCache(key) ?? (await this.load(key));
    (isUnguarded ? this.unguardedReads : this.reads).set(key, cached.revision);
    if (!cached.value) return undefined;
    return (cached.record ??= decodeRecord(this.sources.barrier, key, table, cached.value)) as T;
  }

  /** As it is stored at the snapshot, whatever this transaction has written. */
  async getEntry(key: string): Promise<Entry | undefined> {
    const { value, revision } = this.fromCache(key) ?? (await this.load(key));
    this.reads.set(key, revision);
    return value && { key, value, revision };
  }

  async mayWrite(format: number): Promise<boolean> {
    return (await this.sources.gate?.admits(format)) ?? true;
  }

  /** For the few keys that hold no record: the seal's, the keyring and the handover. */
  async getBytes(key: string): Promise<Buffer | undefined> {
    const cached = await this.load(key);
    this.reads.set(key, cached.revision);
    return this.bytesWritten.get(key) ?? cached.value;
  }

  /** These are committed first, in the order of the calls. */
  putBytes(key: string, value: Buffer): void {
    this.bytesWritten.set(key, value);
  }

  put(key: string, format: number, record: unknown): void {
    this.format = Math.max(this.format, format);
    this.writes.set(key, { key, format, record });
  }

  delete(key: string): void {
    this.writes.set(key, undefined);
  }

  /** Guards nothing by itself: the caller says what it relied on with `guard`. */
  async scan(range: KeyRange, limit: number, keysOnly: boolean): Promise<Found[]> {
    const own = new Map([...this.writes].filter(([key]) => inRange(range, key)));
    const options = { limit: limit + own.size, keysOnly, revision: this.snapshot };
    const stored = await this.sources.store.range(range, options);
    this.checkGeneration();
    return overlaid<Found>(stored, own, limit);
  }

  recordOf<T>(table: Table<T>, found: Found): T {
    if ('record' in found) return found.record as T;
    return decodeRecord(this.sources.barrier, found.key, table, found.value);
  }

  /** Commit only if nothing enters or changes in the range, and all of `found` is still there. */
  guard(range: KeyRange, found: readonly Found[]): void {
    if (!this.guardsLists) return;
    this.ranges.push(range);
    for (const item of found) if ('revision' in item) this.reads.set(item.key, item.revision);
  }

  proposal(): Proposal {
    this.checkGeneration();
    if (this.reads.size + this.unguardedReads.size + this.ranges.length < MAX_OPERATIONS) {
      for (const [key, revision] of this.unguardedReads) this.reads.set(key, revision);
    }
    if (this.writes.size >= MAX_OPERATIONS) {
      throw new ApiError(413, `one request can change at most ${MAX_OPERATIONS - 1} records`);
    }
    const records = [...this.writes].map(([key, pending]) => ({
      key,
      value: pending && encodeRecord(this.barrier, key, pending.format, pending.record),
    }));
    const writes = [
      ...Array.from(this.bytesWritten, ([key, value]) => ({ key, value })),
      ...records,
    ];
    let bytes = this.events.length > 0 ? Buffer.byteLength(JSON.stringify(this.events)) : 0;
    for (const { key, value } of writes) bytes += Buffer.byteLength(key) + (value?.length ?? 0);
    for (const key of this.reads.keys()) bytes += Buffer.byteLength(key);
    if (bytes > MAX_COMMIT_BYTES) throw commitTooLarge();
    return { conditions: this.conditions(), writes, events: this.events, bytes };
  }

  private conditions(): Condition[] {
    const noNewerThan = this.snapshot;
    // Too many to name, so require that nothing at all has changed.
    if (this.reads.size + this.ranges.length >= MAX_OPERATIONS) {
      return [{ range: only(HEAD_KEY), noNewerThan }];
    }
    return [
      ...Array.from(this.reads, ([key, revision]) => ({ key, revision })),
      ...this.ranges.map((range) => ({ range, noNewerThan })),
    ];
  }

  /** Undefined unless the cache has the key as it was at the snapshot. */
  private fromCache(key: string): Cached | undefined {
    this.checkGeneration();
    const cached = this.sources.follower.cache.get(key);
    return cached && cached.since <= this.snapshot ? cached : undefined;
  }

  private async load(key: string): Promise<Cached> {
    const { entry } = await this.sources.store.get(key, { revision: this.snapshot });
    this.checkGeneration();
    return this.sources.follower.cache.fill(key, entry, this.snapshot);
  }

  private checkGeneration(): void {
    if (this.generation !== this.sources.follower.generation) {
      throw new StoreError('compacted', 'the snapshot is gone');
    }
  }
}
