/** Reads every record as it was at one revision, a page at a time. Needs no key. */
import { ApiError } from '../../../../common/api/error.js';
import { ABORT_KEY } from '../../storage/committer.js';
import { HEAD_KEY } from '../../storage/head.js';
import { keyAfter } from '../../storage/keys.js';
import { hasFault, type Store } from '../../storage/store.js';
import { SEAL_KEY } from '../seal/record.js';

/** The value is as it is stored, so the barrier's encryption is still on it. */
export interface StoredRecord {
  readonly key: string;
  readonly value: Buffer;
}

export interface Cursor {
  readonly revision: number;
  /** Where the page before ended. Only what made the cursor can read it. */
  readonly after: string;
}

export interface SnapshotPage {
  readonly revision: number;
  readonly records: readonly StoredRecord[];
  /** Undefined on the last page. */
  readonly next: Cursor | undefined;
}

/** Without a cursor, begins a snapshot. Rejects with REVISION_GONE after a compaction. */
export type ReadPage = (cursor?: Cursor) => Promise<SnapshotPage>;

export const REVISION_GONE = 410;

/** These speak of one store's own revisions, and mean nothing in another. */
export const LOCAL_KEYS: readonly string[] = [HEAD_KEY, ABORT_KEY];

const KEYS_PER_PAGE = 2048;
/** Few, because each may be over a megabyte. */
const VALUES_PER_READ = 32;
const PAGE_BYTES = 2 * 2 ** 20;

export function pagesOf(store: Store): ReadPage {
  return async (cursor) => {
    try {
      if (cursor) return await readFrom(store, cursor.revision, keyAfter(cursor.after));
      const { entry, revision } = await store.get(SEAL_KEY);
      if (!entry) throw new ApiError(400, 'the store is not initialised: nothing to back up');
      return await readFrom(store, revision, '');
    } catch (error) {
      if (!hasFault(error, 'compacted')) throw error;
      throw new ApiError(REVISION_GONE, "storage no longer has the snapshot's revision");
    }
  };
}

async function readFrom(store: Store, revision: number, from: string): Promise<SnapshotPage> {
  // etcd counts all the keys in a range, whatever the limit. So values are read in closed ranges.
  const keys = await store.range(
    { prefix: '', from },
    { limit: KEYS_PER_PAGE, keysOnly: true, revision },
  );
  const records: StoredRecord[] = [];
  let bytes = 0;
  let after = '';
  while (keys.length > 0 && bytes < PAGE_BYTES) {
    const some = keys.splice(0, VALUES_PER_READ);
    after = some.at(-1)?.key ?? '';
    const range = { prefix: '', from: some[0]?.key, before: keyAfter(after) };
    for (const { key, value } of await store.range(range, { limit: some.length, revision })) {
      if (!LOCAL_KEYS.includes(key)) records.push({ key, value });
      bytes += key.length + value.length;
    }
  }
  return { revision, records, next: after === '' ? undefined : { revision, after } };
}
