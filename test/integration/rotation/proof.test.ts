/** What counts as proof that old versions are unused, and the alarm for when it was not enough. */
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, beforeEach, expect, test } from 'vitest';
import { NOTHING } from '../../../common/rotation/protocol.js';
import { Load } from '../../../operator/http/load.js';
import { Metrics } from '../../../operator/metrics.js';
import { type Database, startDatabase } from '../../support/databases.js';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../../support/operator.js';
import { fileTarget, manage, NOW, sqlTarget, versionOf } from './support.js';

let db: Database;
let operator: TestOperator;
beforeAll(async () => void (db = await startDatabase('postgres')));
afterAll(() => db.stop());
beforeEach(async () => {
  const keys = ['orders', 'other'];
  operator = await startTestOperator(
    storeFor(keys),
    ...keys.map((name) => resource('TransitKey', name, {})),
    podFor('a'),
  );
  await operator.store.write('secret/data/db/postgres', { data: { url: db.url } });
});
afterEach(() => operator.close());

async function writeOrder(name: string) {
  const file = join(operator.data('a'), name);
  writeFileSync(file, (await operator.encrypt('orders', ['card']))[0]!);
  return file;
}

async function tableOf(name: string, secrets: (string | null)[][]) {
  await db.query(`CREATE TABLE ${name} (id INT PRIMARY KEY, secret TEXT, note TEXT)`);
  await db.insert(
    name,
    secrets.map((row, id) => [id, ...row]),
  );
}

test('a glob with a typo blocks, alone and beside a right one', async () => {
  const file = await writeOrder('order.json');
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', {
    rewrap: [fileTarget(['/data/*.jsno'])],
    retire: NOW,
  });
  await policy.rotate();
  expect(await policy.blocked('NothingFound')).toMatch(/path \/data\/\*\.jsno.*allowEmpty: true/);

  policy.edit({ rewrap: [fileTarget(['/data/*.json', '/data/*.cvs'])] });
  await policy.reaches({ targets: [{ rewrapped: 1, state: 'Blocked' }] });
  expect(await policy.blocked('NothingFound')).toContain('in path /data/*.cvs,');

  policy.edit({ rewrap: [fileTarget(['/data/*.json'])] });
  await policy.retired(2);
  expect(versionOf(readFileSync(file))).toBe(2);
});

test("a wrong column blocks, also when it holds another key's ciphertexts", async () => {
  await operator.store.write('transit/keys/other/rotate');
  const [ours] = await operator.encrypt('orders', ['card']);
  const [theirs] = await operator.encrypt('other', ['note']);
  await tableOf('wrong', [[ours!, theirs!]]);
  await operator.sidecar('a');
  const on = (...columns: string[]) => ({ rewrap: [sqlTarget('postgres', 'wrong', { columns })] });
  const policy = await manage(operator, 'orders', { ...on('note'), retire: NOW });
  await policy.rotate();
  expect(await policy.blocked('NothingFound')).toContain('in column note,');

  policy.edit(on('secret', 'note'));
  await policy.reaches({ targets: [{ rewrapped: 1, skipped: 1, state: 'Blocked' }] });
  expect(await policy.blocked('NothingFound')).toContain('in column note,');
  policy.edit({
    rewrap: [sqlTarget('postgres', 'wrong', { columns: ['secret', 'note'] }, { allowEmpty: true })],
  });
  await policy.retired(2);
});

test('an empty target goes on by itself once it holds data, and may then drain', async () => {
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: NOW });
  await policy.rotate();
  await policy.blocked('NothingFound');
  const file = await writeOrder('order');
  await policy.retired(2);

  rmSync(file);
  await policy.rotate();
  await policy.retired(3);
});

test('what was found in one database proves nothing of another', async () => {
  await tableOf('moved', [[(await operator.encrypt('orders', ['card']))[0]!, null]]);
  await db.query('CREATE SCHEMA empty; CREATE TABLE empty.moved (LIKE moved INCLUDING ALL)');
  await operator.sidecar('a');
  const pointAt = (schema: string) =>
    operator.store.write('secret/data/db/postgres', {
      data: { url: `${db.url}?schema=${schema}` },
    });
  await pointAt('public');
  const rewrap = [sqlTarget('postgres', 'moved')];
  const policy = await manage(operator, 'orders', { rewrap, retire: NOW });
  await policy.reaches({ targets: [{ state: 'Done' }] });

  await pointAt('empty');
  await policy.rotate();
  await policy.blocked('NothingFound');
});

test('correcting the URL discards the passes over the wrong database', async () => {
  const [card] = await operator.encrypt('orders', ['card']);
  await tableOf('cloned', [[card!, null]]);
  await db.query(`CREATE SCHEMA stage; CREATE TABLE stage.cloned (LIKE cloned INCLUDING ALL);
    INSERT INTO stage.cloned SELECT * FROM cloned`);
  const pointAt = (schema: string) =>
    operator.store.write('secret/data/db/postgres', {
      data: { url: `${db.url}?schema=${schema}` },
    });
  await pointAt('stage');
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', { rewrap: [sqlTarget('postgres', 'cloned')] });
  await policy.rotate();
  await policy.reaches({ phase: 'Idle', targets: [{ state: 'Done', rewrapped: 1 }] });

  await pointAt('public');
  const stored = async () => (await db.query('SELECT secret FROM public.cloned'))[0].secret;
  await expect.poll(stored).toMatch(/^vault:v2:/);
});

