import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { run, temporaryFolder } from '../support/process.js';

export interface Load {
  readonly connections: number;
  readonly requests: readonly [method: string, path: string, body?: object][];
  /** Every answer must be a 200 that holds this text. */
  readonly expected: string;
  /** Runs with a file audit device. */
  readonly audited?: boolean;
}

export interface Figures {
  /** Requests a second. */
  readonly rate: number;
  /** Milliseconds. */
  readonly p99: number;
}

const SCRIPT = fileURLToPath(new URL('load.lua', import.meta.url));

export async function measure(
  { url, token }: { url: string; token: string },
  load: Load,
  seconds: number,
): Promise<Figures> {
  const folder = temporaryFolder();
  const file = join(folder, 'requests');
  const lines = load.requests.map(
    ([method, path, body]) => `${method}\t/v1/${path}\t${body ? JSON.stringify(body) : ''}\n`,
  );
  writeFileSync(file, lines.join(''));
  const { code, stdout, stderr } = await run('wrk', [
    ...['-t1', `-c${load.connections}`, `-d${seconds}s`, '--timeout', '30s', '-s', SCRIPT],
    ...['-H', `X-Vault-Token: ${token}`, '-H', 'Content-Type: application/json'],
    ...[url, '--', file, load.expected],
  ]);
  rmSync(folder, { recursive: true });
  if (code !== 0) throw new Error(`wrk failed: ${stderr}`);
  const { failed, ...figures } = JSON.parse(stdout.trim().split('\n').at(-1)!);
  if (failed > 0 || figures.rate === 0) throw new Error(`${url} gave ${failed} wrong answers`);
  return figures;
}
