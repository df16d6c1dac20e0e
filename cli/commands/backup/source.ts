/** Where a backup's pages come from: an engine's API, or its storage. */
import { existsSync } from 'node:fs';
import { UsageError } from '../../../common/errors.js';
import { createLogger } from '../../../common/logger.js';
import { decodeRecords } from '../../../operator/engine/core/backup/format.js';
import { recordBackup, type SavedBackup } from '../../../operator/engine/core/backup/receipts.js';
import { pagesOf, type ReadPage } from '../../../operator/engine/core/backup/snapshot.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import { connect, patiently } from '../../connect.js';
import { type ClientFlags, connectionOf } from '../../flags/client.js';
import { type StorageFlags, storageOf } from '../../flags/storage.js';

export interface Source {
  readonly readPage: ReadPage;
  /** Tells the store that the backup is safe, which rotations may be waiting for. */
  record(saved: SavedBackup): Promise<void>;
  close(): void | Promise<void>;
}

interface PageData {
  readonly revision: number;
  readonly records: string;
  readonly next: string;
}

export async function openSource(flags: ClientFlags & StorageFlags): Promise<Source> {
  const { address, dataDir, etcd } = flags;
  if (!etcd && !dataDir) return apiSource(flags);
  if (address) throw new UsageError('give only one of --address, --etcd and --data-dir');
  if (dataDir && !existsSync(dataDir)) throw new UsageError(`there is no folder ${dataDir}`);
  const store = await openStore(storageOf(flags), createLogger('error'));
  return {
    readPage: pagesOf(store),
    record: (saved) => recordBackup(store, saved, Date.now()),
    close: () => store.close(),
  };
}

function apiSource(flags: ClientFlags): Source {
  const { api, close } = connect({ ...connectionOf(flags), namespace: '' });
  const readPage: ReadPage = async (cursor) => {
    const page = await patiently(() => api.read<PageData>('sys/backup', { ...cursor }));
    if (typeof page?.records !== 'string') throw new UsageError('this server is not Keyturn');
    const { revision, records, next: after } = page;
    return {
      revision,
      records: decodeRecords(records),
      next: after === '' ? undefined : { revision, after },
    };
  };
  const record = async (saved: SavedBackup): Promise<void> => {
    await patiently(() => api.read('sys/backup', { ...saved, saved: true }));
  };
  return { readPage, record, close };
}
