import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { sidecarCommand } from '../../../cli/commands/sidecar.js';
import { NOTHING } from '../../../common/rotation/protocol.js';
import { rewrapAccess } from '../../../operator/webhook/rewrap-volumes.js';
import { replaceFile } from '../../../sidecar/rewrap/files/replace.js';
import { takeSnapshot } from '../../../sidecar/rewrap/files/snapshot.js';
import { visitFiles } from '../../../sidecar/rewrap/files/visit.js';
import { Rewrapper } from '../../../sidecar/rewrap/rewrapper.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { temporaryFolder } from '../../support/process.js';
import { versionOf } from './support.js';

const { signal } = new AbortController();
let engine: TestEngine;
let dir: string;
/** Of version 1; the keys are at version 2. */
let old: string[];
let retired: string[];

async function batch(path: string, batch_input: object[]) {
  const { data } = await engine.client.write<any>(`transit/${path}`, { batch_input });
  return data.batch_results as { ciphertext: string; plaintext: string }[];
}
const decrypt = (all: string[]) =>
  batch(
    'decrypt/ours',
    all.map((ciphertext) => ({ ciphertext })),
  );

async function makeKey(name: string) {
  await engine.client.write(`transit/keys/${name}`);
  const inputs = Array.from({ length: 300 }, () => ({
    plaintext: randomBytes(30).toString('base64'),
  }));
  const results = await batch(`encrypt/${name}`, inputs);
  await engine.client.write(`transit/keys/${name}/rotate`);
  return results.map(({ ciphertext }) => ciphertext);
}

beforeAll(async () => {
  engine = await startEngine();
  await engine.client.write('sys/mounts/transit', { type: 'transit' });
  [old, retired] = [await makeKey('ours'), await makeKey('retired')];
  await engine.client.write('transit/keys/retired/config', { min_decryption_version: 2 });
});
afterAll(() => engine.close());
beforeEach(() => {
  dir = fs.realpathSync(temporaryFolder());
  onTestFinished(() => fs.rmSync(dir, { recursive: true }));
});

function write(name: string, text = old[0]!) {
  const path = join(dir, name);
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, text);
  fs.utimesSync(path, 1, 1);
  return path;
}
const read = (name: string) => fs.readFileSync(join(dir, name), 'utf8');

async function pass(patterns: string[], options: any = {}) {
  const { key = 'ours', ignoreUnreadable = false, afterEachFile, ...rest } = options;
  const { mounts = [{ mountPath: '/data', dir }], ...settings } = rest;
  const target = { name: 'files', ignoreUnreadable };
  const rewrapper = new Rewrapper(engine.client, { key, otherKeys: [], version: 2, target });
  const spec = { paths: patterns, writeMode: 'InPlace', ...settings };
  let tally = NOTHING;
  for await ({ tally } of visitFiles({ spec, mounts, rewrapper, signal } as any)) {
    afterEachFile?.(tally.scanned);
  }
  return tally;
}

test.each(['/data/spol/**/*.json', '/data/spol'])('%s fails until it exists', async (pattern) => {
  write('spool/a.json');
  await expect(pass([pattern, '/data/spool'])).rejects.toThrow(/spol does not exist.*create it/);
  expect(versionOf(read('spool/a.json'))).toBe(2);
  fs.mkdirSync(join(dir, 'spol'));
  expect(await pass([pattern])).toEqual(NOTHING);
});

test.each(['/data/sp*', '/data/*'])('%s takes in all below a folder', async (pattern) => {
  write('spool/deep/a.json');
  expect(await pass([pattern])).toMatchObject({ scanned: 1, rewrapped: 1 });
});

test('a name that is not UTF-8 fails, and says what to do', async () => {
  const path = Buffer.concat([Buffer.from(`${dir}/caf`), Buffer.of(0xe9)]);
  fs.writeFileSync(path, old[0]!);
  const { failures } = await pass(['/data']);
  expect(failures).toEqual([expect.stringMatching(/caf.*not valid UTF-8; rename it/)]);
  fs.renameSync(path, join(dir, 'café'));
  expect(await pass(['/data'])).toMatchObject({ rewrapped: 1, failed: 0 });
});

test('a file that moves to a folder already listed is found', async () => {
  write('cur/a', 'nothing');
  const path = write('new/m');
  const afterEachFile = (count: number) => count === 1 && fs.renameSync(path, join(dir, 'cur/m'));
  await pass(['/data'], { afterEachFile });
  expect(versionOf(read('cur/m'))).toBe(2);
});

test('files that keep arriving fail the pass only if they hold old ciphertexts', async () => {
  write('first');
  const calm = await pass(['/data'], { afterEachFile: (n: number) => write(`a${n}`, 'nothing') });
  expect(calm).toMatchObject({ rewrapped: 1, failed: 0 });
  const afterEachFile = (count: number) => write(`b${count}`);
  await expect(pass(['/data'], { afterEachFile })).rejects.toThrow('after 10 listings');
});

test('a path that reaches a volume which the sidecar lacks fails', async () => {
  const volumeMounts = [
    { name: 'data', mountPath: '/data/' },
    { name: 'archive', mountPath: '/data/archive' },
    { name: 'database', mountPath: '/database' },
  ];
  const flag = sidecarCommand.options.find(({ long }) => long === '--rewrap-mounts')!;
  const mountsOf = (...volumes: string[]) => {
    const { folders } = rewrapAccess(volumes, [{ name: 'app', volumeMounts }]);
    return flag.parseArg!<object[]>(JSON.stringify(folders), []).map((each) => ({ ...each, dir }));
  };
  const mounts = mountsOf('data');
  fs.mkdirSync(join(dir, 'archive'));
  write('a.json');
  expect(await pass(['/data/*.json'], { mounts })).toMatchObject({ rewrapped: 1 });
  for (const path of ['/data', '/data/**/*.json', '/data/*', '/data/archive/2030/*']) {
    await expect(pass([path], { mounts })).rejects.toThrow('reaches /data/archive, where another');
  }
  expect(await pass(['/data/**'], { mounts: mountsOf('data', 'archive') })).toMatchObject({
    failed: 0,
  });
  fs.symlinkSync('archive/b.json', join(dir, 'b.json'));
  const { failures } = await pass(['/data/*.json'], { mounts });
  expect(failures).toEqual(['/data/b.json: a link leads outside the volume']);
});

