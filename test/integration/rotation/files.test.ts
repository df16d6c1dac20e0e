import * as fs from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { afterEach, beforeEach, expect, onTestFinished, test } from 'vitest';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../../support/operator.js';
import { start } from '../../support/process.js';
import { fileTarget, manage, NOW, versionOf } from './support.js';

const CIPHERTEXT = /vault:v\d+:[\w+/=]+/g;
const keys = ['orders', 'other', 'ungranted'].map((name) => resource('TransitKey', name, {}));

let operator: TestOperator;
let data: string;
beforeEach(async () => {
  operator = await startTestOperator(storeFor(['orders', 'other']), ...keys, podFor('a'));
  data = operator.data('a');
});
afterEach(() => operator.close());

function write(name: string, content: string | Buffer, folder = data) {
  const path = join(folder, name);
  fs.mkdirSync(join(path, '..'), { recursive: true });
  fs.writeFileSync(path, content);
  return path;
}
const read = (path: string) => fs.readFileSync(path, 'latin1');
const ciphertextsIn = (path: string) => [...(read(path).match(CIPHERTEXT) ?? [])];
const encrypt = async (text: string, key = 'orders') => (await operator.encrypt(key, [text]))[0]!;
const growing = (...paths: string[]) =>
  fileTarget([], { files: { paths, writeMode: 'InPlace', allowGrowth: true } });
async function rotateBy(count: number) {
  for (let turn = 0; turn < count; turn++) await operator.store.write('transit/keys/orders/rotate');
}

test.each([
  ['keeps its length', 1],
  ['gains a digit', 9],
])('every other byte, the mode and the inode stay when the version %s', async (_, rotations) => {
  const [one, two] = await operator.encrypt('orders', ['one', 'two']);
  const text = `\xef\xbb\xbf{"a": "${one}",\r\n\t"\xff\xfe": ['${two}'], "b": "vault:x"}\r\n${one}`;
  const path = write('deep/.er/a b\n.json', Buffer.from(text, 'latin1'));
  const unmatched = write('deep/note.txt', one!);
  fs.chmodSync(path, 0o640);
  const { ino, mode, uid, gid } = fs.statSync(path);
  await rotateBy(rotations - 1);
  const policy = await manage(operator, 'orders', { rewrap: [growing('/data/**/*.json')] });
  await policy.rotate();
  await operator.sidecar('a');
  await policy.reaches({ phase: 'Idle', latestVersion: rotations + 1, progress: '1/1' });

  expect(policy.status().targets).toMatchObject([
    { scanned: 1, found: 3, rewrapped: 3, failed: 0 },
  ]);
  expect(ciphertextsIn(path).map(versionOf)).toEqual(Array(3).fill(rotations + 1));
  expect(await operator.decrypt('orders', ciphertextsIn(path))).toEqual(['one', 'two', 'one']);
  expect(read(path).replace(CIPHERTEXT, '')).toBe(text.replace(CIPHERTEXT, ''));
  expect(fs.statSync(path)).toMatchObject({ ino, mode, uid, gid });
  expect(read(unmatched)).toBe(one);
  expect(fs.readdirSync(data)).toEqual(['deep']);
});

test('each pod rewraps its own files, and a silent one blocks retirement', async () => {
  operator.apply(podFor('b'));
  const paths = [
    write('x', await encrypt('a')),
    write('x', await encrypt('b'), operator.data('b')),
  ];
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: NOW });
  await policy.rotate();
  await expect.poll(() => policy.blocked('NoReport')).toContain('sidecar of b.');
  await operator.sidecar('b');
  await policy.retired(2);
  expect(await operator.decrypt('orders', paths.map(read))).toEqual(['a', 'b']);
});

test("another key's ciphertext is left alone, and blocks until it is known for that", async () => {
  const foreign = [await encrypt('x', 'other'), await encrypt('y', 'ungranted')];
  const path = write('mixed', [await encrypt('ours'), ...foreign].join('\n'));
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: NOW });
  await policy.rotate();
  expect(await policy.blocked('FilesFailed')).toMatch(/\/data\/mixed: version 1: .*authentication/);
  expect(policy.status().targets).toMatchObject([{ skipped: 1, failed: 1 }]);

  policy.edit({ rewrap: [fileTarget(undefined, { ignoreUnreadable: true })] });
  await policy.retired(2);
  const [ours, ...rest] = ciphertextsIn(path);
  expect([await operator.decrypt('orders', [ours!]), rest]).toEqual([['ours'], foreign]);
});

test('links are followed inside the volume, and never out of it', async () => {
  const secret = await encrypt('x');
  const outside = write('outside/a.json', secret, operator.dir);
  const inside = [write('real/one', secret), write('real/two', secret)];
  inside.push(write('real/sub/three', secret));
  fs.symlinkSync('/data/real', join(data, 'current'));
  fs.symlinkSync('real/one', join(data, 'relative.json'));
  fs.symlinkSync('/data/real/two', join(data, 'absolute.json'));
  fs.symlinkSync('.', join(data, 'loop'));
  fs.symlinkSync('missing', join(data, 'dangling.json'));
  fs.symlinkSync(join(operator.dir, 'outside'), join(data, 'folder'));
  fs.symlinkSync('../../../outside/a.json', join(data, 'out.json'));
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', {
    rewrap: [fileTarget(['/data/**/*.json', '/data/current/sub/*'])],
    retire: NOW,
  });
  await policy.rotate();
  expect(await policy.blocked('FilesFailed')).toContain('/data/out.json: a link leads outside');
  fs.rmSync(join(data, 'out.json'));
  await policy.retired(2);
  expect(inside.map(read).map(versionOf)).toEqual([2, 2, 2]);
  expect(read(outside)).toBe(secret);
});

