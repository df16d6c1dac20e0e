/** A MongoDB collection as a store, read in the order of `_id` from a majority's view. */
import { type ClientSession, type Db, type Document, MongoClient } from 'mongodb';
import type { MongoTarget } from '../../../common/rotation/targets.js';
import { noteGarbage } from '../memory.js';
import {
  type Batch,
  BATCH_BYTES,
  type Change,
  type Entry,
  groupBySize,
  type Key,
  fingerprintOf,
  type Store,
} from '../pages/store.js';
import { describe, entriesOf, type Field, idOf, keyOf, sizeOf } from './document.js';
import { writeError } from './errors.js';
import { groupBy, statementFor } from './update.js';
import type { Connection } from './url.js';

interface Hello {
  readonly isWritablePrimary: boolean;
  readonly maxWireVersion: number;
  readonly setName?: string;
  readonly msg?: string;
}

interface UpdateReply {
  readonly n: number;
  readonly writeErrors?: readonly { readonly index: number; readonly code: number }[];
}

/** Changes to one document. */
type Group = { readonly key: Key; readonly changes: readonly Change<Field>[] };

const MONGODB_5 = 13;
const MAX_VALUES_IN_STATEMENT = 500;
/** Of a cursor that the engine stores. */
const MAX_KEY_LENGTH = 16_384;

export class CollectionStore implements Store<Field> {
  readonly source: string;
  readonly describe = describe;
  private readonly client: MongoClient;
  private readonly db: Db;
  /** Makes each read see at least what the one before it saw, also after a failover. */
  private readonly session: ClientSession;
  /** An update that fails for one document writes the others, and is then repeated in halves. */
  private readonly written = new WeakSet<Change<Field>>();
  private readonly majorityWait: number;
  private isSharded = false;
  private isClosed = false;

  constructor(
    { url, options, hosts, database }: Connection,
    private readonly spec: MongoTarget,
  ) {
    this.source = fingerprintOf(...hosts, database, spec.collection);
    this.client = new MongoClient(url, options);
    this.majorityWait = this.client.writeConcern?.wtimeoutMS ?? 0;
    this.db = this.client.db(database);
    this.session = this.client.startSession({ causalConsistency: true });
  }

  async *read(cursor: Key | undefined, limit: number): AsyncGenerator<Batch<Field>> {
    await this.client.connect();
    const hello = await this.checkServer();
    this.isSharded = hello.msg === 'isdbgrid';
    await this.checkCollection();
    if (this.isSharded || hello.setName !== undefined) await this.awaitMajority();
    yield* this.batches(this.find(this.after(cursor), limit), limit, { from: cursor });
    // A query of a collection that was dropped just before it finds nothing, and is no error.
    await this.checkCollection();
  }

  /** Finds each value again by its place or by its start, since the app may have moved it. */
  reread(changes: readonly Change<Field>[]): AsyncIterable<Batch<Field>> {
    const marks = ({ path, value }: Field): string[] => [
      JSON.stringify(path),
      value.toString('latin1', 0, 128),
    ];
    const wanted = new Set(changes.flatMap(({ cell }) => marks(cell)));
    const isWanted = (field: Field): boolean => marks(field).some((mark) => wanted.has(mark));
    const ids = byDocument(changes).flatMap(({ key }) => idOf(key) ?? []);
    const filter = { $or: ids.map(({ decoded }) => ({ _id: { $eq: decoded } })) };
    return this.batches(this.find(filter, ids.length), ids.length, { isWanted });
  }

  async update(changes: readonly Change<Field>[]): Promise<number> {
    const pending = changes.filter((change) => !this.written.has(change));
    const groups = byDocument(pending).flatMap(({ key, changes }) =>
      Array.from(
        groupBySize(changes, () => 1, MAX_VALUES_IN_STATEMENT),
        (some) => ({ key, changes: some }),
      ),
    );
    // The server counts statements, so those of one command each replace equally many values.
    let count = changes.length - pending.length;
    const bytes = pending.reduce((sum, { after }) => sum + after.length, 0);
    // The values as text before the write, and the copies that the driver made after it.
    await noteGarbage(bytes);
    for (const alike of groupBy(groups, (group) => group.changes.length)) {
      count += await this.run(alike);
    }
    await noteGarbage(3 * bytes);
    return count;
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.client.close();
  }

  private async run(groups: readonly Group[]): Promise<number> {
    this.checkOpen();
    const j = this.client.writeConcern?.journal;
    const command = {
      update: this.spec.collection,
      updates: groups.map(({ key, changes }) => statementFor(key, changes)),
      ordered: false,
      writeConcern: { w: 'majority', wtimeout: this.majorityWait, ...(j !== undefined && { j }) },
    };
    const reply = await this.db.command(command, { session: this.session });
    const { n, writeErrors = [] } = reply as UpdateReply;
    if (n + writeErrors.length === groups.length) {
      const refused = new Set(writeErrors.map(({ index }) => index));
      const done = groups.filter((_group, index) => !refused.has(index));
      for (const change of done.flatMap(({ changes }) => changes)) this.written.add(change);
    }
    if (writeErrors[0]) throw writeError(writeErrors[0].code);
    return n * (groups[0]?.changes.length ?? 0);
  }

