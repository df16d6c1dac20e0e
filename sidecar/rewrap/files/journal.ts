/**
 * A patch is written to the volume's journal before the file is touched, so that a crash cannot
 * leave a ciphertext half replaced. The journal is also the lock among pods that share the volume.
 */
import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, lstat, lutimes, open, rename, rm } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { SECOND } from '../../../common/duration.js';
import { codeOf } from '../../../common/errors.js';
import { isJsonObject, parseJson } from '../../../common/json.js';
import { sleep } from '../../../common/time.js';
import { growthOf, type Patch, reserve, stateOf, upToRoom, writePatch } from './patch.js';
import { findInode, inodeOf, openWithin } from './volume.js';

export const JOURNAL = '.keyturn-journal';
/** A file in the making. Only the journal's holder uses it. */
export const DRAFT = `${JOURNAL}.next`;
const FORMAT = 1;
/** Its holder touches it ten times as often. */
const ABANDONED_AFTER = 10 * SECOND;

export interface Edit {
  readonly root: string;
  readonly path: string;
  readonly inode: string;
  readonly patch: Patch;
}

/** False, with the file untouched, when it has been replaced or `isCurrent` says no. */
export async function applyEdit(
  edit: Edit,
  isCurrent: (fd: number) => boolean,
  signal: AbortSignal,
): Promise<boolean> {
  const { root, path, inode, patch } = edit;
  const handles: FileHandle[] = [];
  try {
    const file = await openWithin(root, path, constants.O_RDWR);
    handles.push(file);
    const appender = await openWithin(root, path, constants.O_WRONLY | constants.O_APPEND);
    handles.push(appender);
    if ((await inodeOf(file)) !== inode || (await inodeOf(appender)) !== inode) return false;

    const journal = await lock(root, signal);
    handles.push(journal);
    let touched = false;
    const stopRenewing = renew(root);
    try {
      await record(journal, edit);
      if (!isCurrent(file.fd)) return false;
      if (growthOf(patch) > 0) reserve(appender.fd, patch);
      touched = true;
      await complete(file, edit);
      touched = false;
      return true;
    } finally {
      stopRenewing();
      // After an error halfway, the journal stays for `recover`.
      if (!touched) await rm(join(root, JOURNAL), { force: true });
    }
  } finally {
    await Promise.all(handles.map((handle) => handle.close()));
  }
}

/** Holds the lock with an empty journal, for work that a crash cannot leave half done. */
export async function exclusively<T>(
  root: string,
  signal: AbortSignal,
  work: () => Promise<T>,
): Promise<T> {
  await (await lock(root, signal)).close();
  const stopRenewing = renew(root);
  try {
    return await work();
  } finally {
    stopRenewing();
    await release(root);
  }
}

async function release(root: string): Promise<void> {
  for (const name of [DRAFT, JOURNAL]) await rm(join(root, name), { force: true });
}

/** Resolves once the volume has no edit under way, finishing one that was abandoned. */
export async function recover(
  root: string,
  signal: AbortSignal,
  patience: number = ABANDONED_AFTER,
): Promise<void> {
  const path = join(root, JOURNAL);
  // Of several pods that wait, one gets there first, and its touch holds the others off.
  const wait = patience * (1 + Math.random() / 5);
  // Whether it changes is watched, because the clock that stamps it may be another machine's.
  for (let stamp: number | undefined, since = 0; ;) {
    signal.throwIfAborted();
    const info = await lstat(path).catch(() => undefined);
    if (!info) return;
    if (info.mtimeMs !== stamp) [stamp, since] = [info.mtimeMs, performance.now()];
    if (performance.now() - since >= wait) break;
    await sleep(20, signal);
  }
  const stopRenewing = renew(root);
  try {
    const edit = await readJournal(root).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error;
    });
    if (edit) await replay(edit);
  } finally {
    stopRenewing();
  }
  await release(root);
}

