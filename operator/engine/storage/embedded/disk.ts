/** How much room the disk of a data folder has. */
import { closeSync, openSync, rmSync, statfsSync, statSync, writeSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname } from 'node:path';
import type { Space } from '../store.js';
import type { Lmdb } from './folder.js';

const { EDQUOT, EFBIG, EIO, ENOSPC } = constants.errno;
const NO_ROOM = [ENOSPC, EDQUOT, EFBIG];
const PROBE_BYTES = 2 * 2 ** 20;

type Stats = Record<
  'pageSize' | 'lastPageNumber' | 'treeBranchPageCount' | 'treeLeafPageCount' | 'overflowPages',
  number
>;

/** The quota is the size that the file could grow to. */
export function spaceOf(db: Lmdb, file: string): Space {
  const stats = db.getStats() as Stats;
  const { bavail, bsize, blocks } = statfsSync(dirname(file));
  const fileBytes = (stats.lastPageNumber + 1) * stats.pageSize;
  const pages = stats.treeBranchPageCount + stats.treeLeafPageCount + stats.overflowPages;
  // Some file systems tell no size at all.
  const quota = blocks > 0 ? fileBytes + bavail * bsize : Infinity;
  return { fileBytes, usedBytes: pages * stats.pageSize, quota, hasAlarm: false };
}

/** LMDB's errors have the system's number as their code. */
export function isOutOfRoom(error: unknown, file: string): boolean {
  const code = Number((error as { code?: unknown }).code);
  // It reports a write that was cut short as EIO, as it does a broken disk.
  return NO_ROOM.includes(code) || (code === EIO && !canGrow(file));
}

/** Trying it also finds a user's quota and a limit on the size of files, which statfs does not. */
function canGrow(file: string): boolean {
  const probe = `${file}-probe`;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(probe, 'w', 0o600);
    rmSync(probe);
    const zeros = Buffer.alloc(PROBE_BYTES);
    return writeSync(descriptor, zeros, 0, PROBE_BYTES, statSync(file).size) === PROBE_BYTES;
  } catch (error) {
    return !NO_ROOM.includes(-((error as NodeJS.ErrnoException).errno ?? 0));
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
