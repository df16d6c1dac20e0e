import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run, temporaryFolder } from '../../support/process.js';
import { alternate, medians } from '../report.js';
import { SECONDS, WARM_UP_SECONDS } from '../settings.js';
import { costOf } from './usage.js';

export interface Call {
  readonly method: string;
  readonly path: string;
  readonly body?: object;
  readonly token?: string;
}

export interface Load {
  readonly url: string;
  readonly connections: number;
  /** Sent in turn, round and round. */
  readonly calls: readonly Call[];
  /** Every answer must be a 200 that holds this text, so many times. */
  readonly expected: string;
  readonly times?: number;
  /** The processes that serve it. */
  readonly pids: readonly number[];
}

const SCRIPT = fileURLToPath(new URL('load.lua', import.meta.url));

/** Gives requests a second, and in milliseconds the p99 and the CPU time of one request. */
export async function measure(load: Load, seconds: number) {
  const folder = temporaryFolder();
  const file = join(folder, 'requests');
  const lines = load.calls.map(({ method, path, token = '', body }) =>
    [method, `/v1/${path}`, token, body ? JSON.stringify(body) : ''].join('\t'),
  );
  writeFileSync(file, lines.join('\n'));
  const { result, cpu } = await costOf(load.pids, () =>
    run('wrk', [
      ...['-t1', `-c${load.connections}`, `-d${seconds}s`, '--timeout', '30s', '-s', SCRIPT],
      ...[load.url, '--', file, load.expected, String(load.times ?? 1)],
    ]),
  );
  rmSync(folder, { recursive: true });
  if (result.code !== 0) throw new Error(`wrk failed: ${result.stderr}`);
  const { rate, p99, requests, failed } = JSON.parse(result.stdout.trim().split('\n').at(-1)!);
  if (failed > 0 || requests === 0) {
    throw new Error(`${load.url} gave ${failed} wrong answers to ${requests} requests`);
  }
  return { rate: rate as number, p99: p99 as number, cpu: cpu.reduce((a, b) => a + b) / requests };
}

/** The medians of each load, after all are warm. */
export async function compare(loads: readonly Load[]) {
  for (const load of loads) await measure(load, WARM_UP_SECONDS);
  return (await alternate(loads, (load) => measure(load, SECONDS))).map(medians);
}

export const each = <T>(length: number, make: (n: number) => T) =>
  Array.from({ length }, (_, n) => make(n));

/**
 * Does the work for each number below `total`, up to so many at a time. Callers join one by one,
 * since all their TLS handshakes at once could outlast the client's patience.
 */
export async function inParallel<T>(total: number, work: (n: number) => Promise<T>, width = 64) {
  const results: T[] = [];
  let next = 0;
  const step = async (n = next++) => {
    if (n < total) results[n] = await work(n);
  };
  const keepOn = async () => {
    while (next < total) await step();
  };
  const caller = async (place: number): Promise<unknown> => {
    await step();
    return Promise.all([keepOn(), place < width && caller(place + 1)]);
  };
  await caller(1);
  return results;
}
