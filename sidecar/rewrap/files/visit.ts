/** A pass over a file target. It has no cursor: a pod that is restarted walks its files again. */
import { realpath } from 'node:fs/promises';
import { codeOf, messageOf } from '../../../common/errors.js';
import {
  addTallies,
  type Checkpoint,
  NOTHING,
  type Tally,
} from '../../../common/rotation/protocol.js';
import { type FileTarget, TARGET_KINDS } from '../../../common/rotation/targets.js';
import type { Job } from '../driver.js';
import { noteGarbage } from '../memory.js';
import type { Rewrapped } from '../rewrapper.js';
import { applyEdit, type Edit, recover } from './journal.js';
import type { Patch } from './patch.js';
import { replaceFile } from './replace.js';
import { type Snapshot, stillHolds, takeSnapshot } from './snapshot.js';
import { inodeOf } from './volume.js';
import { findFiles, matcherOf } from './walk.js';

type FilesJob = Job<FileTarget>;

interface File extends Pick<Edit, 'root' | 'path'> {
  readonly size: number;
  /** Those of the target's paths that match it. */
  readonly parts: readonly string[];
}

interface Outcome {
  readonly counts: Partial<Tally>;
  readonly problem?: string;
  readonly isGone?: boolean;
}

const ATTEMPTS = 3;
const MAX_LISTINGS = 10;
/** A larger file is read only when no other target holds a large value. */
const SMALL_FILE_BYTES = 256 * 1024;

/** Set apart from a file's own errors: this one ends the pass, and those are only counted. */
class EngineFailure extends Error {}

/**
 * A file can move from a folder not yet listed to one that has been. So the files are listed again,
 * until a listing turns up nothing that the earlier ones should have dealt with.
 */
export async function* visitFiles(job: FilesJob): AsyncGenerator<Checkpoint> {
  if (job.spec.writeMode === undefined) {
    throw new Error(
      'files.writeMode is not set, so no file was changed: use Replace if the app reads and ' +
        'saves whole files, or InPlace if it appends to them',
    );
  }
  for (const { dir } of job.mounts) await recover(await realpath(dir), job.signal);
  const matchers = TARGET_KINDS.files
    .parts(job.spec)
    .map((part) => ({ part, matches: matcherOf(part) }));
  let tally = NOTHING;
  const inodes = new Map<string, string>();
  const failed = new Set<string>();
  for (let listing = 0; listing < MAX_LISTINGS; listing++) {
    let isSettled = listing > 0;
    for await (const found of findFiles(job.spec.paths, job.mounts)) {
      job.signal.throwIfAborted();
      const { name } = found;
      if (failed.has(name) || ('inode' in found && inodes.get(name) === found.inode)) continue;
      const parts = matchers.filter(({ matches }) => matches(name)).map(({ part }) => part);
      const { counts, problem, isGone } =
        'error' in found ? failure(found.error) : await rewrapFile(job, { ...found, parts });
      if (isGone || counts.rewrapped) isSettled = false;
      const { rewrapped, oldest, lostVersion, foundIn } = counts;
      tally = addTallies(
        tally,
        inodes.has(name) ? { rewrapped, oldest, lostVersion, foundIn } : { ...counts, scanned: 1 },
      );
      if ('inode' in found) inodes.set(name, isGone ? '' : found.inode);
      if (problem) {
        failed.add(name);
        tally = addTallies(tally, { failed: 1, failures: [`${name}: ${problem}`] });
      }
      yield { tally };
    }
    if (isSettled) return;
  }
  throw new Error(
    `files were still moving, or arriving with old ciphertexts, after ${MAX_LISTINGS} listings`,
  );
}

async function rewrapFile(job: FilesJob, file: File): Promise<Outcome> {
  let oldest: number | undefined;
  const attempt = async (): Promise<Outcome | undefined> => {
    // Whatever had the last turn has left its copies behind.
    await noteGarbage(file.size);
    const snapshot = await takeSnapshot(file.root, file.path, job.signal);
    if (!snapshot) return undefined;
    const { text, counts, problem } = await rewrapText(job, snapshot.text, file.parts);
    oldest = addTallies({ ...NOTHING, oldest }, counts).oldest;
    if (counts.rewrapped > 0 && !(await write(job, { ...file, text }, snapshot))) return undefined;
    return { counts: { ...counts, oldest }, problem };
  };
  try {
    for (let count = 0; count < ATTEMPTS; count++) {
      const outcome = await (file.size > SMALL_FILE_BYTES
        ? job.rewrapper.inTurn(attempt)
        : attempt());
      if (outcome) return outcome;
    }
    throw new Error('the app keeps overwriting it');
  } catch (error) {
    if (error instanceof EngineFailure) throw error;
    return {
      ...(codeOf(error) === 'ENOENT' ? { isGone: true } : failure(error)),
      counts: { oldest },
    };
  }
}

/** False when the app has changed the file, which must then be read again. */
async function write(
  { spec: { writeMode }, signal }: FilesJob,
  file: File & { readonly text: string },
  snapshot: Snapshot,
): Promise<boolean> {
  await noteGarbage(file.size);
  if (writeMode === 'Replace') return replaceFile(file, snapshot, signal);
  const { root, path } = file;
  const edit = { root, path, inode: snapshot.inode, patch: difference(snapshot.text, file.text) };
  if (!(await applyEdit(edit, (fd) => stillHolds(fd, snapshot), signal))) return false;
  // The app may have renamed another file over this one, with the old ciphertexts.
  return (await inodeOf(path)) === edit.inode;
}

async function rewrapText(
  { rewrapper, spec }: FilesJob,
  text: string,
  parts: readonly string[],
): Promise<Rewrapped> {
  await noteGarbage(text.length);
  const [result] = await rewrapper
    .rewrap([{ text, parts, file: spec }])
    .catch((error: unknown) => Promise.reject(new EngineFailure(messageOf(error))));
  if (!result) throw new EngineFailure('the file was not rewrapped');
  return result[1];
}

function difference(before: string, after: string): Patch {
  let offset = 0;
  while (offset < before.length && before[offset] === after[offset]) offset++;
  let end: number | undefined;
  if (before.length === after.length) {
    for (end = before.length; end > offset && before[end - 1] === after[end - 1];) end--;
  }
  const changed = (text: string): Buffer => Buffer.from(text.slice(offset, end), 'latin1');
  return { offset, before: changed(before), after: changed(after) };
}

/** A system error's own message has the sidecar's path, which means nothing to the app's owner. */
function failure(error: unknown): Outcome {
  const code = codeOf(error);
  const advice = code === 'EACCES' ? ": the sidecar's user may not read or write it" : '';
  return { counts: {}, problem: code === undefined ? messageOf(error) : code + advice };
}