test("ignoreUnreadable skips another key's ciphertext, and no escaped or retired one", async () => {
  // Cut here, what comes before the slash is well formed, and fails only authentication.
  const slashed = old.find((text) => text.indexOf('/') > 28 && text.indexOf('/') % 4 === 1)!;
  write('json', slashed.replaceAll('/', '\\/'));
  write('url', slashed.replaceAll('/', '%2F'));
  write('foreign', retired[0]);
  const options = { ignoreUnreadable: true };
  expect(await pass(['/data'], options)).toMatchObject({ skipped: 1, rewrapped: 2, failed: 0 });
  const { failures } = await pass(['/data/foreign'], { ...options, key: 'retired' });
  expect(failures).toEqual([expect.stringContaining('too old')]);
});

test('nothing is written without a writeMode', async () => {
  write('a');
  await expect(pass(['/data'], { writeMode: undefined })).rejects.toThrow('writeMode is not set');
  expect([read('a'), fs.readdirSync(dir)]).toEqual([old[0], ['a']]);
});

test('a pass names each path, and each alternative, in which a ciphertext opened', async () => {
  write('in/a.json');
  write('in/b.csv', retired[0]);
  write('in/c.txt', 'nothing');
  const paths = ['/data/in', '/data/*/*.{json,csv,jsno}', '/data/@(in|out)/a.*', '/data/*/*.txt'];
  const { foundIn } = await pass(paths);
  expect(foundIn).toEqual(['/data/in', '/data/*/*.json', '/data/in/a.*']);
});

test('a half-written ciphertext ends a log without harm, and fails only if it is old', async () => {
  const [{ ciphertext: current }] = (await batch('rewrap/ours', [{ ciphertext: old[1] }])) as any;
  // So long a start is well formed, and fails only authentication.
  write('new', `${old[0]}\n${current.slice(0, 49)}`);
  write('old', `${old[0]}\n${old[1]!.slice(0, 49)}`);
  const { failures, ...counts } = await pass(['/data'], { ignoreUnreadable: true });
  expect(counts).toMatchObject({ rewrapped: 2, skipped: 0 });
  expect(failures).toEqual([expect.stringContaining('/data/old: version 1: ')]);
  fs.appendFileSync(join(dir, 'new'), current.slice(49));
  fs.appendFileSync(join(dir, 'old'), old[1]!.slice(49));
  expect(await pass(['/data'])).toMatchObject({ found: 4, rewrapped: 1, failed: 0 });
  for (const name of ['new', 'old']) {
    expect(await decrypt(read(name).split('\n'))).toEqual(await decrypt(old.slice(0, 2)));
  }
});

test('InPlace keeps the inode', async () => {
  const path = write('a.json', JSON.stringify(old));
  const { ino } = fs.statSync(path);
  expect(await pass(['/data'])).toMatchObject({ rewrapped: 300, failed: 0 });
  expect(await decrypt(JSON.parse(read('a.json')))).toEqual(await decrypt(old));
  expect(fs.statSync(path).ino).toBe(ino);
});

test('with Replace, a read in parts is never torn', async () => {
  const text = JSON.stringify(old);
  const path = write('a.json', text);
  fs.chmodSync(path, 0o640);
  const { mode, uid, gid } = fs.statSync(path);
  const reader = fs.openSync(path, 'r');
  onTestFinished(() => fs.closeSync(reader));
  const head = Buffer.alloc(8192);
  fs.readSync(reader, head);
  expect(await pass(['/data'], { writeMode: 'Replace' })).toMatchObject({
    rewrapped: 300,
    failed: 0,
  });
  expect(head.toString() + fs.readFileSync(reader, 'utf8')).toBe(text);

  const stored = JSON.parse(read('a.json'));
  expect(stored.map(versionOf)).toEqual(old.map(() => 2));
  expect(await decrypt(stored)).toEqual(await decrypt(old));
  expect(fs.statSync(path)).toMatchObject({ mode, uid, gid });
  expect(fs.readdirSync(dir)).toEqual(['a.json']);
});

test('Replace refuses a file with hard links', async () => {
  fs.linkSync(write('a'), join(dir, 'b'));
  const { failures } = await pass(['/data/a'], { writeMode: 'Replace' });
  expect([failures, read('a')]).toEqual([[expect.stringContaining('hard links')], old[0]]);
});

test.each([
  ['an append', (path: string) => fs.appendFileSync(path, '!'), 'old!'],
  ['an overwrite', (path: string) => fs.writeFileSync(path, 'app'), 'app'],
  ['a rename', (path: string) => fs.renameSync(write('b', 'old'), path), 'old'],
])('Replace yields to %s since the file was read', async (_, change, expected) => {
  const path = write('a', 'old');
  const snapshot = (await takeSnapshot(dir, path, signal))!;
  change(path);
  const edit = { root: dir, path, text: 'new' };
  expect(await replaceFile(edit, snapshot, signal)).toBe(false);
  expect([read('a'), fs.readdirSync(dir)]).toEqual([expected, ['a']]);
});
