/**
 * What the store knows of its own backups. Whatever takes or restores one may hold no key, so these
 * two records are plain JSON. They hold no secret.
 */
import { randomUUID } from 'node:crypto';
import { ApiError } from '../../../../common/api/error.js';
import type { BackupState } from '../../sdk/context.js';
import { fromLaterVersion } from '../../storage/barrier.js';
import { bareHead, HEAD_KEY } from '../../storage/head.js';
import { type Entry, hasFault, type Store } from '../../storage/store.js';
import { defineTable } from '../../storage/table.js';
import type { Transaction } from '../../storage/transaction.js';
import { View } from '../../storage/view.js';
import { SEAL_KEY } from '../seal/record.js';
import type { StoredRecord } from './snapshot.js';

/** Written when a backup is whole on its disk. */
const RECEIPT_KEY = 'core/backed-up';
/** Written by the last commit of a restore. */
export const RESTORED_KEY = 'core/restored';
const FORMAT = 1;
const ATTEMPTS = 5;

type Receipt = { readonly revision: number; readonly time: number };
type Restored = { readonly id: string; readonly time: number };
type Stored = Pick<Entry, 'value' | 'revision'>;

/** Who has said that backups are taken. It has one record, named DECLARATION. */
export const declarations = defineTable<{ readonly api?: boolean; readonly operator?: boolean }>({
  prefix: 'backup-declaration/',
  format: 1,
});
export const DECLARATION = 'current';

export async function readBackupState(transaction: Transaction): Promise<BackupState> {
  const declaration = await new View(transaction).get(declarations, DECLARATION);
  const seal = (await transaction.getEntry(SEAL_KEY))?.revision ?? 0;
  const receipt = validReceipt(await transaction.getEntry(RECEIPT_KEY), seal);
  const restored = await transaction.getEntry(RESTORED_KEY);
  // All that a restore wrote came out of a backup.
  const restoredRevision = restored && restored.revision >= seal ? restored.revision : 0;
  return {
    isDeclared: declaration?.api === true || declaration?.operator === true,
    revision: Math.max(receipt?.revision ?? 0, restoredRevision),
    time: receipt?.time,
    restore: restored && {
      ...decode<Restored>(RESTORED_KEY, restored),
      revision: restored.revision,
    },
  };
}

/**
 * A receipt counts only if its backup began after the seal's record was last written. An earlier
 * backup may need a seal that is gone; and since a restore writes that record last, this also rules
 * out a receipt that came in a backup, whose revision is another store's.
 */
function validReceipt(stored: Stored | undefined, sealRevision: number): Receipt | undefined {
  if (!stored || stored.revision < sealRevision) return undefined;
  const receipt = decode<Receipt>(RECEIPT_KEY, stored);
  return receipt.revision >= sealRevision ? receipt : undefined;
}

export interface SavedBackup {
  readonly revision: number;
  /** The id of the last restore that the backup knows of, or empty. Undefined skips that check. */
  readonly restore?: string;
}

/** It can be repeated. */
export async function recordBackup(store: Store, saved: SavedBackup, time: number): Promise<void> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const { entry: seal, revision } = await store.get(SEAL_KEY);
    const { entry: restored } = await store.get(RESTORED_KEY, { revision });
    const { entry: receipt } = await store.get(RECEIPT_KEY, { revision });
    if (saved.revision > revision) throw new ApiError(400, 'storage has not reached that revision');
    const isSameStore = saved.restore === undefined || saved.restore === restoreIdOf(restored);
    if (!seal || seal.revision > saved.revision || !isSameStore) {
      throw new ApiError(
        409,
        'the store was restored, or its seal changed, after the backup began',
      );
    }
    if ((validReceipt(receipt, seal.revision)?.revision ?? 0) >= saved.revision) return;

    const conditions = [
      { key: SEAL_KEY, revision: seal.revision },
      { key: RECEIPT_KEY, revision: receipt?.revision ?? 0 },
    ];
    const writes = [
      { key: RECEIPT_KEY, value: encode({ revision: saved.revision, time }) },
      { key: HEAD_KEY, value: bareHead() },
    ];
    const committed = await store.commit(conditions, writes).catch((error: unknown) => {
      if (!hasFault(error, 'uncertain')) throw error;
    });
    if (committed !== undefined) return;
  }
  throw new ApiError(503, 'storage did not take the record of the backup');
}

export function restoredRecord(time: number): StoredRecord {
  return { key: RESTORED_KEY, value: encode({ id: randomUUID(), time }) };
}

export function restoreIdOf(restored: Pick<Entry, 'value'> | undefined): string {
  return restored ? decode<Restored>(RESTORED_KEY, restored).id : '';
}

function encode(record: Receipt | Restored): Buffer {
  return Buffer.from(JSON.stringify({ format: FORMAT, ...record }));
}

// eslint-disable-next-line @typescript-eslint/no-unnecessary-type-parameters
function decode<T extends Receipt | Restored>(key: string, { value }: Pick<Entry, 'value'>): T {
  const record = JSON.parse(value.toString()) as T & { format: number };
  if (record.format !== FORMAT) throw fromLaterVersion(key);
  return record;
}
