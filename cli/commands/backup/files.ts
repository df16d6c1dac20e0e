/** A backup gets its name only when all of it is on the disk. */
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { open, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { DAY } from '../../../common/duration.js';
import { codeOf, UsageError } from '../../../common/errors.js';
import { rfc3339 } from '../../../common/time.js';

const TIMED_NAME = /^keyturn-\d{8}T\d{6}\.\d{3}Z\.age$/;
const PARTIAL_NAME = /^\.keyturn-[\da-f]{16}\.partial$/;

/** These sort by time. */
export function timedName(now: number): string {
  return `keyturn-${rfc3339(now).replace(/[-:]/g, '')}.age`;
}

export function refuseExisting(path: string): void {
  if (existsSync(path)) throw new UsageError(`${path} exists, and a backup replaces no file`);
}

export async function writeWhole(
  path: string,
  content: () => Promise<AsyncIterable<Uint8Array>>,
  signal: AbortSignal,
): Promise<void> {
  const partial = join(dirname(path), `.keyturn-${randomBytes(8).toString('hex')}.partial`);
  const file = await open(partial, 'wx', 0o600);
  try {
    await writeFile(file, await content(), { signal });
    await file.sync();
    await file.close();
    refuseExisting(path);
    await rename(partial, path);
  } catch (error) {
    await file.close();
    await rm(partial, { force: true });
    throw error;
  }
  await syncFolder(dirname(path));
}

/** So that no crash can keep the deletion of old backups and lose the name of the new one. */
async function syncFolder(path: string): Promise<void> {
  const folder = await open(path);
  try {
    await folder.sync();
  } catch (error) {
    // Some network file systems, and Windows, cannot.
    if (!['EINVAL', 'ENOTSUP', 'EPERM'].includes(codeOf(error) ?? '')) throw error;
  } finally {
    await folder.close();
  }
}

/** Also removes what a killed backup left. `newest` stays, whatever the clocks of the others said. */
export async function prune(folder: string, newest: string, keep: number): Promise<void> {
  const names = (await readdir(folder)).sort().reverse();
  const others = names.filter((name) => TIMED_NAME.test(name) && name !== newest);
  for (const name of others.slice(keep - 1)) await rm(join(folder, name), { force: true });
  for (const name of names.filter((name) => PARTIAL_NAME.test(name))) {
    const found = await stat(join(folder, name)).catch(() => undefined);
    if (found && found.mtimeMs < Date.now() - DAY) await rm(join(folder, name), { force: true });
  }
}
