/** Access to a rewrap volume. The app controls what is in it, links included. */
import { constants } from 'node:fs';
import { type FileHandle, lstat, open, readdir, realpath, stat } from 'node:fs/promises';
import { isAbsolute, join, relative, sep } from 'node:path';

export function isWithin(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way !== '..' && !way.startsWith(`..${sep}`) && !isAbsolute(way);
}

export class OutsideError extends Error {
  constructor() {
    super('a link leads outside the volume');
  }
}

/** `root` holds no link. */
async function resolveWithin(root: string, path: string): Promise<string> {
  const real = await realpath(path);
  if (!isWithin(root, real)) throw new OutsideError();
  return real;
}

/** Opens a regular file. What was opened is checked, since a folder can become a link meanwhile. */
export async function openWithin(root: string, path: string, flags: number): Promise<FileHandle> {
  const real = await resolveWithin(root, path);
  // Without O_NONBLOCK, a named pipe put in the file's place would hang the open.
  const file = await open(real, flags | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  try {
    await resolveWithin(root, process.platform === 'linux' ? `/proc/self/fd/${file.fd}` : real);
    if (!(await file.stat()).isFile()) throw new Error('not a regular file');
    return file;
  } catch (error) {
    await file.close();
    throw error;
  }
}

/** Searches a folder and all below it. It follows no link, and skips what it cannot read. */
export async function findInode(folder: string, inode: string): Promise<string | undefined> {
  for (const entry of await readdir(folder).catch(() => [])) {
    const path = join(folder, entry);
    const info = await lstat(path, { bigint: true }).catch(() => undefined);
    if (info?.isFile() && String(info.ino) === inode) return path;
    const found = info?.isDirectory() ? await findInode(path, inode) : undefined;
    if (found) return found;
  }
  return undefined;
}

export async function inodeOf(file: FileHandle | string): Promise<string> {
  const options = { bigint: true } as const;
  return String((await (typeof file === 'string' ? stat(file, options) : file.stat(options))).ino);
}
