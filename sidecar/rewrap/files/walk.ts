/** Finds the files that a target's patterns match. Patterns are paths as the app sees them. */
import { lstat, readdir, readlink, realpath, stat } from 'node:fs/promises';
import { dirname, join, posix, resolve } from 'node:path';
import picomatch from 'picomatch';
import { REWRAP_VOLUMES_ANNOTATION } from '../../../common/annotations.js';
import { codeOf } from '../../../common/errors.js';
import type { RewrapMount } from '../../../common/pod.js';
import { JOURNAL } from './journal.js';
import { isWithin, OutsideError, resolveWithin } from './volume.js';

/** A file, or a place that may hide one. `name` is its path for the app. */
export type Found = { readonly name: string } & (
  { readonly root: string; readonly path: string } | { readonly error: unknown }
);

interface Walk {
  readonly root: string;
  readonly mountPath: string;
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
    for (const { mountPath, dir } of mounts) {
      const start = isWithin(mountPath, base) ? base : mountPath;
      if (!isWithin(base, start)) continue;
      const root = await realpath(dir);
      const path = join(root, posix.relative(mountPath, start));
      yield* visit({ root, mountPath, matches, leadsOn }, start, path, []);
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
  place: string,
  ancestors: readonly string[],
): AsyncGenerator<Found> {
  const { root, matches, leadsOn } = walk;
  if (!matches(name) && !leadsOn(name)) return;
  let path: string;
  let entries: string[];
  try {
    path = await follow(walk, place);
    const info = await stat(path);
    if (info.isFile() && matches(name)) yield { name, root, path };
    if (!info.isDirectory() || !leadsOn(name) || ancestors.includes(path)) return;
    entries = await readdir(path);
  } catch (error) {
    // A name that is not UTF-8 cannot be opened again, which must not pass for "deleted".
    const gone = /^(ENOENT|ENOTDIR)$/.test(codeOf(error) ?? '') && !name.includes('\ufffd');
    // What lies beyond such a link is not the volume's, unless the pattern asks for it by name.
    const elsewhere = error instanceof OutsideError && !matches(name) && ancestors.length > 0;
    if (!gone && !elsewhere) yield { name, error };
    return;
  }
  for (const entry of entries.sort()) {
    if (path === root && (entry.startsWith(JOURNAL) || entry === 'lost+found')) continue;
    yield* visit(walk, posix.join(name, entry), join(path, entry), [...ancestors, path]);
  }
}

/** An absolute link is written for the app, which has the volume at another path. */
async function follow({ root, mountPath }: Walk, place: string): Promise<string> {
  if (!(await lstat(place)).isSymbolicLink()) return resolveWithin(root, place);
  const link = await readlink(place);
  const target = posix.isAbsolute(link)
    ? join(root, posix.relative(mountPath, link))
    : resolve(dirname(place), link);
  if (!isWithin(root, target)) throw new OutsideError();
  return resolveWithin(root, target);
}
