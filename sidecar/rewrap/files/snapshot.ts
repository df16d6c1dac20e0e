/** Reads a file that the app may be writing, and tells later whether what was read still holds. */
import { constants, fstatSync } from 'node:fs';
import { sleep } from '../../../common/time.js';
import { readAt } from './patch.js';
import { openWithin } from './volume.js';

export const MAX_FILE_SIZE = 16 * 1024 * 1024;
/** A file written more lately than this may be halfway through being overwritten. */
const SETTLE = 500;

export interface Snapshot {
  readonly bytes: Buffer;
  readonly inode: string;
  readonly modified: bigint;
}

/** Undefined when the app is overwriting the file. */
export async function takeSnapshot(
  root: string,
  path: string,
  signal: AbortSignal,
): Promise<Snapshot | undefined> {
  const file = await openWithin(root, path, constants.O_RDONLY);
  try {
    const first = read(file.fd);
    const age = Date.now() - Number(first.modified / 1_000_000n);
    if (age >= SETTLE) return first;
    await sleep(Math.min(SETTLE - age, SETTLE), signal);
    return stillHolds(file.fd, first) ? read(file.fd) : undefined;
  } finally {
    await file.close();
  }
}

/** True when the file is untouched, or has only been appended to. */
export function stillHolds(fd: number, { bytes, modified }: Snapshot): boolean {
  if (!readAt(fd, 0, bytes.length).equals(bytes)) return false;
  const { size, mtimeNs } = fstatSync(fd, { bigint: true });
  // An empty file that grows may as well be one that was truncated to be overwritten.
  return size > bytes.length ? bytes.length > 0 : mtimeNs === modified;
}

function read(fd: number): Snapshot {
  const { size } = fstatSync(fd);
  if (size > MAX_FILE_SIZE) throw new Error('larger than 16 MiB');
  const bytes = readAt(fd, 0, size);
  // Taken after the read, so that a write during the read makes the file look fresh.
  const { ino, mtimeNs } = fstatSync(fd, { bigint: true });
  return { bytes, inode: String(ino), modified: mtimeNs };
}
