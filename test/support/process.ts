import { execFile, spawn, type SpawnOptions } from 'node:child_process';
import { mkdtempSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

/** The built command. Run it with `process.execPath`. */
export const KEYTURN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export function temporaryFolder(): string {
  return mkdtempSync(join(tmpdir(), 'keyturn-test-'));
}

/** Below the range that the system hands to outgoing connections, so that none takes it first. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = 20_000 + Math.floor(Math.random() * 12_000);
    const server = createServer();
    const free = await new Promise((resolve) => {
      server.once('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (free) return port;
  }
}

export type Child = ReturnType<typeof start>;

const running = new Set<ReturnType<typeof spawn>>();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

export function start(command: string, args: string[], options: SpawnOptions = {}) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options });
  running.add(child);
  let output = '';
  let alive = true;
  child.stdout?.on('data', (chunk) => (output += chunk));
  child.stderr?.on('data', (chunk) => (output += chunk));
  child.on('error', (error) => (output += error.message));
  const exited = new Promise<number | null>((resolve) => {
    child.on('close', (code) => {
      alive = false;
      running.delete(child);
      resolve(code);
    });
  });
  return {
    pid: child.pid!,
    exited,
    /** Standard output and error together. */
    output: () => output,
    signal: (signal: NodeJS.Signals) => child.kill(signal),
    stop(signal: NodeJS.Signals = 'SIGTERM') {
      child.kill(signal);
      return exited;
    },
    /** Waits until `check` gives something, and fails with the output if the program ends first. */
    async until<T>(check: () => T | Promise<T>): Promise<NonNullable<T>> {
      for (const deadline = Date.now() + 90_000; ; await setTimeout(30)) {
        const wasAlive = alive;
        const result = await Promise.resolve()
          .then(check)
          .catch(() => undefined);
        if (result) return result;
        if (!wasAlive || Date.now() > deadline) {
          child.kill('SIGKILL');
          throw new Error(`${command} did not get there:\n${output.slice(-4000)}`);
        }
      }
    },
  };
}

/** Runs a program to its end, whatever its exit code. */
export function run(
  command: string,
  args: string[],
  options: { env?: NodeJS.ProcessEnv; cwd?: string; input?: string } = {},
): Promise<{ code: number; stdout: string; stderr: string }> {
  return new Promise((resolve, reject) => {
    const settings = { ...options, maxBuffer: 2 ** 28 };
    const child = execFile(command, args, settings, (error, stdout, stderr) => {
      if (error && typeof error.code !== 'number') reject(error);
      else resolve({ code: Number(error?.code ?? 0), stdout, stderr });
    });
    child.stdin?.on('error', () => undefined).end(options.input);
  });
}
