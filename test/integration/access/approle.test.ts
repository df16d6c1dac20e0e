import { expect, onTestFinished, test } from 'vitest';
import { HOUR } from '../../../common/duration.js';
import { startEtcd } from '../../support/etcd.js';
import { accessEngine, holder } from './support.js';

const ROLE = 'auth/approle/role/web';

async function withRole(settings = {}, options = {}) {
  const testEngine = await accessEngine(options);
  const { client } = testEngine;
  await client.write('sys/auth/approle', { type: 'approle' });
  await client.write(ROLE, { role_id: 'web-id', ...settings });
  return {
    ...testEngine,
    secretId: async (): Promise<string> =>
      (await client.write<any>(`${ROLE}/secret-id`)).data.secret_id,
    login: (secret_id: string, by = client) =>
      by.send('write', 'auth/approle/login', { role_id: 'web-id', secret_id }),
  };
}

test('a secret ID gives as many tokens as it has uses, on all replicas together', async () => {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const storage = { etcd: { endpoints: etcd.endpoints, prefix: 'keyturn' } };
  const { client, replica, secretId, login } = await withRole(
    { secret_id_num_uses: 3 },
    { storage },
  );
  await client.write('sys/auth/approle/tune', { user_lockout_config: { lockout_disable: true } });
  const [clients, secret] = [[client, (await replica()).client], await secretId()];
  const answers = await Promise.all(
    Array.from({ length: 12 }, (_, n) => login(secret, clients[n % 2])),
  );
  expect(answers.map(({ status }) => status).sort()).toEqual([
    200,
    200,
    200,
    ...Array(9).fill(400),
  ]);
  expect(await client.list(`${ROLE}/secret-id`)).toEqual([]);
});

test('a secret ID ends with its time, before any job has run, and leaves no record', async () => {
  const { secretId, login, advance, settledKeys } = await withRole({ secret_id_ttl: '1h' });
  const before = await settledKeys();
  const secret = await secretId();
  expect((await settledKeys()).join()).not.toMatch(new RegExp(`${secret}|web-id`));
  advance(HOUR);
  expect((await login(secret)).status).toBe(400);
  expect((await settledKeys()).filter((key) => !key.includes('login-failures'))).toEqual(before);
});

test('a role that is made again has none of the old secret IDs', async () => {
  const { client, secretId, login } = await withRole();
  const secret = await secretId();
  const first = holder(client, ((await login(secret)).body as any).auth);
  await client.delete(ROLE);
  await expect(first.renew()).rejects.toThrow('no longer exists');
  await client.write(ROLE, { role_id: 'web-id' });
  expect((await login(secret)).status).toBe(400);
  expect((await login(await secretId())).status).toBe(200);
});

test("one role's secret ID does not log in as another", async () => {
  const { client, login } = await withRole();
  await client.write('auth/approle/role/other');
  const { data } = await client.write<any>('auth/approle/role/other/secret-id');
  expect((await login(data.secret_id)).status).toBe(400);
});

test('wrong secret IDs lock the role', async () => {
  const { secretId, login } = await withRole();
  for (let n = 0; n < 5; n++) await login(`guess-${n}`);
  expect((await login(await secretId())).status).toBe(403);
});
