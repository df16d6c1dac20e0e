import { ApiError } from '../../../common/api/error.js';
import { UsageError } from '../../../common/errors.js';
import { encrypterFor } from '../../../operator/engine/core/backup/encryption.js';
import { encodeBackup, type Summary } from '../../../operator/engine/core/backup/format.js';
import {
  RESTORED_KEY,
  restoreIdOf,
  type SavedBackup,
} from '../../../operator/engine/core/backup/receipts.js';
import { type ReadPage, REVISION_GONE } from '../../../operator/engine/core/backup/snapshot.js';
import { writeWhole } from './files.js';

const ATTEMPTS = 3;

/** Begins anew when storage compacts the snapshot away: pages of two revisions must never mix. */
export async function saveBackup(
  readPage: ReadPage,
  { path, recipients }: { readonly path: string; readonly recipients: readonly string[] },
  signal: AbortSignal,
): Promise<Summary & SavedBackup> {
  const encrypt = encrypterFor(recipients);
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    let restore = '';
    const { summary, content } = encodeBackup(async (cursor) => {
      const page = await readPage(cursor);
      restore ||= restoreIdOf(page.records.find(({ key }) => key === RESTORED_KEY));
      return page;
    }, Date.now());
    try {
      await writeWhole(path, () => encrypt(content), signal);
      return { ...(await summary), restore };
    } catch (error) {
      if (!(error instanceof ApiError && error.status === REVISION_GONE)) throw error;
    }
  }
  throw new UsageError(
    `storage compacted its history during each of ${ATTEMPTS} tries. ` +
      'Let it keep history for longer than a backup takes',
  );
}
