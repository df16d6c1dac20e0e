import { decodeText } from '../../../common/decode.js';
import { blaming, messageOf, UsageError } from '../../../common/errors.js';
import { createLogger } from '../../../common/logger.js';
import { restoreBackup } from '../../../operator/engine/core/backup/restore.js';
import { verifyBackup } from '../../../operator/engine/core/backup/verify.js';
import { keySeal, parseSealKey } from '../../../operator/engine/core/seal/auto.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import { readFlagFile, type StorageFlags, storageOf } from '../../flags/storage.js';
import { openBackup } from './file.js';

export interface RestoreFlags extends StorageFlags {
  readonly identityFile: string;
  readonly sealKeyFile?: string;
  readonly dryRun?: boolean;
}

export async function runRestore(
  path: string,
  flags: RestoreFlags,
  print: (line: string) => void,
): Promise<void> {
  const storage = flags.dryRun ? undefined : storageOf(flags);
  const seal = flags.sealKeyFile === undefined ? undefined : keySeal(sealKeyIn(flags.sealKeyFile));
  const { read, close } = await openBackup(path, identitiesIn(flags.identityFile));
  try {
    const verified = await verifyBackup(read, seal).catch((error: unknown) => {
      throw new UsageError(messageOf(error));
    });
    const { records, time, sealType } = verified;
    print(`The backup is whole: ${records} records from ${time}, under a ${sealType} seal.`);
    if (seal) print('The seal key opens it.');
    if (!storage) {
      print('This was a dry run: nothing was written.');
      return;
    }

    const store = await openStore(storage, createLogger('error'));
    await restoreBackup(store, read, verified)
      .catch((error: unknown) => {
        if (error instanceof UsageError) throw error;
        throw new UsageError(
          `the restore did not finish, and can be run again: ${messageOf(error)}`,
        );
      })
      .finally(() => store.close());
    print('Restored. Start the engine with the seal that it had at that time.');
  } finally {
    await close();
  }
}

/** The parser's advice is to make a key, but no new key opens a backup. */
function sealKeyIn(file: string): Buffer {
  const bytes = readFlagFile('--seal-key-file', file);
  try {
    return parseSealKey(bytes);
  } catch {
    const fault = bytes.length === 0 ? 'is empty' : 'is not 32 bytes, raw, hex or base64';
    throw new UsageError(
      `the file of --seal-key-file ${fault}. Use the seal key that was saved for this backup.`,
    );
  }
}

function identitiesIn(file: string): string {
  const bytes = readFlagFile('--identity-file', file);
  return blaming('the file of --identity-file is not an age identity', () => decodeText(bytes));
}
