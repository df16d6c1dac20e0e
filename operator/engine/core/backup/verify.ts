/** Reads a whole backup and writes nothing, to learn whether it would make a usable store. */
import { Barrier, KEYRING_KEY } from '../../storage/barrier.js';
import { RECORDS } from '../../storage/view.js';
import type { AutoSeal } from '../seal/auto.js';
import { parseSealRecord, SEAL_KEY } from '../seal/record.js';
import { tryUnwrap } from '../seal/unlock.js';
import { BackupError, damagedBackup, type Summary } from './format.js';
import { LOCAL_KEYS, type StoredRecord } from './snapshot.js';

/** Can be called again, and then reads the backup from its start. */
export type ReadBackup = (
  visit: (record: StoredRecord) => void | Promise<void>,
) => Promise<Summary>;

export interface Verified extends Summary {
  readonly sealType: string;
}

/** With a seal, it also decrypts each record. */
export async function verifyBackup(read: ReadBackup, seal?: AutoSeal): Promise<Verified> {
  let keyring: Buffer | undefined;
  let sealType: string | undefined;
  let barrier: Barrier | undefined;
  // In the order of the keys, the keyring comes before the seal, and both before the records.
  const summary = await read(async ({ key, value }) => {
    if (LOCAL_KEYS.includes(key)) throw damagedBackup(`it holds the key ${key}`);
    if (key.startsWith(RECORDS)) barrier?.open(key, value);
    if (key === KEYRING_KEY) keyring = value;
    if (key !== SEAL_KEY || !keyring) return;
    const record = parseSealRecord(value);
    sealType = record.type;
    if (!seal) return;
    const rootKey = await tryUnwrap(record, seal);
    if (!rootKey) {
      throw new BackupError(`the seal key does not open this backup's ${record.type} seal`);
    }
    barrier = new Barrier(rootKey);
    barrier.load(keyring);
  });
  if (sealType === undefined) throw damagedBackup('it has no seal record, or no keyring');
  return { ...summary, sealType };
}
