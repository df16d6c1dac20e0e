/** "make demo": follows one order through a key rotation, against the real `keyturn dev`. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { cp, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { MINUTE } from '../common/duration.js';
import { messageOf } from '../common/errors.js';
import { sleep } from '../common/time.js';

// This file runs from dist/examples/.
const KEYTURN = fileURLToPath(new URL('../cli/main.js', import.meta.url));
const EXAMPLE = fileURLToPath(new URL('../../examples/shop', import.meta.url));
const CARD = '4111-1111-1111-1111';

const print = (text: string): void => void process.stdout.write(`${text}\n`);
const step = (title: string): void => print(`\n== ${title}`);

class Dev {
  readonly lines: string[] = [];
  readonly log: string[] = [];
  private readonly child: ChildProcess;
  private readonly ended: Promise<unknown>;

  constructor(private readonly dir: string) {
    // A KEYTURN_ETCD in the shell must not point the demo at real data.
    const env = Object.entries(process.env).filter(([name]) => !name.startsWith('KEYTURN_'));
    const args = [KEYTURN, 'dev', '-f', 'shop', '--out', 'out', '--listen', '127.0.0.1:0'];
    const child = spawn(process.execPath, args, { cwd: dir, env: Object.fromEntries(env) });
    this.child = child;
    this.ended = once(child, 'close');
    createInterface(child.stdout).on('line', (line) => this.lines.push(line));
    createInterface(child.stderr).on('line', (line) => {
      this.log.push(line);
      print(`   | ${line}`);
    });
  }

  async until<T>(what: string, probe: () => T | undefined | Promise<T | undefined>): Promise<T> {
    const deadline = Date.now() + 2 * MINUTE;
    while (Date.now() < deadline) {
      if ((this.child.exitCode ?? this.child.signalCode) !== null) break;
      const found = await probe();
      if (found !== undefined) return found;
      await sleep(50);
    }
    throw new Error(`gave up waiting for ${what}`);
  }

  /** Waits until the file holds the text, and prints it. */
  async show(file: string, text: string): Promise<string> {
    const content = await this.until(`${text} in ${file}`, async () => {
      const found = await readFile(join(this.dir, file), 'utf8').catch(() => '');
      return found.includes(text) ? found : undefined;
    });
    print(`$ cat ${file}\n${content.trimEnd()}`);
    return content;
  }

  async stop(): Promise<void> {
    this.child.kill('SIGTERM');
    await this.ended;
  }
}

async function post(url: string, body: object): Promise<Record<string, string | undefined>> {
  print(`POST ${url}`);
  const response = await fetch(url, { method: 'POST', body: JSON.stringify(body) });
  if (!response.ok) throw new Error(`it answered ${response.status}: ${await response.text()}`);
  return ((await response.json()) as { data: Record<string, string> }).data;
}

async function demo(dir: string, dev: Dev): Promise<void> {
  await dev.until('the start', () => dev.lines.find((line) => line.startsWith('Ready')));
  const sidecar = /^Sidecar of shop\/checkout: (\S+),/m.exec(dev.lines.join('\n'))?.[1];
  if (sidecar === undefined) throw new Error('the workload has no sidecar');

  step("2. The sidecar has rendered the secret into the pod's file");
  await dev.show('out/shop/checkout/db.env', 'password');

  step(`3. The app encrypts ${CARD} through its sidecar, with no token, and stores the result`);
  const order = 'out/shop/checkout/volumes/data/order.json';
  const plaintext = Buffer.from(CARD).toString('base64');
  const { ciphertext } = await post(`${sidecar}/v1/transit/encrypt/orders`, { plaintext });
  await writeFile(join(dir, order), `${JSON.stringify({ order: 1001, card: ciphertext })}\n`);
  await dev.show(order, 'vault:v1:');

  step('4. Rotate the key: set the annotation keyturn.dev/rotate in shop/rotation.yaml');
  const manifest = join(dir, 'shop/rotation.yaml');
  const edit = async (from: RegExp, to: string): Promise<void> =>
    writeFile(manifest, (await readFile(manifest, 'utf8')).replace(from, to));
  await edit(/# annotations/, 'annotations');
  const { card } = JSON.parse(await dev.show(order, 'vault:v2:')) as { card: string };

  step('5. The sidecar has rewrapped the file, and it still decrypts');
  const answer = await post(`${sidecar}/v1/transit/decrypt/orders`, { ciphertext: card });
  const decrypted = Buffer.from(answer.plaintext ?? '', 'base64').toString();
  print(decrypted);
  if (decrypted !== CARD) throw new Error('that is not what was encrypted');

  step('6. Retire version 1: keep one version, after a second in which nothing has used the other');
  await edit(/keepVersions: 3\n(\s+)quietPeriod: 1h/, 'keepVersions: 1\n$1quietPeriod: 1s');
  await dev.until('the retirement', () => dev.log.find((line) => line.includes('reason=Retired')));
}

const dir = await mkdtemp(join(tmpdir(), 'keyturn-demo-'));
await cp(EXAMPLE, join(dir, 'shop'), { recursive: true });
step('1. Apply a copy of examples/shop with "keyturn dev -f shop --out out"');
const dev = new Dev(dir);
// The child gets the terminal's signal too, and its end lets the folder be removed.
process.on('SIGINT', () => void dev.stop()).on('SIGTERM', () => void dev.stop());
try {
  await demo(dir, dev);
  print('\nDone. "make dev" leaves the same example running.');
} catch (error) {
  process.stderr.write(`\nThe demo failed: ${messageOf(error)}\n`);
  process.exitCode = 1;
} finally {
  await dev.stop();
  await rm(dir, { recursive: true, force: true });
}
