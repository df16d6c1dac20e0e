/** A pass over a file target. It has no cursor: a pod that is restarted walks its files again. */
import { realpath } from 'node:fs/promises';
import { codeOf, messageOf } from '../../../common/errors.js';
import type { RewrapMount } from '../../../common/pod.js';
import {
  addTallies,
  type Checkpoint,
  NOTHING,
  type Tally,
  type WriteMode,
} from '../../../common/rotation.js';
import type { Rewrapper } from '../rewrapper.js';
import { applyEdit, type Edit, recover } from './journal.js';
import type { Patch } from './patch.js';
import { replaceFile } from './replace.js';
import { type Snapshot, stillHolds, takeSnapshot } from './snapshot.js';
import { inodeOf } from './volume.js';
import { findFiles } from './walk.js';

export interface FilesJob {
  readonly patterns: readonly string[];
  readonly writeMode?: WriteMode;
  readonly mounts: readonly RewrapMount[];
  readonly rewrapper: Rewrapper;
  readonly signal: AbortSignal;
}

interface Outcome {
  readonly counts: Partial<Tally>;
  readonly problem?: string;
  readonly isGone?: boolean;
}

const ATTEMPTS = 3;
const MAX_LISTINGS = 10;
/** A large file goes through the rewrapper in parts of about this size. */
const WINDOW = 256 * 1024;
const UTF16_PREFIX = Buffer.from('vault:v', 'utf16le').subarray(0, -1);

/** Set apart from a file's own errors: this one ends the pass, and those are only counted. */
class EngineFailure extends Error {}

/**
 * A file can move from a folder not yet listed to one that has been. So the files are listed again,
 * until a listing turns up nothing that the earlier ones should have dealt with.
 */
export async function* visitFiles(job: FilesJob): AsyncGenerator<Checkpoint> {
  for (const { dir } of job.mounts) await recover(await realpath(dir), job.signal);
  let tally = NOTHING;
  const inodes = new Map<string, string>();
  const failed = new Set<string>();
  for (let listing = 0; listing < MAX_LISTINGS; listing++) {
    let isSettled = listing > 0;
    for await (const found of findFiles(job.patterns, job.mounts)) {
      job.signal.throwIfAborted();
      const { name } = found;
      if (failed.has(name) || ('inode' in found && inodes.get(name) === found.inode)) continue;
      const { counts, problem, isGone } =
        'error' in found ? failure(found.error) : await rewrapFile(job, found.root, found.path);
      if (isGone || counts.rewrapped) isSettled = false;
      const { rewrapped, oldest } = counts;
      tally = addTallies(
        tally,
        inodes.has(name) ? { rewrapped, oldest } : { ...counts, scanned: 1 },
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

async function rewrapFile(job: FilesJob, root: string, path: string): Promise<Outcome> {
  let oldest: number | undefined;
  try {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const snapshot = await takeSnapshot(root, path, job.signal);
      if (!snapshot) continue;
      const { bytes, inode } = snapshot;
      if (bytes.includes(UTF16_PREFIX)) throw new Error('UTF-16 text cannot be rewrapped');
      const { patch, counts, problem } = await rewrapBytes(job.rewrapper, bytes);
      ({ oldest } = addTallies(counts, { oldest }));
      if (patch) {
        if (bytes.includes(0)) throw new Error('not a text file');
        if (patch.after.length < patch.before.length) throw new Error('a ciphertext is malformed');
        if (!(await write(job, { root, path, inode, patch }, snapshot))) continue;
      }
      return { counts: { ...counts, oldest }, problem };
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
  { writeMode, signal }: FilesJob,
  edit: Edit,
  snapshot: Snapshot,
): Promise<boolean> {
  if (writeMode === 'Replace') return replaceFile(edit, snapshot, signal);
  if (!(await applyEdit(edit, (fd) => stillHolds(fd, snapshot), signal))) return false;
  // The app may have renamed another file over this one, with the old ciphertexts.
  return (await inodeOf(edit.path)) === edit.inode;
}

async function rewrapBytes(
  rewrapper: Rewrapper,
  bytes: Buffer,
): Promise<{ patch?: Patch; counts: Tally; problem?: string }> {
  const parts: Buffer[] = [];
  let counts = NOTHING;
  let problem: string | undefined;
  for (let start = 0, end; start < bytes.length; start = end) {
    end = start + WINDOW;
    while (/[\w+/=:\\%&#]/.test(String.fromCharCode(bytes[end] ?? 0))) end++;
    // Latin-1 maps each byte to one character and back, whatever the file's real encoding.
    const pieces = await rewrapper
      .rewrap([{ text: bytes.toString('latin1', start, end) }])
      .catch((error: unknown) => Promise.reject(new EngineFailure(messageOf(error))));
    for (const [{ text }, result] of pieces) {
      counts = addTallies(counts, result.counts);
      problem ??= result.problem;
      const unchanged = result.text === text;
      parts.push(unchanged ? bytes.subarray(start, end) : Buffer.from(result.text, 'latin1'));
    }
  }
  if (counts.rewrapped === 0) return { counts, problem };
  return { patch: difference(bytes, Buffer.concat(parts)), counts, problem };
}

function difference(before: Buffer, after: Buffer): Patch {
  let offset = 0;
  while (offset < before.length && before[offset] === after[offset]) offset++;
  let end: number | undefined;
  if (before.length === after.length) {
    for (end = before.length; end > offset && before[end - 1] === after[end - 1];) end--;
  }
  return { offset, before: before.subarray(offset, end), after: after.subarray(offset, end) };
}

/** A system error's own message has the sidecar's path, which means nothing to the app's owner. */
function failure(error: unknown): Outcome {
  const code = codeOf(error);
  const advice = code === 'EACCES' ? ": the sidecar's user may not read or write it" : '';
  return { counts: {}, problem: code === undefined ? messageOf(error) : code + advice };
}