/** The journal may hold the only whole copy of a ciphertext, so it stays unless its file is found. */
async function replay(recorded: Edit): Promise<void> {
  const { root, inode } = recorded;
  const lost = (): Error =>
    new Error(
      `an edit of ${relative(root, recorded.path)} was interrupted, and that file is no longer in ` +
        `the volume. ${JOURNAL}, at the top of the mount, holds its text from before and after ` +
        'the edit: check any copy of the file against it, then delete the journal',
    );
  const hasMoved = (await inodeOf(recorded.path).catch(() => undefined)) !== inode;
  const path = hasMoved ? await findInode(root, inode) : recorded.path;
  if (path === undefined) throw lost();
  const edit = { ...recorded, path };
  const file = await openWithin(root, path, constants.O_RDWR);
  try {
    if ((await inodeOf(file)) !== inode) throw lost();
    const state = stateOf(file.fd, edit.patch);
    if (state === 'before') await complete(file, edit);
    if (state === 'torn') writePatch(file.fd, edit.patch);
    await file.datasync();
  } finally {
    await file.close();
  }
}

async function complete(file: FileHandle, edit: Edit): Promise<void> {
  const patch = growthOf(edit.patch) > 0 ? upToRoom(file.fd, edit.patch) : edit.patch;
  if (!patch) return;
  if (patch !== edit.patch) {
    const next = join(edit.root, DRAFT);
    await rm(next, { force: true });
    const journal = await open(next, 'wx', 0o600);
    await record(journal, { ...edit, patch }).finally(() => journal.close());
    await rename(next, join(edit.root, JOURNAL));
    await syncFolder(edit.root);
    if (stateOf(file.fd, patch) !== 'before') return;
  }
  writePatch(file.fd, patch);
  await file.datasync();
}

async function lock(root: string, signal: AbortSignal): Promise<FileHandle> {
  for (;;) {
    try {
      return await open(join(root, JOURNAL), 'wx', 0o600);
    } catch (error) {
      if (codeOf(error) === 'EEXIST') await recover(root, signal);
      else
        throw new Error(`cannot create ${JOURNAL} in the volume (${codeOf(error) ?? '?'})`, {
          cause: error,
        });
    }
  }
}

function renew(root: string): () => void {
  const touch = (): void => {
    lutimes(join(root, JOURNAL), new Date(), new Date()).catch(() => undefined);
  };
  touch();
  const timer = setInterval(touch, ABANDONED_AFTER / 10);
  return () => clearInterval(timer);
}

function checksumOf({ before, after }: Pick<Patch, 'before' | 'after'>): string {
  return createHash('sha256').update(before).update(after).digest('hex');
}

async function record(journal: FileHandle, { root, path, inode, patch }: Edit): Promise<void> {
  const { offset, before, after } = patch;
  const place = { path: relative(root, path), inode, offset, length: before.length };
  const header = JSON.stringify({ format: FORMAT, ...place, digest: checksumOf(patch) });
  for (const part of [`${header}\n`, before, after]) await journal.writeFile(part);
  await journal.sync();
  await syncFolder(root);
}

export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r');
  // Some network file systems refuse this, and need none.
  await folder.sync().catch(() => undefined);
  await folder.close();
}

/** Undefined for a journal that was never finished, whose file was therefore never touched. */
async function readJournal(root: string): Promise<Edit | undefined> {
  const journal = await openWithin(root, join(root, JOURNAL), constants.O_RDONLY);
  const bytes = await journal.readFile().finally(() => journal.close());
  const start = bytes.indexOf('\n') + 1;
  if (start === 0 || bytes.subarray(0, start).includes(0)) return undefined;
  const header = parseJson(bytes.toString('utf8', 0, start));
  if (!isJsonObject(header) || header.format !== FORMAT) {
    throw new Error(`${JOURNAL} is from a later version of Keyturn`);
  }
  type Header = { path: string; inode: string; offset: number; length: number; digest: string };
  const { path, inode, offset, length, digest } = header as Header;
  const before = bytes.subarray(start, start + length);
  const patch = { offset, before, after: bytes.subarray(start + length) };
  return checksumOf(patch) === digest ? { root, path: join(root, path), inode, patch } : undefined;
}
