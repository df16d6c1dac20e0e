/** Opens a data folder for this process alone. */
import { mkdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { open, type RootDatabase } from 'lmdb';
import { messageOf, UsageError } from '../../../../common/errors.js';

export type Lmdb = RootDatabase<Buffer, Buffer>;

const FILE = 'keyturn.mdb';

const held = new Set<string>();

export async function openFolder(
  path: string,
): Promise<{ db: Lmdb; file: string; close: () => Promise<void> }> {
  const inUse = new UsageError(
    `the data folder ${path} is in use by another Keyturn. Replicas share storage through --etcd`,
  );
  let folder: string;
  let db: Lmdb;
  try {
    mkdirSync(path, { recursive: true, mode: 0o700 });
    folder = realpathSync(path);
    if (held.has(folder)) throw inUse;
    db = open<Buffer, Buffer>({
      path: join(folder, FILE),
      encoding: 'binary',
      keyEncoding: 'binary',
      // Allows keys of up to 4,026 bytes.
      pageSize: 8192,
      // A commit returns only when it is on the disk.
      overlappingSync: false,
    });
  } catch (error) {
    if (error === inUse) throw inUse;
    throw new UsageError(`cannot open the data folder ${path}: ${messageOf(error)}`);
  }
  if (hasOtherReader(db)) {
    await db.close();
    throw inUse;
  }
  held.add(folder);
  return {
    db,
    file: join(folder, FILE),
    close: () => db.close().finally(() => held.delete(folder)),
  };
}

/** LMDB lists each process that has read, and proves it alive by a lock that dies with it. */
function hasOtherReader(db: Lmdb): boolean {
  db.doesExist(Buffer.of(0));
  db.readerCheck();
  const readers = db.readerList().matchAll(/^\s*(\d+) /gm);
  return [...readers].some(([, pid]) => Number(pid) !== process.pid);
}
