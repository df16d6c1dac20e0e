import { type FileHandle, open } from 'node:fs/promises';
import { blame, UsageError } from '../../../common/errors.js';
import { AGE_MAGIC, decrypterFor } from '../../../operator/engine/core/backup/encryption.js';
import { BackupError, decodeBackup } from '../../../operator/engine/core/backup/format.js';
import type { ReadBackup } from '../../../operator/engine/core/backup/verify.js';

const CHUNK_BYTES = 256 * 1024;

/** Every pass reads the one open file, so replacing or deleting it meanwhile does no harm. */
export async function openBackup(
  path: string,
  identities: string,
): Promise<{ read: ReadBackup; close: () => Promise<void> }> {
  const decrypt = decrypterFor(identities);
  const file = await open(path).catch(blame('cannot read the backup'));
  const read: ReadBackup = async (visit) => {
    if (!(await file.stat()).isFile()) {
      throw new UsageError(`${path} is not a regular file, and a backup is read twice`);
    }
    if ((await readAt(file, 0, AGE_MAGIC.length)).toString('latin1') !== AGE_MAGIC) {
      throw new BackupError(`${path} is not a backup, or was copied as text and not as binary`);
    }
    return decodeBackup(decrypt(chunksOf(file)), visit);
  };
  return { read, close: () => file.close() };
}

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

async function* chunksOf(file: FileHandle): AsyncGenerator<Buffer> {
  for (let position = 0; ;) {
    const chunk = await readAt(file, position, CHUNK_BYTES);
    if (chunk.length === 0) return;
    position += chunk.length;
    yield chunk;
  }
}