test('retiring with no target at all needs consent', async () => {
  const policy = await manage(operator, 'orders', { retire: NOW });
  await policy.rotate();
  expect(await policy.blocked('NoTargets')).toContain('spec.retire.allowEmpty: true');
  policy.edit({ retire: { ...NOW, allowEmpty: true } });
  await policy.retired(2);
});

test('a finished rotation shows what it rewrapped, and the next starts from zero', async () => {
  for (const name of ['a', 'b', 'c']) await writeOrder(name);
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: NOW });
  for (const version of [2, 3]) {
    await policy.rotate();
    await policy.retired(version);
    const done = { targets: [{ state: 'Done', scanned: 3, rewrapped: 3 }] };
    expect(policy.status()).toMatchObject(done);
    expect(await operator.store.read('rotation/status/orders')).toMatchObject(done);
  }
});

test("the app can reach no rewrap route, through the proxy or with the sidecar's token", async () => {
  const { api } = await operator.sidecar('a');
  const policy = await manage(operator, 'orders', {
    rewrap: [fileTarget(['/data/absent'])],
    retire: NOW,
  });
  await policy.rotate();
  await policy.blocked('TargetFailed');
  const [{ id }] = (await operator.store.read<any>('rotation/plans/orders')).plan.rounds;
  const self = (await api.call('GET', 'auth/token/lookup-self')).body.data;
  const direct = operator.store.with({ token: self.id });

  for (const sidecar_key of [undefined, self.meta.sidecar_key_sha256]) {
    const tally = { ...NOTHING, foundIn: ['/data/absent'] };
    const report = { sidecar_key, claim: 'any', state: 'finished', tally };
    for (const route of ['claims', 'reports']) {
      const path = `rotation/${route}/orders/${id}`;
      expect((await api.call('POST', path, report)).status).toBe(403);
      await expect(direct.write(path, report)).rejects.toMatchObject({ status: 403 });
    }
    await expect(direct.read('rotation/work', { sidecar_key })).rejects.toThrow('not its app');
  }
  expect((await api.call('GET', 'rotation/work')).status).toBe(403);
});

test('a call that needs a retired version raises an alarm, whose command undoes it', async () => {
  const [hidden] = await operator.encrypt('orders', ['in a cache']);
  const [foreign] = await operator.encrypt('other', ['not ours']);
  await writeOrder('order');
  const { api } = await operator.sidecar('a');
  const decrypt = async (ciphertext?: string) =>
    (await api.call('POST', 'transit/decrypt/orders', { ciphertext })).status;
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: NOW });
  await policy.rotate();
  await policy.retired(2);
  const { registry } = new Metrics({
    ...{ load: new Load(operator.testEngine.logger), isReady: async () => true },
    ...{ leading: () => operator.cluster, expiries: () => ({}) },
  });

  expect(await decrypt(foreign)).toBe(400);
  expect(await operator.store.read('transit/keys/orders/usage')).toMatchObject({ refusals: [] });
  expect(await decrypt(hidden)).toBe(400);
  const alarm = () =>
    policy.status().conditions.find(({ type }) => type === 'RetiredVersionNeeded');
  await expect.poll(alarm).toMatchObject({ status: 'True' });
  const { message } = alarm();
  expect(message).toContain('pod a (ServiceAccount app) needed version 1, which is retired');
  expect(
    operator.testEngine.logs.filter((line) => line.includes('RetiredVersionNeeded"')),
  ).toHaveLength(1);
  expect(await registry.metrics()).toContain('\nkeyturn_retired_versions_needed 1\n');

  const patch = /kubectl -n shop patch ktrotation\/orders --type merge -p '(.*)'$/.exec(message);
  policy.edit(JSON.parse(patch![1]!).spec);
  await policy.reaches({ minDecryptionVersion: 1, blockedBy: [{ reason: 'VersionKept' }] });
  expect(await decrypt(hidden)).toBe(200);
  expect(alarm()).toBeUndefined();
  expect(await registry.metrics()).toContain('\nkeyturn_retired_versions_needed 0\n');
});

test('keepFromVersion says so when the TransitKey forbids what it asks', async () => {
  const policy = await manage(operator, 'orders', {});
  await policy.rotate();
  operator.apply(resource('TransitKey', 'orders', { minDecryptionVersion: 2 }));
  await policy.retired(2);
  policy.edit({ keepFromVersion: 1 });
  await policy.reaches({ minDecryptionVersion: 2, blockedBy: [{ reason: 'CannotKeepVersion' }] });
});
