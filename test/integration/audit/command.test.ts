import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { linesIn, problemsIn } from '../../support/audit.js';
import { http, initialize } from '../../support/http.js';
import { KEYTURN, run, temporaryFolder } from '../../support/process.js';
import { startServer } from '../../support/server.js';

const folder = temporaryFolder();
const at = (name: string) => join(folder, name);
const [older, newer] = [at('audit.log.1'), at('audit.log')];
const verify = (args: string[], input?: string) =>
  run(process.execPath, [KEYTURN, 'audit', 'verify', ...args], { input });
const textOf = (lines: string[]) => lines.map((line) => `${line}\n`).join('');

/** Four entries, a rotation, two entries, a crash, and two more. */
beforeAll(async () => {
  const flags = ['--data-dir', at('data')];
  let server = await startServer(flags);
  const { rootToken: token, share } = await initialize(server.url);
  const call = (method: string, path: string, body?: object) =>
    http(server.url, { token }).must(method, path, body);
  await call('PUT', 'sys/audit/log', { type: 'file', options: { file_path: newer } });
  await call('PUT', 'cubbyhole/caf%C3%A9', { a: 'b' });
  await call('GET', 'cubbyhole/caf%C3%A9');
  renameSync(newer, older);
  server.signal('SIGHUP');
  await server.until(() => existsSync(newer));
  await call('GET', 'sys/mounts');
  await server.stop('SIGKILL');

  server = await startServer(flags);
  await call('PUT', 'sys/unseal', { key: share });
  await call('GET', 'sys/auth');
  expect(await server.stop()).toBe(0);
  expect(server.output()).toContain(JSON.parse(linesIn(newer).at(-1)!).chain.hash);
});
afterAll(() => rmSync(folder, { recursive: true }));

test('verifies a log across a rotation and a crash, however it was packed', async () => {
  writeFileSync(at('older.gz'), gzipSync(readFileSync(older)));
  const windows = `\ufeff${readFileSync(newer, 'utf8').replaceAll('\n', '\r\n')} \r\n`;
  writeFileSync(at('windows'), windows, 'utf16le');
  const plain = await verify([older, newer]);
  expect(plain).toMatchObject({ code: 0, stdout: expect.stringMatching(/OK: 8 entries\n$/) });
  expect(await verify([at('older.gz'), at('windows')])).toEqual(plain);
});

test('names the place of a line removed before a rotation or a restart', async () => {
  writeFileSync(at('cut'), textOf(linesIn(older).slice(0, -1)));
  const { code, stdout } = await verify([at('cut'), '-'], textOf(linesIn(newer).toSpliced(1, 1)));
  expect(code).toBe(1);
  expect(stdout).toMatch(/^-:1: entry 4 .* removed.*\n-:2: entry 6 .* removed/);
});

test('finds a missing start unless told of it, and a missing end when given its hash', async () => {
  const last = JSON.parse(linesIn(newer).at(-1)!).chain.hash;
  const flags = ['--partial', '--expect', last];
  expect(await verify([newer])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('--partial'),
  });
  expect(await verify([...flags, newer])).toMatchObject({ code: 0 });
  expect(await verify([...flags, '-'], textOf(linesIn(newer).slice(0, -1)))).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('cut short'),
  });
});

test('passes neither an empty log nor one that it cannot read', async () => {
  writeFileSync(at('torn.gz'), gzipSync(readFileSync(older)).subarray(0, -8));
  expect(await verify(['-'], '')).toMatchObject({ code: 1 });
  for (const file of [at('absent'), at('torn.gz')]) {
    const stderr = expect.stringContaining(`cannot read ${file}`);
    expect(await verify([file])).toMatchObject({ code: 1, stderr });
  }
});

test('standard output holds entries alone, and the server outlives a reader that stalls or goes', async () => {
  const flags = ['--listen', '127.0.0.1:0', '--data-dir', at('second')];
  const child = spawn(process.execPath, [KEYTURN, 'server', ...flags]);
  onTestFinished(async () => void (child.kill('SIGKILL') && (await once(child, 'exit'))));
  let [log, output] = ['', ''];
  child.stderr.on('data', (chunk) => (log += chunk));
  child.stdout.on('data', (chunk) => (output += chunk));
  await expect.poll(() => log).toContain('"url"');
  const url = /"url":"([^"]+)"/.exec(log)![1]!;
  const api = http(url, { token: (await initialize(url)).rootToken });
  const options = { file_path: 'stdout', log_raw: 'true', write_timeout: '2s' };
  await api.must('PUT', 'sys/audit/out', { type: 'file', options });
  const status = async () => (await api.call('GET', 'cubbyhole/a')).status;
  expect(await status()).toBe(404);
  await expect.poll(() => output.split('\n')).toHaveLength(3);
  expect(problemsIn(output.split('\n').slice(0, -1))).toEqual([]);

  child.stdout.pause();
  expect((await api.call('PUT', 'cubbyhole/a', { a: 'x'.repeat(1_000_000) })).status).toBe(500);
  child.stdout.resume();
  await expect.poll(status).toBe(404);
  child.stdout.destroy();
  await expect.poll(status).toBe(500);
  expect((await api.call('GET', 'sys/health')).status).toBe(200);
});
