import { rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { scopeOf } from '../../../operator/engine/core/scope.js';
import { cubbyholes } from '../../../operator/engine/core/tokens/cubbyhole.js';
import { startEngine } from '../../support/engine.js';
import { http, initialize } from '../../support/http.js';
import { temporaryFolder } from '../../support/process.js';
import { startServer } from '../../support/server.js';

const of = (bytes: number) => ({ a: 'x'.repeat(bytes) });
const FULL = { status: 507, message: expect.stringContaining('cubbyhole holds at most') };

async function setUp(options = {}) {
  const testEngine = await startEngine(options);
  onTestFinished(() => testEngine.close());
  const { client, engine, keys } = testEngine;
  const login = async () =>
    (await client.write('auth/token/create', { policies: ['root'] })).auth!.client_token;
  const token = await login();
  const stored = async () => (await keys()).filter((key) => key.includes('/cubbyholes/'));

  /** Changes the record beside `cubbyhole/seed` as a replica of format 1 does. */
  const asEarlierRelease = async (name: string, value?: object) => {
    const seed = (await stored()).find((key) => key.endsWith('/seed'))!;
    const [base, folder] = seed.slice('data/'.length, -'seed'.length).split(cubbyholes.prefix);
    await (engine as any).unsealed().services.database.transact((transaction) => {
      const storage = scopeOf(transaction, 0).root.within(base!);
      if (value) storage.put(cubbyholes, folder + name, { json: JSON.stringify(value) });
      else storage.delete(cubbyholes, folder + name);
    });
  };
  return { ...testEngine, token, api: client.with({ token }), login, stored, asEarlierRelease };
}

test('a cubbyhole holds 16 MiB, and deleting or shrinking makes room', async () => {
  const { api, login } = await setUp();
  for (let n = 0; n < 16; n++) await api.write(`cubbyhole/${n}`, of(1_000_000));
  await expect(api.write('cubbyhole/more', of(1_000_000))).rejects.toMatchObject(FULL);
  expect(await api.list('cubbyhole')).toHaveLength(16);
  await api.with({ token: await login() }).write('cubbyhole/more', of(1_000_000));

  await api.write('cubbyhole/0', of(1_000_000));
  await api.write('cubbyhole/0', of(1));
  await api.write('cubbyhole/more', of(1_000_000));
  await expect(api.write('cubbyhole/0', of(1_000_000))).rejects.toMatchObject(FULL);
  await api.delete('cubbyhole/absent');
  await expect(api.write('cubbyhole/0', of(1_000_000))).rejects.toMatchObject(FULL);
  await api.delete('cubbyhole/1');
  await api.write('cubbyhole/0', of(1_000_000));
});

test('tiny entries count, and writers that race on two replicas stop at the limit', async () => {
  const { api, token, replica } = await setUp({ maxCubbyholeMib: 1 });
  const other = (await replica()).client.with({ token });
  await api.write('cubbyhole/large', of(2 ** 20 - 20_000));
  const statuses = await Promise.all(
    Array.from({ length: 100 }, (_, n) =>
      (n % 2 ? api : other).write(`cubbyhole/${n}`, of(1)).then(
        () => 204,
        ({ status }) => status,
      ),
    ),
  );
  expect(new Set(statuses)).toEqual(new Set([204, 507]));
  const taken = statuses.filter((status) => status === 204).length;
  expect(taken).toBeGreaterThanOrEqual(20_000 / 700);
  expect(taken).toBeLessThanOrEqual(20_000 / 512);
  expect(await api.list('cubbyhole')).toHaveLength(taken + 1);
});

test('one limit covers all namespaces, and its record ends with the token', async () => {
  const { api, client, engine, stored } = await setUp({ maxCubbyholeMib: 1 });
  await client.write('sys/namespaces/shop');
  await api.write('cubbyhole/a', of(600_000));
  await expect(api.write('shop/cubbyhole/a', of(600_000))).rejects.toMatchObject(FULL);
  await api.write('auth/token/revoke-self');
  await engine.runDueJobs();
  expect(await stored()).toEqual([]);
});

test('receipts and wrapped responses need no room in it', async () => {
  const { api, token, listen } = await setUp({ maxCubbyholeMib: 1 });
  await api.write('sys/mounts/kv', { type: 'kv' });
  await api.write('cubbyhole/a', of(2 ** 20 - 700));
  await expect(api.write('cubbyhole/b', of(1))).rejects.toMatchObject(FULL);
  const { url } = await listen();
  const sending = (headers) => http(url, { token }).with({ headers });
  await sending({ 'x-keyturn-sequence': '0:1' }).must('POST', 'kv/a', of(1_000_000));
  const { wrap_info } = await sending({ 'x-vault-wrap-ttl': '1m' }).must('GET', 'kv/a');
  const { data } = await api.write('sys/wrapping/unwrap', { token: wrap_info.token });
  expect(data!.a).toHaveLength(1_000_000);
});

test('what an earlier release stored can be read, shrunk and deleted, and frees no room', async () => {
  const { api, asEarlierRelease } = await setUp({ maxCubbyholeMib: 1 });
  await api.write('cubbyhole/seed', of(1_000_000));
  for (const name of ['a', 'b']) await asEarlierRelease(name, of(1_000_000));
  expect((await api.read('cubbyhole/a'))!.a).toHaveLength(1_000_000);
  await api.delete('cubbyhole/a');
  await expect(api.write('cubbyhole/a', of(100_000))).rejects.toMatchObject(FULL);
  await api.write('cubbyhole/b', of(900_000));
  await expect(api.write('cubbyhole/b', of(900_001))).rejects.toMatchObject(FULL);
});

test('one that an earlier release emptied has all its room again', async () => {
  const { api, asEarlierRelease } = await setUp({ maxCubbyholeMib: 1 });
  await api.write('cubbyhole/seed', of(1_000_000));
  await asEarlierRelease('seed');
  await expect(api.write('cubbyhole/a', of(1_100_000))).rejects.toMatchObject(FULL);
  await api.write('cubbyhole/a', of(1_000_000));
  await expect(api.write('cubbyhole/b', of(100_000))).rejects.toMatchObject(FULL);
});

test('deleting what is not there commits nothing', async () => {
  const { api, store } = await setUp();
  await api.list('cubbyhole');
  const { revision } = await store.get('head');
  await api.delete('cubbyhole/absent');
  expect((await store.get('head')).revision).toBe(revision);
});

test('the limit is a flag', async () => {
  const folder = temporaryFolder();
  const server = await startServer(['--data-dir', folder, '--max-cubbyhole-mib', '1']);
  onTestFinished(async () => {
    await server.stop('SIGKILL');
    rmSync(folder, { recursive: true });
  });
  const api = http(server.url, { token: (await initialize(server.url)).rootToken });
  expect(await api.call('POST', 'cubbyhole/a', of(1_100_000))).toMatchObject({
    status: 507,
    text: expect.stringContaining('at most 1 MiB'),
  });
});
