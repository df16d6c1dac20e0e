/** Finds the files that a target's patterns match. Patterns are paths as the app sees them. */
import { lstat, readdir, readlink, realpath, stat } from 'node:fs/promises';
import { join, posix } from 'node:path';
import picomatch from 'picomatch';
import { REWRAP_VOLUMES_ANNOTATION } from '../../../common/annotations.js';
import { codeOf } from '../../../common/errors.js';
import type { RewrapMount } from '../../../common/pod.js';
import { JOURNAL } from './journal.js';
import { isWithin, OutsideError } from './volume.js';

const MAX_LINKS = 40;

/** A file, or a place that may hide one. `name` is its path for the app. */
export type Found = { readonly name: string } & (
  { readonly root: string; readonly path: string } | { readonly error: unknown }
);

interface Walk {
  readonly root: string;
  readonly mountPath: string;
  readonly isRecursive: boolean;
  readonly matches: (name: string) => boolean;
  /** Whether the pattern could match something below this folder. */
  readonly leadsOn: (name: string) => boolean;
}

/** Throws when a pattern is in none of the volumes: finding no file there would prove nothing. */
export async function* findFiles(
  patterns: readonly string[],
  mounts: readonly RewrapMount[],
): AsyncGenerator<Found> {
  for (const pattern of patterns) {
    const { base, isGlob } = picomatch.scan(pattern, { unescape: true });
    if (!mounts.some(({ mountPath }) => isWithin(mountPath, base))) {
      throw new Error(`${pattern} is in no volume that ${REWRAP_VOLUMES_ANNOTATION} names`);
    }
    // A plain path stands for that file, or for everything in that folder.
    const matches = isGlob ? glob(pattern) : (name: string) => isWithin(base, name);
    const leadsOn = isGlob ? folderTest(pattern) : () => true;
    const isRecursive = pattern.includes('**');
    for (const { mountPath, dir } of mounts) {
      const start = isWithin(mountPath, base) ? base : mountPath;
      if (!isWithin(base, start)) continue;
      const walk = { root: await realpath(dir), mountPath, isRecursive, matches, leadsOn };
      yield* visit(walk, start, walk.root, posix.relative(mountPath, start), []);
    }
  }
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
    const info = await stat(path);
    if (info.isFile() && matches(name)) yield { name, root, path };
    if (!info.isDirectory() || !leadsOn(name) || ancestors.includes(path)) return;
    entries = await readdir(path);
  } catch (error) {
    // A name that is not UTF-8 cannot be opened again, which must not pass for "deleted".
    const gone = /^(ENOENT|ENOTDIR)$/.test(codeOf(error) ?? '') && !name.includes('\ufffd');
    // As in a shell, `**` does not ask for what lies beyond any link that it happens to pass.
    const inPassing = walk.isRecursive && !matches(name) && ancestors.length > 0;
    const elsewhere = error instanceof OutsideError && inPassing;
    if (!gone && !elsewhere) yield { name, error };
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
async function follow({ root, mountPath }: Walk, folder: string, way: string): Promise<string> {
  const steps = way.split('/');
  let place = folder;
  for (let step = steps.shift(), links = 0; step !== undefined; step = steps.shift()) {
    const next = join(place, step);
    if (!isWithin(root, next)) throw new OutsideError();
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
