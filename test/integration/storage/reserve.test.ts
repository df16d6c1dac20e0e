import { expect, onTestFinished, test } from 'vitest';
import { ApiClient } from '../../../common/api/client.js';
import { HOUR } from '../../../common/duration.js';
import { setAdministrators, SETUP_POLICY } from '../../../operator/bootstrap/administrators.js';
import { backendOf, backendTypes } from '../../../operator/engine/backends.js';
import { PURPOSES } from '../../../operator/engine/pipeline/purpose.js';
import { Load } from '../../../operator/http/load.js';
import { Metrics } from '../../../operator/metrics.js';
import { startEngine } from '../../support/engine.js';
import { startEtcd } from '../../support/etcd.js';
import { http } from '../../support/http.js';

const MIB = 2 ** 20;
const LARGE = { data: { x: 'x'.repeat(100_000) } };
const REFUSED = { status: 507, message: expect.stringContaining('room that is kept') };
const statusOf = (call: Promise<unknown>) =>
  call.then(
    () => 200,
    ({ status }) => status,
  );

async function setUp(quota: number, toldQuota?: number) {
  const flags = ['--quota-backend-bytes', String(quota)];
  const etcd = await startEtcd({ flags });
  onTestFinished(() => etcd.stop());
  const testEngine = await startEngine({
    storage: { etcd: { endpoints: etcd.endpoints, prefix: 'keyturn', quota: toldQuota } },
  });
  onTestFinished(() => testEngine.close());
  const { client, engine, logger } = testEngine;
  await client.write('sys/namespaces/shop');
  const shop = client.with({ namespace: 'shop' });
  await shop.write('sys/mounts/secret', { type: 'kv-v2' });
  for (const api of [client, shop]) {
    await api.write('sys/auth/approle', { type: 'approle' });
    await api.write('auth/approle/role/app', {
      role_id: 'app',
      bind_secret_id: false,
      token_bound_cidrs: '127.0.0.1/32',
      token_ttl: '1m',
    });
  }
  const anyone = http((await testEngine.listen()).url);
  const login = (namespace: string) =>
    anyone.call('POST', 'auth/approle/login', { role_id: 'app' }, { namespace });
  const maintain = async (route: string, body = {}) => {
    const request = { method: 'POST', body: JSON.stringify(body) };
    const answer = await fetch(`${etcd.endpoints[0]}/v3/maintenance/${route}`, request);
    expect(answer.status).toBe(200);
    return answer.json();
  };
  const alarms = async () => (await maintain('alarm', { action: 'GET' })).alarms ?? [];
  const fill = async () => {
    let count = 0;
    while ((await statusOf(shop.write(`secret/data/${count}`, LARGE))) === 200) count++;
    return count;
  };
  const empty = async () => {
    for (const name of await shop.list('secret/metadata')) {
      await shop.delete(`secret/metadata/${name}`);
    }
    await engine.runDueJobs();
    await etcd.compact();
    await maintain('defragment');
  };
  const { registry } = new Metrics({
    load: new Load(logger),
    isReady: async () => true,
    leading: () => undefined,
    expiries: () => ({}),
    storageUse: engine.storageUse,
  });
  const health = (query = '') => anyone.call('GET', `sys/health${query}`);
  const parts = { etcd, flags, shop, anyone, login, maintain, alarms, fill, empty, health };
  return { ...testEngine, ...parts, metrics: () => registry.metrics() };
}

test('ordinary writes stop short of the quota, and all that empties etcd goes on', async () => {
  const { shop, anyone, client, engine, login, fill, empty, alarms, health, metrics, ...rest } =
    await setUp(16 * MIB);
  await shop.write('sys/mounts/plain', { type: 'kv' });
  await shop.write('sys/mounts/transit', { type: 'transit' });
  await shop.write('transit/keys/k');
  await shop.write('cubbyhole/note', { a: 'x'.repeat(100) });
  await client.write('sys/namespaces/gone');
  expect((await health('?fullcode=507')).body).not.toHaveProperty('storage');
  expect(await metrics()).toContain('keyturn_storage_state{state="ok"} 1');

  expect(await fill()).toBeGreaterThan(50);
  const fresh = (await rest.replica()).client.with({ namespace: 'shop' });
  await expect(fresh.write('auth/token/create')).rejects.toMatchObject(REFUSED);
  for (const path of ['secret/data/small', 'plain/destroy/a', 'cubbyhole/a']) {
    await expect(shop.write(path, { data: {} })).rejects.toMatchObject(REFUSED);
  }
  const wrapping = { token: rest.rootToken, headers: { 'x-vault-wrap-ttl': '1m' } };
  expect((await anyone.call('GET', 'shop/secret/data/0', undefined, wrapping)).status).toBe(507);
  expect(await health()).toMatchObject({ status: 200, body: { storage: 'nearly_full' } });
  expect((await health('?fullcode=507')).status).toBe(507);
  expect(await metrics()).toContain('keyturn_storage_state{state="nearly_full"} 1');
  expect(await metrics()).toContain(`bytes{measure="limit"} ${Math.floor(0.6 * 16 * MIB)}`);
  expect(rest.logs.join()).toContain('storage is nearly full');

  const pod = anyone.with({
    token: (await login('shop')).body.auth.client_token,
    namespace: 'shop',
  });
  await pod.must('POST', 'auth/token/renew-self');
  await pod.must('POST', 'auth/token/revoke-self');
  expect((await pod.call('GET', 'auth/token/lookup-self')).status).toBe(403);
  await login('shop');
  await shop.write('sys/leases/revoke-prefix/auth/approle');
  await shop.read('secret/metadata/0');
  await shop.write('secret/destroy/0', { versions: [1] });
  await expect(shop.write('cubbyhole/note', { a: 'x'.repeat(99) })).rejects.toMatchObject(REFUSED);
  await shop.write('cubbyhole/note', { a: 'short' });
  await shop.write('transit/keys/k/config', { deletion_allowed: true });
  await shop.delete('transit/keys/k');
  await shop.delete('sys/mounts/plain');
  await client.delete('sys/namespaces/gone');
  // A replica does this before it listens.
  const setup = new ApiClient(engine.handle, { token: engine.grantLocal('setup', SETUP_POLICY) });
  await setAdministrators(setup, [{ namespace: 'keyturn', name: 'admin' }]);
  await login('shop');
  rest.advance(HOUR);

  await empty();
  expect((await rest.keys()).filter((key) => key.includes('/tokens/'))).toHaveLength(1);
  expect(await alarms()).toEqual([]);
  await shop.write('secret/data/again', LARGE);
  expect((await health()).body).not.toHaveProperty('storage');
});

