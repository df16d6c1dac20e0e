/** Follows a page as a reader would: one terminal, in a clone, block after block. */
import { execSync, spawn } from 'node:child_process';
import * as fs from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { dirname, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { freePort, KEYTURN, temporaryFolder } from '../support/process.js';
import { tool } from '../support/tools.js';
import { matchesShown, read, type Step, stepsOf } from './pages.js';

/** Only stops a hang. */
const PATIENCE = 240_000;
const MAKE = execSync('command -v make', { encoding: 'utf8' }).trim();

export interface Desk {
  /** Holds `clone`, `home` and `bin`. */
  folder: string;
  env: Record<string, string | undefined>;
  /** The local ports that the pages name. Each terminal gets free ones in their place. */
  ports: number[];
}

/** A reader's machine. `programs` are shell scripts, by the name of the command. */
export function makeDesk(ports: number[], programs: Record<string, string> = {}): Desk {
  const folder = fs.realpathSync(temporaryFolder());
  const [clone, home, bin] = ['clone', 'home', 'bin'].map((name) => join(folder, name));
  for (const each of [clone, home, bin]) fs.mkdirSync(each);
  for (const name of ['Makefile', 'dist', 'node_modules', 'package.json']) {
    fs.symlinkSync(resolve(name), join(clone, name));
  }
  for (const name of ['charts', 'examples']) {
    fs.cpSync(name, join(clone, name), { recursive: true, dereference: true });
  }
  const scripts = {
    keyturn: `exec "${KEYTURN}" "$@"`,
    bao: `exec "${tool('bao')}" "$@"`,
    // A new build would replace files that other tests are using.
    make: `exec "${MAKE}" --old-file=build "$@"`,
    ...programs,
  };
  for (const [name, script] of Object.entries(scripts)) {
    fs.writeFileSync(join(bin, name), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  return { folder, ports, env: { HOME: home, PATH: `${bin}:${process.env.PATH}` } };
}

/** A client that a page has given no address must not try its default one. */
async function nobodysAddress(): Promise<string> {
  const server = createServer((_request, response) => {
    response.writeHead(400).end('{"errors": ["the page has not set VAULT_ADDR"]}');
  });
  await new Promise<void>((listening) => server.listen(0, '127.0.0.1', listening));
  onTestFinished(() => void server.close());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** The first command that fails ends the block, and the shell lives on for the next. */
const PRELUDE = `set -o pipefail
run_block() {
  local failed=0
  trap 'failed=$?; return' ERR
  source "$1.sh" </dev/null >"$1.out" 2>&1
  trap - ERR
  return $failed
}
`;

/** A shell that ends with the test, together with all that it started. */
export async function openTerminal(desk: Desk, variables: Record<string, string> = {}) {
  const ports = new Map<string, number>();
  for (const port of desk.ports) ports.set(String(port), await freePort());
  const local = (text: string) => text.replace(/\b\d{4}\b/g, (n) => String(ports.get(n) ?? n));
  const env = {
    ...desk.env,
    VAULT_ADDR: await nobodysAddress(),
    KEYTURN_LISTEN: `127.0.0.1:${ports.get('8200') ?? 0}`,
    ...variables,
  };
  const cwd = join(desk.folder, 'clone');
  const shell = spawn('bash', [], { cwd, env, detached: true, stdio: ['pipe', 'pipe', 'inherit'] });
  const exited = new Promise((done) => shell.once('exit', done));
  onTestFinished(async () => {
    process.kill(-shell.pid!, 'SIGKILL');
    await exited;
  });
  shell.stdin.write(PRELUDE);
  const statuses = createInterface(shell.stdout)[Symbol.asyncIterator]();

  async function execute(script: string) {
    const block = join(fs.mkdtempSync(join(desk.folder, 'block-')), 'block');
    fs.writeFileSync(`${block}.sh`, `${local(script)}\n`);
    shell.stdin.write(`run_block '${block}'; echo $?\n`);
    const hang = setTimeout(PATIENCE, { value: 'none, because it hangs' }, { ref: false });
    const { value: status } = await Promise.race([statuses.next(), hang]);
    return { status, output: read(`${block}.out`) };
  }

  async function take({ script, shown, mark }: Step, page: string): Promise<void> {
    for (const deadline = Date.now() + PATIENCE; ; await setTimeout(500)) {
      const { status, output } = await execute(script);
      const ended = mark === 'fails' ? /^[1-9]/.test(status) : status === '0';
      if (ended && (shown === undefined || matchesShown(output, local(shown)))) return;
      if (mark === 'repeat' && Date.now() < deadline) continue;
      const expected = shown === undefined ? '' : `\n--- The page shows:\n${shown}`;
      throw new Error(
        `${page}:\n${script}\n--- Exit status: ${status}. Output:\n${output}${expected}${logsIn(cwd)}`,
      );
    }
  }

  /** First follows the page that a `follows` comment names. Gives the steps that it took. */
  async function follow(
    page: string,
    wanted: (step: Step) => boolean = () => true,
  ): Promise<Step[]> {
    const markdown = read(page);
    const earlier = /<!-- follows: (\S+) -->/.exec(markdown)?.[1];
    if (earlier) await follow(join(dirname(page), earlier));
    const steps = stepsOf(markdown).filter((step) => step.mark !== 'skip' && wanted(step));
    if (steps.length === 0) throw new Error(`${page} has no such commands`);
    for (const step of steps) await take(step, page);
    return steps;
  }

  return { follow, take };
}

/** The pages send the output of their servers to these files. */
function logsIn(clone: string): string {
  const folders = fs
    .readdirSync(clone, { withFileTypes: true })
    .filter((entry) => entry.isDirectory());
  return folders
    .flatMap(({ name }) => ['dev.log', 'server.log'].map((log) => join(clone, name, log)))
    .filter((log) => fs.existsSync(log))
    .map((log) => `\n--- ${log}:\n${read(log).slice(-3000)}`)
    .join('');
}
