/** Finds the app among the processes that the pod's containers share. */
import { readdir, readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import type { SignalHook } from '../../common/annotations/files.js';
import { codeOf } from '../../common/errors.js';

/** Workers that a process of the same name has started are left to it. */
export async function sendSignal({ signal, process: name }: SignalHook): Promise<void> {
  const parents = new Map<number, number>();
  for (const pid of (await readdir('/proc')).map(Number)) {
    if (!Number.isInteger(pid) || pid === process.pid) continue;
    // A process may end while it is being looked at.
    const parent = await parentIfNamed(pid, name).catch(() => undefined);
    if (parent !== undefined) parents.set(pid, parent);
  }
  if (parents.size === 0) throw new Error(`no process is named ${name}`);
  for (const [pid, parent] of parents) {
    try {
      if (!parents.has(parent)) process.kill(pid, signal);
    } catch (error) {
      if (codeOf(error) !== 'EPERM') continue;
      throw new Error(`${name} runs as another user; give both one runAsUser`, { cause: error });
    }
  }
}

async function parentIfNamed(pid: number, name: string): Promise<number | undefined> {
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8');
  const [, shortName, parent] = /\((.*)\) [^Z] (\d+)/s.exec(stat) ?? [];
  // The kernel cuts its name for a process at 15 characters.
  const [program = ''] = (await readFile(`/proc/${pid}/cmdline`, 'utf8')).split('\0');
  return parent && [shortName, basename(program)].includes(name) ? Number(parent) : undefined;
}