test('a burst on several replicas does not reach the quota', async () => {
  const { shop, replica, alarms, login } = await setUp(32 * MIB);
  const apis = [shop];
  while (apis.length < 3) apis.push((await replica()).client.with({ namespace: 'shop' }));
  const large = { data: { x: 'x'.repeat(500_000) } };
  const statuses = await Promise.all(
    Array.from({ length: 90 }, (_, n) => statusOf(apis[n % 3]!.write(`secret/data/${n}`, large))),
  );
  expect(statuses).toContain(200);
  expect(statuses).toContain(507);
  expect(await alarms()).toEqual([]);
  expect((await login('')).status).toBe(200);
  await shop.delete('sys/mounts/secret');
});

test("a tenant's logins stop before an administrator's, and those before revocations", async () => {
  const { shop, etcd, login, store, engine, alarms } = await setUp(64 * MIB, 8 * MIB);
  const { accessor } = (await login('shop')).body.auth;
  const growUntilRefused = async (namespace: string) => {
    for (let n = 0; (await login(namespace)).status === 200; n++) {
      const body = JSON.stringify({ key: btoa(namespace + n), value: btoa('x'.repeat(50_000)) });
      await fetch(`${etcd.endpoints[0]}/v3/kv/put`, { method: 'POST', body });
      // Makes etcd flush, so that its size is current.
      await fetch(`${etcd.endpoints[0]}/v3/maintenance/hash`, { method: 'POST', body: '{}' });
      await engine.storageUse();
    }
  };
  await growUntilRefused('shop');
  expect((await login('')).status).toBe(200);
  await growUntilRefused('');
  expect((await login('')).status).toBe(507);
  await shop.write('auth/token/revoke-accessor', { accessor });
  await shop.delete('sys/mounts/secret');
  await engine.runDueJobs();
  expect(await store.range({ prefix: 'data/jobs/000000000000000' }, { limit: 1 })).toEqual([]);
  expect(await alarms()).toEqual([]);
});

test('an etcd that is full of live data is emptied under a larger quota', async () => {
  const { etcd, flags, shop, fill, empty, alarms, maintain, health } = await setUp(8 * MIB);
  await fill();
  await etcd.fill('other');
  await expect(shop.delete('secret/metadata/0')).rejects.toMatchObject({ status: 507 });
  expect(await health('?fullcode=507')).toMatchObject({ status: 507, body: { storage: 'full' } });

  // The steps of docs/guides/maintain-etcd.md.
  const [member] = etcd.members;
  await member!.process.stop();
  flags[1] = String(12 * MIB);
  member!.restart();
  await member!.process.until(() => alarms().then(Boolean));
  await maintain('alarm', { action: 'DEACTIVATE', ...(await alarms())[0] });
  await empty();
  await shop.write('secret/data/again', LARGE);
  expect(await alarms()).toEqual([]);
});

test('an etcd that tells no quota takes writes, and the log says what is missing', async () => {
  const { shop, logs, metrics } = await setUp(-1);
  await shop.write('secret/data/a', LARGE);
  expect(logs.filter((line) => line.includes('--etcd-quota-mib'))).toHaveLength(1);
  expect(await metrics()).not.toContain('measure="limit"');
});

test('each route that may use the reserve exists', () => {
  for (const [type, purposes] of Object.entries(PURPOSES)) {
    const mount = { type, options: { version: '2' } } as any;
    const { routes } = backendOf(backendTypes(undefined), mount);
    expect(routes.map(({ pattern }) => [pattern].flat()[0])).toEqual(
      expect.arrayContaining(Object.keys(purposes)),
    );
  }
});
