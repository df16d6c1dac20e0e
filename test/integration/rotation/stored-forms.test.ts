import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, onTestFinished, test } from 'vitest';
import { startDatabase } from '../../support/databases.js';
import { formNamed } from '../../support/forms.js';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../../support/operator.js';
import { fileTarget, manage, NOW, sqlTarget, versionOf } from './support.js';

const NAMES = ['plain', 'percent', 'base64', 'MIME', 'hex', 'UTF-16LE', 'gzip', 'base64 in gzip'];

let operator: TestOperator;
beforeEach(async () => {
  operator = await startTestOperator(
    storeFor(['orders']),
    resource('TransitKey', 'orders', {}),
    podFor('a'),
  );
});
afterEach(() => operator.close());

const pathOf = (name: string) => join(operator.data('a'), name);
const read = (name: string) => fs.readFileSync(pathOf(name), 'latin1');
const target = (files: object, fields = {}) =>
  fileTarget([], { files: { paths: ['/data/**'], ...files }, ...fields });

/** Each file is named for its form, and holds that name as its plaintext. */
async function storeFiles(names: string[]) {
  const ciphertexts = await operator.encrypt('orders', names);
  for (const [at, name] of names.entries()) {
    fs.writeFileSync(pathOf(name), formNamed(name).store(ciphertexts[at]!), 'latin1');
  }
  return () =>
    operator.decrypt(
      'orders',
      names.map((name) => formNamed(name).load(read(name))),
    );
}

async function rotate(...rewrap: object[]) {
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', { rewrap, retire: NOW });
  await policy.rotate();
  return policy;
}

test('encoded files beside a plain one are rewrapped before their version is retired', async () => {
  const decrypt = await storeFiles(NAMES);
  const policy = await rotate(target({ writeMode: 'InPlace' }));
  await expect.poll(() => policy.blocked('FilesFailed')).toMatch(/in gzip: .*writeMode: Replace/);
  policy.edit({ rewrap: [target({ writeMode: 'Replace' })] });
  await policy.retired(2);
  expect(await decrypt()).toEqual(NAMES);
});

test('encoded cells beside a plain one are rewrapped, or block', async () => {
  const database = await startDatabase('postgres');
  onTestFinished(database.stop);
  await operator.store.write('secret/data/db/postgres', { data: { url: database.url } });
  await database.query('CREATE TABLE cards (id int PRIMARY KEY, secret bytea)');
  const names = ['a JWT', ...NAMES];
  const ciphertexts = await operator.encrypt('orders', names);
  await database.insert(
    'cards',
    names.map((name, id) => [id, Buffer.from(formNamed(name).store(ciphertexts[id]!), 'latin1')]),
  );
  const policy = await rotate(sqlTarget('postgres', 'cards'));
  expect(await policy.blocked('RowsFailed')).toMatch(/id=0: .* in base64: a signature follows it/);
  await database.query('DELETE FROM cards WHERE id = 0');
  await policy.retired(2);
  const rows = await database.query('SELECT * FROM cards ORDER BY id');
  const loaded = rows.map(({ id, secret }) =>
    formNamed(names[id]!).load(secret.toString('latin1')),
  );
  expect(await operator.decrypt('orders', loaded)).toEqual(NAMES);
});

test('an archive blocks until its risk is accepted', async () => {
  const decrypt = await storeFiles(['plain', 'zip']);
  const policy = await rotate(target({ writeMode: 'Replace' }));
  expect(await policy.blocked('FilesFailed')).toMatch(/zip: a zip archive.*ignoreUnreadable: true/);
  expect(await decrypt()).toEqual(['plain', 'zip']);
  policy.edit({ rewrap: [target({ writeMode: 'Replace' }, { ignoreUnreadable: true })] });
  await policy.retired(2);
});

test.each([
  [['/data/plain', '/data/*.jsno'], '/data/*.jsno'],
  [['/data/{plain,hxe}'], '/data/hxe'],
])('a typo in %j blocks, though a neighbour holds ciphertexts', async (paths, typo) => {
  const decrypt = await storeFiles(['plain', 'hex']);
  const policy = await rotate(target({ paths, writeMode: 'Replace' }));
  expect(await policy.blocked('NothingFound')).toContain(`path ${typo},`);
  expect(await decrypt()).toEqual(['plain', 'hex']);
});

test('a writer without O_APPEND loses nothing when the version goes from 9 to 10', async () => {
  for (let turn = 0; turn < 8; turn++) await operator.store.write('transit/keys/orders/rotate');
  const writer = fs.openSync(pathOf('log'), 'w');
  const plaintexts: string[] = [];
  const writeLine = async () => {
    plaintexts.push(`line ${plaintexts.length}`);
    fs.writeSync(writer, `${await operator.encrypt('orders', plaintexts.slice(-1))}\n`);
  };
  const lines = () => read('log').trimEnd().split('\n');
  for (let count = 0; count < 5; count++) await writeLine();

  const policy = await rotate(target({}));
  expect(await policy.blocked('WriteModeUnset')).toContain('writeMode');
  await writeLine();
  policy.edit({ rewrap: [target({ writeMode: 'InPlace' })] });
  expect(await policy.blocked('FilesFailed')).toMatch(/would grow.*allowGrowth: true/);
  await writeLine();
  expect(await operator.decrypt('orders', lines())).toEqual(plaintexts);

  fs.closeSync(writer);
  policy.edit({ rewrap: [target({ writeMode: 'InPlace', allowGrowth: true })] });
  await policy.retired(10);
  expect(lines().map(versionOf)).toEqual(plaintexts.map(() => 10));
  expect(await operator.decrypt('orders', lines())).toEqual(plaintexts);
});