  /**
   * A query's `$gt` matches only values of its operand's type; that of `$expr` orders all types,
   * as the sort does, and in the same collation. Two shards can each hold the same `_id`.
   */
  private after(cursor: Key | undefined): Document {
    const id = cursor?.length ? idOf(cursor) : undefined;
    if (!id) return {};
    return { $expr: { [this.isSharded ? '$gte' : '$gt']: ['$_id', { $literal: id.decoded }] } };
  }

  /** The server sends at most 16 MiB at a time. */
  private find(filter: Document, batchSize: number): AsyncIterable<Buffer> {
    this.checkOpen();
    const { collection, fields, contextField = '_id' } = this.spec;
    const tops = [...fields, contextField].map((path) => path.replace(/\..*/s, ''));
    // A projection cannot name a key that has a dot in it, and such a key can spell a path.
    const needsWhole = fields.some((path) => path.includes('.'));
    return this.db.collection(collection).find<Buffer>(filter, {
      projection: needsWhole ? undefined : Object.fromEntries(tops.map((name) => [name, 1])),
      sort: { _id: 1 },
      readConcern: { level: 'majority' },
      session: this.session,
      raw: true,
      batchSize,
    });
  }

  private async *batches(
    documents: AsyncIterable<Buffer>,
    limit: number,
    { from = [], isWanted }: { from?: Key; isWanted?: (field: Field) => boolean },
  ): AsyncGenerator<Batch<Field>> {
    let entries: Entry<Field>[] = [];
    let bytes = 0;
    /** The last document of which every entry was given. */
    let last: Key | undefined;
    let cursor = from;
    const flush = (): Batch<Field> => {
      // After an `_id` that cannot be stored, a later pass repeats some documents.
      if (last && last.join().length <= MAX_KEY_LENGTH && idOf(last)) cursor = last;
      const batch = { entries, cursor: last && cursor };
      [entries, bytes] = [[], 0];
      return batch;
    };

    for await (const document of documents) {
      // The driver has joined it from the pieces that arrived.
      await noteGarbage(document.length);
      for (const entry of entriesOf(document, this.spec, isWanted)) {
        const size = entry.cells.reduce((sum, cell) => sum + sizeOf(cell), entry.key.join().length);
        if (entries.length > 0 && bytes + size > BATCH_BYTES) yield flush();
        entries.push(entry);
        bytes += size;
        last = undefined;
      }
      last = keyOf(document);
      if (entries.length >= limit || bytes >= BATCH_BYTES) yield flush();
    }
    if (entries.length > 0) yield flush();
  }

  private async checkServer(): Promise<Hello> {
    const hello = (await this.db.command({ hello: 1 })) as Hello;
    if (hello.maxWireVersion < MONGODB_5) throw new Error('MongoDB must be version 5.0 or later');
    if (!hello.isWritablePrimary) {
      throw new Error(
        'the URL leads to a secondary, which can lack documents; ' +
          'name the replica set, without directConnection',
      );
    }
    return hello;
  }

  /**
   * A majority's view lacks the app's latest writes for as long as the secondaries lag. This read
   * waits until it has them all, on every shard, and the session goes on from there.
   */
  private async awaitMajority(): Promise<void> {
    await this.db.collection(this.spec.collection).findOne(
      {},
      {
        projection: { _id: 1 },
        sort: { _id: 1 },
        readConcern: { level: 'linearizable' },
        maxTimeMS: this.majorityWait,
        session: this.session,
      },
    );
  }

  private async checkCollection(): Promise<void> {
    this.checkOpen();
    const { collection: name } = this.spec;
    const place = `${this.db.databaseName}.${name}`;
    // With these two options, a user needs no right beyond those on the collection itself.
    const options = { nameOnly: true, authorizedCollections: true } as const;
    const [found] = await this.db.listCollections({ name }, options).toArray();
    if (!found) {
      throw new Error(
        `collection ${place} does not exist, or the URL's user may not see it; ` +
          'names are case-sensitive',
      );
    }
    if (found.type === 'view') {
      throw new Error(`${place} is a view, which can hide documents; name its collection`);
    }
    if (found.type !== 'collection' || name.startsWith('system.')) {
      throw new Error(`${place} is a time-series or system collection, which cannot be rewrapped`);
    }
  }

  /** The driver would connect again. */
  private checkOpen(): void {
    if (this.isClosed) throw new Error('the pass was stopped');
  }
}

function byDocument(changes: readonly Change<Field>[]): Group[] {
  return groupBy(changes, ({ key }) => key).map((own) => ({ key: own[0].key, changes: own }));
}
