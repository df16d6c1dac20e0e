/** Puts contents in place with one rename: a reader sees the old or the new, never a part. */
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { codeOf } from '../../common/errors.js';
import type { Content } from './formats.js';

/** The app may run as any user. The volume, which only this pod mounts, is the boundary. */
const FILE_MODE = 0o644;
const FOLDER_MODE = 0o755;
/** The kubelet sets it on a volume with an fsGroup. It hands that group down to new files. */
const SET_GROUP = 0o2000;

export type Outcome = 'created' | 'changed' | 'unchanged';

/** Contents that are there already are left alone: an app that watches the file is not disturbed. */
export async function publish(
  root: string,
  file: string,
  content: Content,
  mode = FILE_MODE,
): Promise<Outcome> {
  const path = join(root, file);
  const dir = dirname(path);
  await makeFolders(root, dirname(file));
  if (await holds(path, content, mode).catch(() => false)) return 'unchanged';

  // No secret's file name starts with two dots.
  const prefix = `..${basename(path)}~`;
  const fresh = prefix + randomBytes(6).toString('hex');
  const existed = await fs.lstat(path).then(Boolean, () => false);
  let kept = [await fs.readlink(path).catch(() => undefined)];
  try {
    await replace(path, fresh, content, mode);
    // The folder just replaced stays until the next change, for a reader that is halfway through it.
    kept = [...kept, fresh];
  } finally {
    for (const entry of await fs.readdir(dir)) {
      const isOurs = entry.replace(/[\da-f]{12}(\.link)?$/, '') === prefix;
      if (isOurs && !kept.includes(entry)) await fs.rm(join(dir, entry), { recursive: true });
    }
  }
  return existed ? 'changed' : 'created';
}

/** Follows no link, so that nothing is written outside `root`. */
export async function makeFolders(root: string, folders: string): Promise<void> {
  let path = root;
  for (const name of folders.split('/').filter((part) => part !== '' && part !== '.')) {
    path = join(path, name);
    try {
      await fs.mkdir(path);
      await fs.chmod(path, FOLDER_MODE | ((await fs.stat(path)).mode & SET_GROUP));
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
      if (!(await fs.lstat(path)).isDirectory()) {
        throw new Error(`${name} is not a folder`, { cause: error });
      }
    }
  }
}

function isOneFile(content: Content): content is string | Buffer {
  return typeof content === 'string' || Buffer.isBuffer(content);
}

async function replace(path: string, name: string, content: Content, mode: number): Promise<void> {
  const fresh = join(dirname(path), name);
  if (isOneFile(content)) {
    await create(fresh, content, mode);
    await fs.rename(fresh, path);
    return;
  }
  await makeFolders(dirname(path), name);
  for (const [file, text] of content) await create(join(fresh, file), text, mode);
  await fs.symlink(name, `${fresh}.link`);
  await fs.rename(`${fresh}.link`, path);
}

async function create(path: string, content: string | Buffer, mode: number): Promise<void> {
  await fs.writeFile(path, content, { flag: 'wx', mode });
  await fs.chmod(path, mode);
}

/** Also puts the mode right: a kubelet that restarts widens it for the fsGroup. */
async function holds(path: string, content: Content, mode: number): Promise<boolean> {
  if (isOneFile(content)) {
    const stats = await fs.lstat(path);
    if (!stats.isFile() || !(await fs.readFile(path)).equals(Buffer.from(content))) return false;
    if ((stats.mode & 0o777) !== mode) await fs.chmod(path, mode);
    return true;
  }
  if ((await fs.readdir(path)).length !== content.size) return false;
  for (const [file, text] of content) {
    if (!(await holds(join(path, file), text, mode))) return false;
  }
  return true;
}
