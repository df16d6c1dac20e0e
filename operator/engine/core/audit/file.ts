/**
 * A log file. An administrator of the engine chooses its path and any caller chooses some of its
 * text, and neither may thereby run a program on the host or damage a file there.
 */
import { constants, type FileHandle, mkdir, open, realpath } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { SECOND } from '../../../../common/duration.js';
import { codeOf } from '../../../../common/errors.js';
import { entryTimeOf, type Head, linkOf } from './chain.js';
import type { Sink } from './sink.js';

const { O_APPEND, O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_RDWR } = constants;

/** No file of the engine has such a name. Programs take many a JSON file for their settings. */
const LOG_NAME = /^(?!\.)(.+\.(log|jsonl|ndjson|txt)|.*audit.*\.json)$/;
/** Programs load whatever they find in some of these. */
const SYSTEM_FOLDER =
  /^\/(bin|boot|dev(?!\/shm\/)|etc|lib\w*|proc|sbin|sys|usr(?!\/local\/var\/))\/|\/node_modules\//;
const OWN_CODE = fileURLToPath(new URL('../../../../', import.meta.url));

const TAIL_BYTES = 256 * 1024;
const MAX_HEADS = 16;

export class FileSink implements Sink {
  private handle: FileHandle | undefined;
  private heads: Head[] = [];
  private endsMidLine = false;
  private checkedAt = 0;

  /** With a mode of zero, a file that exists keeps its own. */
  constructor(
    private readonly path: string,
    private readonly mode: number,
  ) {}

  async open(): Promise<Head[]> {
    if (this.handle && performance.now() - this.checkedAt > SECOND) {
      this.checkedAt = performance.now();
      // Writes to a deleted file succeed, and nobody can read them.
      if ((await this.handle.stat()).nlink === 0) await this.close();
    }
    if (this.handle) return this.heads;

    const path = await checkedPath(this.path);
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    const flags = O_RDWR | O_APPEND | O_CREAT | O_NOFOLLOW | O_NONBLOCK;
    const handle = await open(path, flags, 0o600).catch((error: unknown) => {
      throw codeOf(error) === 'ELOOP' ? new Error('the file is a symbolic link') : error;
    });
    try {
      await this.adopt(handle);
    } catch (error) {
      await handle.close();
      throw error;
    }
    this.handle = handle;
    return this.heads;
  }

  async write(lines: readonly string[]): Promise<void> {
    if (!this.handle) throw new Error('the file is closed');
    // In one call, so that the lines of replicas which share the file stay whole.
    const bytes = Buffer.from((this.endsMidLine ? '\n' : '') + lines.join(''));
    this.endsMidLine = false;
    const { bytesWritten } = await this.handle.write(bytes);
    if (bytesWritten < bytes.length) throw new Error('there is no room for the whole entry');
  }

  async close(): Promise<void> {
    const { handle } = this;
    this.handle = undefined;
    await handle?.close();
  }

  /** Judges the file that was opened, since its path may lead elsewhere by now. */
  private async adopt(handle: FileHandle): Promise<void> {
    const stats = await handle.stat();
    if (!stats.isFile()) throw new Error('it is not a regular file');
    if (stats.mode & 0o111) throw new Error('the file is executable');
    if (stats.nlink > 1) throw new Error('the file has another name too');
    const read = async (position: number, length: number): Promise<Buffer> => {
      const { buffer, bytesRead } = await handle.read(Buffer.alloc(length), 0, length, position);
      return buffer.subarray(0, bytesRead);
    };
    if (stats.size > 0 && entryTimeOf(await read(0, 100)) === undefined) {
      throw new Error('the file holds something other than audit entries of Keyturn');
    }
    if (this.mode !== 0 && stats.uid === process.geteuid?.()) await handle.chmod(this.mode);

    const tail = (await read(Math.max(stats.size - TAIL_BYTES, 0), TAIL_BYTES)).toString();
    this.endsMidLine = tail !== '' && !tail.endsWith('\n');
    this.heads = newestHeads(tail);
  }
}

/** Gives the path with no symbolic link among its folders. */
async function checkedPath(given: string): Promise<string> {
  if (!isAbsolute(given)) throw new Error('file_path must start with /, or be stdout or discard');
  if (!LOG_NAME.test(basename(given))) {
    throw new Error('the name must be like *.log, *.jsonl, *.ndjson, *.txt or *audit*.json');
  }
  const path = join(await resolved(dirname(given)), basename(given));
  if (SYSTEM_FOLDER.test(path) || path.startsWith(OWN_CODE)) {
    throw new Error('that folder holds programs or their settings');
  }
  return path;
}

/** The last folders need not exist yet. */
async function resolved(folder: string): Promise<string> {
  try {
    return await realpath(folder);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT' || basename(folder) === '..') throw error;
    return join(await resolved(dirname(folder)), basename(folder));
  }
}

function newestHeads(tail: string): Head[] {
  const heads = new Map<string, Head>();
  for (const line of tail.split('\n').reverse()) {
    const link = linkOf(Buffer.from(line));
    if (!link || heads.has(link.id)) continue;
    heads.set(link.id, { id: link.id, seq: link.seq, hash: link.hash });
    if (heads.size === MAX_HEADS) break;
  }
  return [...heads.values()];
}
