import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll } from 'vitest';
import { writeIdentity } from '../../cli/commands/backup/keygen.js';
import { saveBackup } from '../../cli/commands/backup/save.js';
import { openBackup } from '../../cli/commands/restore/file.js';
import { createLogger } from '../../common/logger.js';
import { restoreBackup } from '../../operator/engine/core/backup/restore.js';
import type { ReadPage } from '../../operator/engine/core/backup/snapshot.js';
import { verifyBackup } from '../../operator/engine/core/backup/verify.js';
import type { Store } from '../../operator/engine/storage/store.js';
import { KEYTURN, run, temporaryFolder } from './process.js';

export const logger = createLogger('silent');

/** The command, with none of the user's own settings. */
export function keyturn(args: string[], env: Record<string, string> = {}) {
  return run(process.execPath, [KEYTURN, ...args], { env: { HOME: '/nonexistent', ...env } });
}

/** A folder and a key pair, for one test file. */
export async function useBackupFolder() {
  const folder = temporaryFolder();
  afterAll(() => rmSync(folder, { recursive: true, force: true }));
  let made = 0;
  const newPath = () => join(folder, `file-${made++}`);
  const identityFile = newPath();
  const recipient = await writeIdentity(identityFile);
  return {
    newPath,
    identityFile,
    recipient,
    async save(readPage: ReadPage, path = newPath(), signal = new AbortController().signal) {
      await saveBackup(readPage, { path, recipients: [recipient] }, signal);
      return path;
    },
    async restore(path: string, store: Store) {
      const { read, close } = await openBackup(path, readFileSync(identityFile, 'utf8'));
      try {
        await restoreBackup(store, read, await verifyBackup(read));
      } finally {
        await close();
      }
    },
  };
}

/** Every key, with its value, but `head` and what backups and restores note of themselves. */
export async function contents(store: Store, revision?: number) {
  const entries = await store.range({ prefix: '' }, { limit: 1_000_000, revision });
  return entries
    .filter(({ key }) => !['head', 'core/backed-up', 'core/restored'].includes(key))
    .map(({ key, value }) => `${key} ${value.toString('base64')}`);
}

export function withCommit(store: Store, commit: Store['commit']): Store {
  return Object.assign(Object.create(store), { commit });
}
