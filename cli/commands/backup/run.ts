import { basename, join } from 'node:path';
import { blame, messageOf, UsageError } from '../../../common/errors.js';
import type { Summary } from '../../../operator/engine/core/backup/format.js';
import type { ClientFlags } from '../../flags/client.js';
import type { StorageFlags } from '../../flags/storage.js';
import { terminated } from '../../signals.js';
import { prune, refuseExisting, timedName } from './files.js';
import { saveBackup } from './save.js';
import { openSource } from './source.js';

export interface BackupFlags extends ClientFlags, StorageFlags {
  readonly recipient: readonly string[];
  readonly file?: string;
  readonly folder?: string;
  readonly keep?: number;
}

/** Gives the line to print. */
export async function runBackup(flags: BackupFlags): Promise<string> {
  const { folder, keep } = flags;
  const recipients = flags.recipient.flatMap((keys) => keys.split(/[\s,]+/)).filter(Boolean);
  if (recipients.length === 0) {
    throw new UsageError('give a public key with --recipient. `keyturn backup keygen` makes one');
  }
  const path = pathOf(flags);
  refuseExisting(path);
  const stopping = new AbortController();
  void terminated().then(() => stopping.abort());

  const source = await openSource(flags);
  const save = async (): Promise<Summary> => {
    const saved = await saveBackup(source.readPage, { path, recipients }, stopping.signal).catch(
      (error: unknown) => {
        const cause = stopping.signal.aborted ? 'interrupted' : messageOf(error);
        throw new UsageError(`no backup was saved: ${cause}`);
      },
    );
    // The file is good in any case, as when storage is full or may only be read.
    await source
      .record({ revision: saved.revision, restore: saved.restore })
      .catch((error: unknown) => {
        process.stderr.write(
          'warning: the backup is saved, but the engine was not told, so a rotation that waits for ' +
            `a backup goes on waiting: ${messageOf(error)}\n`,
        );
      });
    return saved;
  };
  const { records, revision } = await save().finally(() => source.close());
  if (folder && keep) {
    await prune(folder, basename(path), keep).catch(
      blame(`saved ${path}, but cannot delete older backups`),
    );
  }
  return `Saved ${records} records of revision ${revision} to ${path}`;
}

function pathOf({ file, folder, keep }: BackupFlags): string {
  if (folder && !file) return join(folder, timedName(Date.now()));
  if (folder || !file) throw new UsageError('say where it goes, with one of --file and --folder');
  if (keep) throw new UsageError('--keep needs --folder');
  return file;
}