test('what cannot be rewrapped safely is named, is untouched, and stops nothing else', async () => {
  const secret = await encrypt('x');
  const bad = {
    binary: Buffer.from(`\0${secret}`),
    damaged: Buffer.from(`${secret.slice(0, 20)}\\u002B${secret.slice(22)}`),
    huge: Buffer.alloc(16 * 2 ** 20 + 1, ' '),
    packed: gzipSync(secret),
  };
  for (const [name, bytes] of Object.entries(bad)) write(name, bytes);
  const good = write('zebra', secret);
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget(['/data'])], retire: NOW });
  await policy.rotate();
  await operator.sidecar('a');
  await policy.blocked('FilesFailed');
  await policy.reaches({ targets: [{ scanned: 5 }] });
  expect(policy.status().targets[0].failures).toEqual([
    expect.stringContaining('/data/binary: version 1: it is in binary data'),
    expect.stringContaining('/data/damaged: version 1: '),
    '/data/huge: larger than 16 MiB',
    expect.stringMatching(/^.data.packed: an old ciphertext in gzip: .* writeMode: Replace/),
  ]);
  for (const [name, bytes] of Object.entries(bad)) {
    expect(fs.readFileSync(join(data, name)).equals(bytes)).toBe(true);
  }
  expect(versionOf(read(good))).toBe(2);
});

test('a path in no rewrap volume, and a missing grant, each block with the remedy', async () => {
  write('x', await encrypt('x', 'ungranted'));
  await operator.sidecar('a');
  const policy = await manage(operator, 'ungranted', {
    rewrap: [fileTarget(['/database/*'])],
    retire: NOW,
  });
  await policy.rotate();
  expect(await policy.blocked('TargetFailed')).toContain('keyturn.dev/rewrap-volumes');
  policy.edit({ rewrap: [fileTarget()] });
  await expect.poll(() => policy.blocked('TargetFailed')).toContain('transit.rewrap');
  operator.apply(storeFor(['ungranted']));
  await policy.retired(2);
});

test('an app that appends and renames all the while loses nothing', async () => {
  const secrets = await operator.encrypt(
    'orders',
    Array.from({ length: 5000 }, (_, at) => `s${at}`),
  );
  const log = write('log', `${secrets.join('\n')}\n`);
  const state = write('state', `0 ${secrets[0]}`);
  // It holds the log open, and fails if it ever reads back something other than its last write.
  const app = start(process.execPath, [
    '-e',
    `const fs = require('fs'), [log, state] = process.argv.slice(1), fd = fs.openSync(log, 'a');
     let count = 0;
     process.on('SIGTERM', () => { console.log(count); process.exit(0); });
     setInterval(() => {
       const [seen, secret] = fs.readFileSync(state, 'utf8').split(' ');
       if (+seen !== count) process.exit(1);
       fs.writeSync(fd, 'line ' + count++ + '\\n');
       fs.writeFileSync(state + '.new', count + ' ' + secret);
       fs.renameSync(state + '.new', state);
     }, 0);`,
    ...[log, state],
  ]);
  await rotateBy(7);
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', {
    rewrap: [growing('/data/{log,state}')],
  });
  for (const version of [9, 10, 11]) {
    await policy.rotate();
    await expect.poll(() => versionOf(ciphertextsIn(log).at(-1))).toBe(version);
  }
  expect(await app.stop()).toBe(0);
  // The state file was never still until now. An edit repeats the failed pass at once.
  policy.edit({ rewrap: [growing('/data/state')] });
  await expect.poll(() => versionOf(read(state))).toBe(11);

  const lines = read(log).split('\n');
  expect(await operator.decrypt('orders', lines.slice(0, 5000))).toEqual(
    secrets.map((_, at) => `s${at}`),
  );
  const appended = Array.from({ length: Number(app.output()) }, (_, at) => `line ${at}`);
  expect(lines.slice(5000)).toEqual([...appended, '']);
  expect(await operator.decrypt('orders', ciphertextsIn(state))).toEqual(['s0']);
});

test('a file that the app keeps overwriting is left to it, and done once it is still', async () => {
  const secret = await encrypt('x');
  const path = write('state', secret);
  let count = 0;
  // The sidecar runs in this process, so none of its waits can pass without a write.
  const app = setInterval(() => fs.writeFileSync(path, `${++count} ${secret}`), 5);
  onTestFinished(() => clearInterval(app));
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: NOW });
  await policy.rotate();
  await operator.sidecar('a');
  expect(await policy.blocked('FilesFailed')).toContain('/data/state: the app keeps overwriting');
  clearInterval(app);
  await policy.retired(2);
  expect(read(path).replace(CIPHERTEXT, '')).toBe(`${count} `);
  expect(await operator.decrypt('orders', ciphertextsIn(path))).toEqual(['x']);
});

test('two pods that share a volume take turns', async () => {
  operator.apply(podFor('b'));
  const names = Array.from({ length: 40 }, (_, at) => `f${at}`);
  const secrets = await operator.encrypt('orders', names);
  const paths = names.map((name, at) => write(name, `${secrets[at]}\n`));
  await rotateBy(9);
  await Promise.all(
    ['a', 'b'].map((pod) => operator.sidecar(pod, { dir: join(operator.dir, 'a') })),
  );
  const policy = await manage(operator, 'orders', { rewrap: [growing('/data/**')], retire: NOW });
  await policy.retired(10);
  for (const path of paths) expect(read(path)).toMatch(/^vault:v10:[\w+/=]+\n$/);
  expect(await operator.decrypt('orders', paths.flatMap(ciphertextsIn))).toEqual(names);
});
