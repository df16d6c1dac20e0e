/** A pass over a file target. It has no cursor: a pod that is restarted walks its files again. */
import { realpath } from 'node:fs/promises';
import { codeOf, messageOf } from '../../../common/errors.js';
import type { RewrapMount } from '../../../common/pod.js';
import { addTallies, type Checkpoint, NOTHING, type Tally } from '../../../common/rotation.js';
import type { Rewrapper } from '../rewrapper.js';
import { applyEdit, recover } from './journal.js';
import type { Patch } from './patch.js';
import { stillHolds, takeSnapshot } from './snapshot.js';
import { inodeOf } from './volume.js';
import { findFiles } from './walk.js';

export interface FilesJob {
  readonly patterns: readonly string[];
  readonly mounts: readonly RewrapMount[];
  readonly rewrapper: Rewrapper;
  readonly signal: AbortSignal;
}

interface Outcome {
  readonly counts: Partial<Tally>;
  readonly problem?: string;
}

const ATTEMPTS = 3;
/** A large file goes through the rewrapper in parts of about this size. */
const WINDOW = 256 * 1024;
const UTF16_PREFIX = Buffer.from('vault:v', 'utf16le').subarray(0, -1);

/** Set apart from a file's own errors: this one ends the pass, and those are only counted. */
class EngineFailure extends Error {}

export async function* visitFiles(job: FilesJob): AsyncGenerator<Checkpoint> {
  for (const { dir } of job.mounts) await recover(await realpath(dir), job.signal);
  let tally = NOTHING;
  for await (const found of findFiles(job.patterns, job.mounts)) {
    const { counts, problem } =
      'error' in found ? failure(found.error) : await rewrapFile(job, found.root, found.path);
    tally = addTallies(tally, { ...counts, scanned: 1 });
    if (problem) tally = addTallies(tally, { failed: 1, failures: [`${found.name}: ${problem}`] });
    yield { tally };
  }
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
        const isCurrent = (fd: number): boolean => stillHolds(fd, snapshot);
        if (!(await applyEdit({ root, path, inode, patch }, isCurrent, job.signal))) continue;
        // The app has renamed another file over this one, perhaps with the old ciphertexts.
        if ((await inodeOf(path)) !== inode) continue;
      }
      return { counts: { ...counts, oldest }, problem };
    }
    throw new Error('the app keeps overwriting it');
  } catch (error) {
    if (error instanceof EngineFailure) throw error;
    return { ...(codeOf(error) === 'ENOENT' ? {} : failure(error)), counts: { oldest } };
  }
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
    while (/[\w+/=:]/.test(String.fromCharCode(bytes[end] ?? 0))) end++;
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
