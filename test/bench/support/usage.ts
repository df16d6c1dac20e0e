/** What Linux says that a process uses. */
import { readFileSync } from 'node:fs';

const TICK_MILLISECONDS = 10;

/** In bytes. `own` leaves out the program's file, which all its processes on a node share. */
export function memoryOf(pid: number) {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  const bytes = (name: string) => Number(new RegExp(`${name}:\\s*(\\d+)`).exec(status)![1]) * 1024;
  return { resident: bytes('VmRSS'), peak: bytes('VmHWM'), own: bytes('RssAnon') };
}

/** Milliseconds so far, of all its threads. */
export function cpuTimeOf(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ');
  return (Number(fields[11]) + Number(fields[12])) * TICK_MILLISECONDS;
}

/** Milliseconds that `work` took: by the clock, and of each process's CPU. */
export async function costOf<T>(pids: readonly number[], work: () => Promise<T>) {
  const before = pids.map(cpuTimeOf);
  const started = performance.now();
  const result = await work();
  const time = performance.now() - started;
  return { result, time, cpu: pids.map((pid, at) => cpuTimeOf(pid) - before[at]!) };
}
