/** Puts contents in place with one rename: a reader sees the old or the new, never a part. */
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs/promises';
import { join } from 'node:path';
import type { Content } from './formats.js';

/** The app may run as any user. The volume, which only this pod mounts, is the boundary. */
const FILE_MODE = 0o644;
const FOLDER_MODE = 0o755;

/** False when the contents were there already: an app that watches the file is not disturbed. */
export async function publish(dir: string, name: string, content: Content): Promise<boolean> {
  const path = join(dir, name);
  if (await holds(path, content).catch(() => false)) return false;

  // No secret's file name starts with two dots, and none holds a tilde.
  const prefix = `..${name}~`;
  const fresh = prefix + randomBytes(6).toString('hex');
  const replaced = await fs.readlink(path).catch(() => undefined);
  if (typeof content === 'string') {
    await create(join(dir, fresh), content);
    await fs.rename(join(dir, fresh), path);
  } else {
    await fs.mkdir(join(dir, fresh));
    await fs.chmod(join(dir, fresh), FOLDER_MODE);
    for (const [file, text] of content) await create(join(dir, fresh, file), text);
    await fs.symlink(fresh, join(dir, `${fresh}.link`));
    await fs.rename(join(dir, `${fresh}.link`), path);
  }
  // The folder just replaced stays until the next change, for a reader that is halfway through it.
  for (const entry of await fs.readdir(dir)) {
    if (!entry.startsWith(prefix) || entry === fresh || entry === replaced) continue;
    await fs.rm(join(dir, entry), { recursive: true, force: true });
  }
  return true;
}

async function create(path: string, text: string): Promise<void> {
  await fs.writeFile(path, text, { flag: 'wx', mode: FILE_MODE });
  await fs.chmod(path, FILE_MODE);
}

async function holds(path: string, content: Content): Promise<boolean> {
  if (typeof content === 'string') return (await fs.readFile(path)).equals(Buffer.from(content));
  if ((await fs.readdir(path)).length !== content.size) return false;
  for (const [file, text] of content) if (!(await holds(join(path, file), text))) return false;
  return true;
}
