/** Reads a file that the app may be writing, and tells later whether what was read still holds. */
import { constants, fstatSync } from 'node:fs';
import { sleep } from '../../../common/time.js';
import { MAX_VALUE_BYTES } from '../memory.js';
import { readAt } from './patch.js';
import { openWithin } from './volume.js';

const CHUNK_BYTES = 64 * 1024;
/** A file written more lately than this may be halfway through being overwritten. */
const SETTLE = 500;

export interface Snapshot {
  /** Latin-1 maps each byte to one character and back, whatever the file's real encoding. */
  readonly text: string;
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
export function stillHolds(fd: number, { text, modified }: Snapshot): boolean {
  for (let at = 0; at < text.length; at += CHUNK_BYTES) {
    const expected = text.slice(at, at + CHUNK_BYTES);
    if (readAt(fd, at, expected.length).toString('latin1') !== expected) return false;
  }
  const { size, mtimeNs } = fstatSync(fd, { bigint: true });
  // An empty file that grows may as well be one that was truncated to be overwritten.
  return size > text.length ? text.length > 0 : mtimeNs === modified;
}

function read(fd: number): Snapshot {
  const { size } = fstatSync(fd);
  if (size > MAX_VALUE_BYTES) throw new Error('larger than 16 MiB');
  const text = readAt(fd, 0, size).toString('latin1');
  // Taken after the read, so that a write during the read makes the file look fresh.
  const { ino, mtimeNs } = fstatSync(fd, { bigint: true });
  return { text, inode: String(ino), modified: mtimeNs };
}
