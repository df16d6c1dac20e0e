/** Finds the files that a target's patterns match. Patterns are paths as the app sees them. */
import { lstat, readdir, readlink, realpath, stat } from 'node:fs/promises';
import { join, posix, relative } from 'node:path';
import picomatch from 'picomatch';
import { REWRAP_VOLUMES_ANNOTATION } from '../../../common/annotations/index.js';
import { codeOf } from '../../../common/errors.js';
import type { RewrapMount } from '../../../common/pod.js';
import { JOURNAL } from './journal.js';
import { isWithin, OutsideError } from './volume.js';

const MAX_LINKS = 40;
const NOT_UTF8 = 'the name is not valid UTF-8; rename it, or narrow the path to leave it out';

/** A file, or a place that may hide one. `name` is its path for the app. */
export type Found = { readonly name: string } & (
  | { readonly root: string; readonly path: string; readonly inode: string; readonly size: number }
  | { readonly error: unknown }
);

interface Walk {
  readonly root: string;
  readonly mountPath: string;
  readonly nested: readonly string[];
  readonly isRecursive: boolean;
  readonly matches: (name: string) => boolean;
  /** Whether the pattern could match something below this folder. */
  readonly leadsOn: (name: string) => boolean;
}

/**
 * Throws when a pattern leads where the sidecar cannot look, or to nothing: finding no file there
 * would prove nothing. It does so last, so that the other patterns' files are still rewrapped.
 */
export async function* findFiles(
  patterns: readonly string[],
  mounts: readonly RewrapMount[],
): AsyncGenerator<Found> {
  let problem: string | undefined;
  for (const pattern of patterns) {
    const { base, isGlob } = picomatch.scan(pattern, { unescape: true });
    if (!mounts.some(({ mountPath }) => isWithin(mountPath, base))) {
      problem ??= `${pattern} is in no volume that ${REWRAP_VOLUMES_ANNOTATION} names`;
      continue;
    }
    const matches = matcherOf(pattern);
    const isOnTheWay = isGlob ? folderTest(pattern) : () => false;
    const leadsOn = (name: string): boolean => isOnTheWay(name) || matches(name);
    const unseen = unseenMount(base, leadsOn, mounts);
    if (unseen !== undefined) {
      problem ??=
        `${pattern} reaches ${unseen}, where another volume is mounted; ` +
        `add that volume to ${REWRAP_VOLUMES_ANNOTATION}, or narrow the path`;
    }
    const isRecursive = pattern.includes('**');
    let exists = false;
    for (const { mountPath, dir, nested = [] } of mounts) {
      const start = isWithin(mountPath, base) ? base : mountPath;
      if (!isWithin(base, start)) continue;
      const walk = { root: await realpath(dir), mountPath, nested, isRecursive, matches, leadsOn };
      const way = posix.relative(mountPath, start);
      exists ||= await follow(walk, walk.root, way).then(
        () => true,
        (error: unknown) => !isGone(error),
      );
      yield* visit(walk, start, walk.root, way, []);
    }
    if (!exists) {
      problem ??=
        `${base} does not exist. Correct the path; or, if the app has yet to make it, ` +
        'create it, or use a glob that starts from a folder that exists';
    }
  }
  if (problem !== undefined) throw new Error(problem);
}

/** A mount that the pattern reaches, of a volume that the sidecar lacks. */
function unseenMount(
  base: string,
  leadsOn: Walk['leadsOn'],
  mounts: readonly RewrapMount[],
): string | undefined {
  const hasBaseBelow = (path: string): boolean =>
    mounts.some(({ mountPath }) => isWithin(mountPath, base) && !isWithin(mountPath, path));
  return mounts
    .flatMap(({ nested = [] }) => nested)
    .find((path) =>
      isWithin(path, base) ? !hasBaseBelow(path) : isWithin(base, path) && leadsOn(path),
    );
}

function isGone(error: unknown): boolean {
  return /^(ENOENT|ENOTDIR)$/.test(codeOf(error) ?? '');
}

/** Whether a pattern takes in a path. A folder that matches stands for everything in it. */
export function matcherOf(pattern: string): (name: string) => boolean {
  const { base, isGlob } = picomatch.scan(pattern, { unescape: true });
  const matches = isGlob ? glob(pattern) : (name: string) => name === base;
  const test = (name: string): boolean =>
    matches(name) || (name !== posix.dirname(name) && test(posix.dirname(name)));
  return test;
}

function glob(pattern: string): (name: string) => boolean {
  const matcher = picomatch(pattern, { dot: true, flags: 's' });
  return (name) => matcher(name);
}

function folderTest(pattern: string): (name: string) => boolean {
  // Alternatives can hold slashes, and then the pattern has no one depth.
  if (/[{(][^})]*\//.test(pattern)) return () => true;
  const segments = pattern.split('/');
  const prefixes = segments
    .slice(2)
    .map((_, index) => glob(segments.slice(0, index + 2).join('/')));
  if (segments.at(-1) === '**') prefixes.push(glob(pattern));
  return (name) => name === '/' || prefixes.some((matches) => matches(name));
}

async function* visit(
  walk: Walk,
  name: string,
  folder: string,
  way: string,
  ancestors: readonly string[],
): AsyncGenerator<Found> {
  const { root, matches, leadsOn } = walk;
  if (!matches(name) && !leadsOn(name)) return;
  let path: string;
  let entries: string[];
  try {
    path = await follow(walk, folder, way);
    const info = await stat(path, { bigint: true });
    if (info.isFile() && matches(name)) {
      yield { name, root, path, inode: String(info.ino), size: Number(info.size) };
    }
    if (!info.isDirectory() || !leadsOn(name) || ancestors.includes(path)) return;
    entries = await readdir(path);
  } catch (error) {
    // A name that is not UTF-8 cannot be opened again, which must not pass for "deleted".
    if (isGone(error)) {
      if (name.includes('\ufffd')) yield { name, error: new Error(NOT_UTF8) };
      return;
    }
    // As in a shell, `**` does not ask for what lies beyond any link that it happens to pass.
    const inPassing = walk.isRecursive && !matches(name) && ancestors.length > 0;
    const elsewhere = error instanceof OutsideError && inPassing;
    if (!elsewhere) yield { name, error };
    return;
  }
  for (const entry of entries.sort()) {
    if (path === root && (entry.startsWith(JOURNAL) || entry === 'lost+found')) continue;
    yield* visit(walk, posix.join(name, entry), path, entry, [...ancestors, path]);
  }
}

/**
 * Goes from a folder along a relative path. Links are followed here rather than by the kernel,
 * because an absolute one is written for the app, which has the volume at another path.
 */
async function follow(
  { root, mountPath, nested }: Walk,
  folder: string,
  way: string,
): Promise<string> {
  const steps = way.split('/');
  let place = folder;
  for (let step = steps.shift(), links = 0; step !== undefined; step = steps.shift()) {
    const next = join(place, step);
    if (!isWithin(root, next)) throw new OutsideError();
    // What the sidecar has at such a place is not what the app has.
    const seenAs = posix.join(mountPath, relative(root, next));
    if (links > 0 && nested.includes(seenAs)) throw new OutsideError();
    if (!(await lstat(next)).isSymbolicLink()) {
      place = next;
      continue;
    }
    if (++links > MAX_LINKS) throw new Error('too many links');
    const link = await readlink(next);
    if (posix.isAbsolute(link)) place = root;
    steps.unshift(...(posix.isAbsolute(link) ? posix.relative(mountPath, link) : link).split('/'));
  }
  return place;
}
