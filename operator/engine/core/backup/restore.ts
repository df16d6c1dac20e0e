/**
 * Fills an empty store from a backup, in many commits. The first writes a marker. The last removes
 * it and writes the seal's record and `head`, so until then no replica can open the store or
 * initialise it. Each commit rewrites the marker and requires that nobody else has: of two restores,
 * the later takes over and the earlier stops.
 */
import { randomUUID } from 'node:crypto';
import { UsageError } from '../../../../common/errors.js';
import { bareHead, HEAD_KEY } from '../../storage/head.js';
import { type Condition, hasFault, type Store, type Write } from '../../storage/store.js';
import { MAX_COMMIT_BYTES, MAX_RECORDS_PER_COMMIT } from '../../storage/table.js';
import { SEAL_KEY } from '../seal/record.js';
import { RESTORING_KEY } from '../seal/restore-marker.js';
import { BackupError, type Summary } from './format.js';
import { restoredRecord } from './receipts.js';
import { LOCAL_KEYS, type StoredRecord } from './snapshot.js';
import type { ReadBackup } from './verify.js';

const MARKER_FORMAT = 1;
const COMMIT_ATTEMPTS = 5;

/** `verified` is what `verifyBackup` made of the same backup. */
export async function restoreBackup(
  store: Store,
  read: ReadBackup,
  verified: Summary,
): Promise<void> {
  const writer = await Writer.claim(store);
  await writer.clear();

  let seal: StoredRecord | undefined;
  let batch: Write[] = [];
  let bytes = 0;
  const { sha256 } = await read(async (record) => {
    if (record.key === SEAL_KEY) {
      seal = record;
      return;
    }
    const size = Buffer.byteLength(record.key) + record.value.length;
    if (batch.length === MAX_RECORDS_PER_COMMIT || bytes + size > MAX_COMMIT_BYTES) {
      await writer.write(batch);
      [batch, bytes] = [[], 0];
    }
    batch.push(record);
    bytes += size;
  });
  if (!seal || sha256 !== verified.sha256) {
    throw new BackupError('the backup changed while it was read');
  }
  await writer.write(batch);
  await writer.finish(seal);
}

class Writer {
  private constructor(
    private readonly store: Store,
    /** What the next commit requires. */
    private condition: Condition,
  ) {}

  static async claim(store: Store): Promise<Writer> {
    const { entry: marker, revision } = await store.get(RESTORING_KEY);
    const { entry: seal } = await store.get(SEAL_KEY, { revision });
    // A replica that lost its etcd during a commit can leave the local keys in the new one.
    const options = { limit: LOCAL_KEYS.length + 1, keysOnly: true, revision };
    const found = await store.range({ prefix: '' }, options);
    if (seal ?? (!marker && found.some(({ key }) => !LOCAL_KEYS.includes(key)))) {
      throw new UsageError(
        'the store is not empty, and nothing was changed. Restore into a new etcd, prefix or folder',
      );
    }
    const writer = new Writer(store, { range: { prefix: '' }, noNewerThan: revision });
    await writer.write([]);
    return writer;
  }

  /** Removes what an unfinished restore left, which may be of another backup. */
  async clear(): Promise<void> {
    for (;;) {
      const options = { limit: MAX_RECORDS_PER_COMMIT, keysOnly: true };
      const found = await this.store.range({ prefix: '' }, options);
      const others = found.filter(({ key }) => key !== RESTORING_KEY);
      if (others.length === 0) return;
      await this.write(others.map(({ key }) => ({ key, value: undefined })));
    }
  }

  async write(writes: readonly Write[]): Promise<void> {
    const value = Buffer.from(JSON.stringify({ format: MARKER_FORMAT, commit: randomUUID() }));
    const marker = { key: RESTORING_KEY, value };
    const revision = await this.commit([...writes, marker], marker);
    this.condition = { key: RESTORING_KEY, revision };
  }

  async finish(seal: StoredRecord): Promise<void> {
    const writes = [
      seal,
      restoredRecord(Date.now()),
      { key: HEAD_KEY, value: bareHead() },
      { key: RESTORING_KEY, value: undefined },
    ];
    // Not `head`, which a waiting replica writes as soon as it has unsealed.
    await this.commit(writes, seal);
  }

  /**
   * A commit undoes its own condition, so sending it again cannot make it happen twice. When the
   * condition then fails, `witness` tells whether the first one went through.
   */
  private async commit(writes: readonly Write[], witness: StoredRecord): Promise<number> {
    for (let attempt = 1; ; attempt++) {
      const outcome = await this.store.commit([this.condition], writes).catch((error: unknown) => {
        if (hasFault(error, 'uncertain') && attempt < COMMIT_ATTEMPTS) return 'unknown' as const;
        throw error;
      });
      if (typeof outcome === 'number') return outcome;
      // The read also finds a member that answers.
      const { entry } = await this.store.get(witness.key);
      if (entry?.value.equals(witness.value)) return entry.revision;
      if (outcome === undefined) {
        throw new UsageError('another restore, or a running replica, has written to the store');
      }
    }
  }
}
