import { expect, onTestFinished, test } from 'vitest';
import { MINUTE } from '../../../common/duration.js';
import { QUICK_HASH, QUICK_PASSWORD } from '../../support/auth.js';
import { startEtcd } from '../../support/etcd.js';
import { accessEngine } from './support.js';

async function withAnn(options = {}) {
  const testEngine = await accessEngine(options);
  await testEngine.client.write('sys/auth/userpass', { type: 'userpass' });
  await testEngine.client.write('auth/userpass/users/ann', { password_hash: QUICK_HASH });
  const login = async (password: string, name = 'ann', client = testEngine.client) =>
    (await client.send('write', `auth/userpass/login/${name}`, { password })).status;
  const fail = async (times: number, name?: string) => {
    for (let n = 0; n < times; n++) expect(await login('wrong', name)).toBe(400);
  };
  return { ...testEngine, login, fail };
}

test('a password is stored as a hash, and only all of it logs in', async () => {
  const { client, login, logs } = await withAnn();
  const password = 'p'.repeat(72);
  await client.write('auth/userpass/users/ann/password', { password });
  expect(await login(password, 'Ann')).toBe(200);
  expect([await login(`${password}x`), await login(QUICK_PASSWORD)]).toEqual([400, 400]);
  await expect(
    client.write('auth/userpass/users/ann', { password: `${password}x` }),
  ).rejects.toThrow('at most 72 bytes');
  expect(JSON.stringify([await client.read('auth/userpass/users/ann'), logs])).not.toMatch(
    /ppp|\$2/,
  );
});

test('five wrong passwords lock a user, in any spelling, until the time has passed', async () => {
  const { login, fail, advance, client } = await withAnn();
  await fail(3);
  await fail(2, 'ANN');
  expect(await login(QUICK_PASSWORD)).toBe(403);
  expect(await client.read('sys/locked-users')).toMatchObject({ total: 1 });
  advance(14 * MINUTE);
  expect(await login(QUICK_PASSWORD)).toBe(403);
  advance(MINUTE);
  expect(await login(QUICK_PASSWORD)).toBe(200);
});

test('a right password, a quiet time, or an operator clears the count', async () => {
  const { login, fail, advance, client } = await withAnn();
  await fail(4);
  expect(await login(QUICK_PASSWORD)).toBe(200);
  await fail(4);
  advance(15 * MINUTE);
  await fail(5);
  const { accessor } = await client.read<any>('sys/auth/userpass');
  await client.write(`sys/locked-users/${accessor}/unlock/Ann`);
  expect(await login(QUICK_PASSWORD)).toBe(200);
});

test('a name that nobody has is answered as a real one is, and is not stored', async () => {
  const { login, fail, keys, client } = await withAnn();
  await fail(5, 'hunter2');
  expect(await login('wrong', 'hunter2')).toBe(403);
  expect(JSON.stringify([await keys(), await client.read('sys/locked-users')])).not.toContain(
    'hunter2',
  );
});

test('guesses sent at once to two replicas get five tries between them', async () => {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const { login, client, replica } = await withAnn({
    storage: { etcd: { endpoints: etcd.endpoints, prefix: 'keyturn' } },
  });
  const clients = [client, (await replica()).client];
  const answers = await Promise.all(
    Array.from({ length: 30 }, (_, n) => login(`guess-${n}`, 'ann', clients[n % 2])),
  );
  expect(answers.filter((status) => status !== 403)).toEqual(Array(5).fill(400));
});
