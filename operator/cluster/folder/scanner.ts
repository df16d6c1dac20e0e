/**
 * Finds and reads manifest files. It is polled: that sees an editor's rename, a changed link and
 * a shared folder of a virtual machine, each of which file notifications miss somewhere.
 */
import { readdir, readFile, realpath, stat } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { codeOf, messageOf } from '../../../common/errors.js';
import { type Reading, readManifests } from './manifests.js';
import type { Problem } from './problem.js';

const MANIFEST_NAME = /\.(ya?ml|json)$/i;
const MAX_FILE_BYTES = 16 * 2 ** 20;

interface Known {
  /** The signature that the last scan saw. */
  readonly seen: string;
  /** The signature of what `reading` was made from. */
  readonly read: string;
  readonly reading: Reading;
}

const NOTHING: Reading = { objects: [], problems: [] };

export class Scanner {
  private known: Map<string, Known> | undefined;

  /** Nothing below an `ignored` folder is read: rendered secrets end in .json too. */
  constructor(
    private readonly paths: readonly string[],
    private readonly ignored: readonly string[],
  ) {}

  async scan(): Promise<Reading> {
    const problems: Problem[] = [];
    const files = new Map<string, string>();
    const ignored = this.ignored.map((path) => realpath(path).catch(() => resolve(path)));
    const visited = new Set(await Promise.all(ignored));

    const visit = async (path: string, named: boolean): Promise<void> => {
      try {
        const info = await stat(path);
        if (!info.isDirectory() && !named && !MANIFEST_NAME.test(path)) return;
        const real = await realpath(path);
        if (visited.has(real) && !(named && info.isDirectory())) return;
        visited.add(real);
        if (info.isDirectory()) {
          for (const name of (await readdir(path)).sort()) {
            if (!name.startsWith('.') && name !== 'node_modules')
              await visit(join(path, name), false);
          }
        } else if (!info.isFile()) {
          problems.push({ file: path, message: 'expected a file or a folder' });
        } else if (info.size > MAX_FILE_BYTES) {
          problems.push({ file: path, message: 'larger than the 16 MiB that a manifest may be' });
        } else {
          files.set(path, `${info.ino} ${info.size} ${info.mtimeMs} ${info.ctimeMs}`);
        }
      } catch (error) {
        if (named || codeOf(error) !== 'ENOENT') problems.push(unreadable(path, error));
      }
    };
    for (const path of this.paths) await visit(path, true);

    const known = new Map<string, Known>();
    for (const [file, signature] of files) known.set(file, await this.refresh(file, signature));
    this.known = known;
    const readings = [...known.values()].map(({ reading }) => reading);
    return {
      objects: readings.flatMap(({ objects }) => objects),
      problems: [...problems, ...readings.flatMap((reading) => reading.problems)],
    };
  }

  /** A file is read once two scans agree on it, because half of a manifest can be a valid one. */
  private async refresh(file: string, seen: string): Promise<Known> {
    const last = this.known?.get(file) ?? { seen: '', read: '', reading: NOTHING };
    if (last.read === seen || (this.known && last.seen !== seen)) return { ...last, seen };
    const reading = await readFile(file).then(
      (bytes) => (bytes.length > 0 ? readManifests(file, bytes) : emptied(file, last.reading)),
      (error: unknown) => ({ objects: [], problems: [unreadable(file, error)] }),
    );
    return { seen, read: seen, reading };
  }
}

/** A failed `helm template > file` leaves no bytes, and must not delete what the file declared. */
function emptied(file: string, before: Reading): Reading {
  if (before.objects.length + before.problems.length === 0) return NOTHING;
  const message = 'the file is now empty; to delete what it declared, remove the file';
  return { objects: [], problems: [{ file, message }] };
}

function unreadable(file: string, error: unknown): Problem {
  const message = codeOf(error) === 'ENOENT' ? 'no such file or folder' : messageOf(error);
  return { file, message };
}
