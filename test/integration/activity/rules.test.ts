/** Who is a client, and when counting one writes. */
import { expect, test } from 'vitest';
import { ApiClient } from '../../../common/api/client.js';
import { policyOf } from '../access/support.js';
import { COUNTERS, countingEngine, counts, createToken, exportRows, logIn } from './support.js';

const use = (api: ApiClient) => api.read('auth/token/lookup-self');

test('root, wrapping and local tokens are no clients, and neither is a stranger', async () => {
  const { client, engine, rootToken, monthly, keys } = await countingEngine();
  await use(await createToken(client, { policies: ['root'] }));
  const request = { namespace: '', path: 'sys/mounts', data: {}, token: rootToken };
  const wrapped: any = await engine.handle({ ...request, operation: 'read', wrapTtl: 60_000 });
  await client.with({ token: wrapped.body.wrap_info.token }).write('sys/wrapping/unwrap');
  const token = engine.grantLocal('part', policyOf({ 'sys/mounts': 'read' }));
  await new ApiClient(engine.handle, { token }).read('sys/mounts');
  await expect(use(client.with({ token: 'wrong' }))).rejects.toThrow('permission denied');
  await expect(client.write('auth/kubernetes/login', { role: 'no', jwt: 'a' })).rejects.toThrow();

  expect(await monthly()).toMatchObject({ ...counts(0), by_namespace: [] });
  expect(await keys('data/activity/')).toEqual([]);
});

test('tokens with no entity are one client for each namespace and set of policies', async () => {
  const { client, namespace, monthly } = await countingEngine();
  await createToken(client, { policies: ['a', 'b'] });
  await createToken(client, { policies: ['B', 'a'], type: 'batch', meta: { x: 'y' } });
  expect(await monthly()).toMatchObject(counts(0, 1));
  await createToken(client, { policies: ['a'] });
  await createToken(await namespace('shop'), { policies: ['a'] });
  expect(await monthly()).toMatchObject(counts(0, 3));
});

test("a child token is its parent's entity, an orphan is not, and an alias is its own", async () => {
  const { client, namespace, monthly } = await countingEngine();
  await namespace('shop');
  await client.write('sys/policies/acl/app', { policy: policyOf({ '*': 'update sudo' }) });
  const [ada, bob] = [await logIn(client, 'ada'), await logIn(client, 'bob')];
  await use(await createToken(ada.api, {}));
  await use(await createToken(ada.api.with({ namespace: 'shop' }), { policies: ['default'] }));
  expect(await monthly()).toMatchObject({ ...counts(2), by_namespace: [{ namespace_id: 'root' }] });

  for (const { api } of [ada, bob]) await createToken(api, {}, 'create-orphan');
  expect(await monthly()).toMatchObject(counts(2, 1));

  await client.write('auth/token/roles/ci', { allowed_entity_aliases: 'job-*' });
  for (const entity_alias of ['job-1', 'job-2', 'job-1']) {
    await createToken(client, { policies: ['app'], entity_alias }, 'create/ci');
  }
  expect(await monthly()).toMatchObject(counts(4, 1));
});

test('a token of an entity that was merged counts as the other', async () => {
  const { client, goTo, monthly } = await countingEngine();
  goTo('2030-01-31T00:00:00Z');
  const { auth, api } = await logIn(client, 'ada');
  const { data } = await client.write<any>('identity/entity', { name: 'lovelace' });
  const merge = { from_entity_ids: [auth.entity_id], to_entity_id: data.id };
  await client.write('identity/entity/merge', merge);
  goTo('2030-02-01T00:00:00Z');
  await Promise.all([use(api), logIn(client, 'ada')]);
  expect(await monthly()).toMatchObject(counts(1));
  const rows = await exportRows(client, { start_time: '2030-02-01T00:00:00Z' });
  expect(rows).toMatchObject([{ client_id: data.id, entity_name: 'lovelace' }]);
});

test('a token is active in a month if a policy lets it in, or it subscribes', async () => {
  const { client, engine, goTo, monthly } = await countingEngine();
  const policy = policyOf({ 'sys/events/subscribe/*': 'read', 'nowhere/*': 'read' });
  await client.write('sys/policies/acl/app', { policy });
  goTo('2030-01-31T00:00:00Z');
  const [ada, bob] = [await logIn(client, 'ada'), await logIn(client, 'bob')];
  goTo('2030-02-01T00:00:00Z');
  await expect(ada.api.read('sys/mounts')).rejects.toThrow('permission denied');
  expect(await monthly()).toMatchObject(counts(0));
  await expect(ada.api.read('nowhere/a')).rejects.toThrow('no handler');
  expect(await monthly()).toMatchObject(counts(1));

  const request = { namespace: '', token: bob.auth.client_token, eventType: '*' };
  (await engine.subscribe(request, () => undefined)).close();
  await expect.poll(monthly).toMatchObject(counts(2));
});

test('a client that was seen this month costs no write, on any replica', async () => {
  const { client, replica, revision, goTo, monthly } = await countingEngine();
  goTo('2030-01-31T00:00:00Z');
  const token = (await logIn(client, 'ada')).auth.client_token;
  const batch = { policies: ['app'], type: 'batch' };
  await createToken(client, batch);
  // A replica writes a record of its own as it starts.
  const other = (await replica()).client;
  const before = await revision();
  for (const api of [client, other]) {
    for (let round = 0; round < 3; round++) await use(api.with({ token }));
    await use(await createToken(api, batch));
  }
  expect(await revision()).toBe(before);

  goTo('2030-02-01T00:00:00Z');
  await Promise.all(Array.from({ length: 50 }, () => use(client.with({ token }))));
  expect(await monthly()).toMatchObject(counts(1));
});

test('a replica whose clock is behind enters its month after the next one', async () => {
  const { client, goTo, activity } = await countingEngine();
  const visit = async (time: string, ...names: string[]) => {
    goTo(time);
    for (const name of names) await logIn(client, name);
  };
  await visit('2030-01-05T00:00:00Z', 'ada');
  await visit('2030-03-01T00:00:01Z', 'ada', 'bob');
  await visit('2030-02-28T23:59:59Z', 'ada', 'bob');
  await visit('2030-03-01T00:00:02Z');

  const fresh = async (start_time: string) =>
    (await activity({ start_time })).months.map((month: any) => month.new_clients.counts.clients);
  expect(await fresh('2030-01-01T00:00:00Z')).toEqual([1, 1, 0]);
  expect(await fresh('2030-02-01T00:00:00Z')).toEqual([2, 0]);
  expect(await fresh('2030-03-01T00:00:00Z')).toEqual([2]);
  expect(await exportRows(client, { start_time: '2030-02-01T00:00:00Z' })).toHaveLength(2);
});

test('entities and tokens are totalled for a namespace and all below it', async () => {
  const { client, namespace } = await countingEngine();
  const [shop, main] = [await namespace('shop'), await namespace('shop/main')];
  for (const api of [client, shop, main, main]) await logIn(api, 'ada');
  await createToken(main, { policies: ['app'], type: 'batch' });
  const totals = async (api: ApiClient) => [
    (await api.read<any>(`${COUNTERS}/entities`)).counters.entities.total,
    (await api.read<any>(`${COUNTERS}/tokens`)).counters.service_tokens.total,
  ];
  expect(await Promise.all([client, shop, main].map(totals))).toEqual([
    [3, 5],
    [2, 3],
    [1, 2],
  ]);
});

test('only a secret in a KV mount can be counted as synced, and only with sudo', async () => {
  const { client, monthly } = await countingEngine();
  await client.write('sys/mounts/kv', { type: 'kv' });
  for (const path of ['kv', 'kv/', 'sys/mounts', 'nowhere/a']) {
    await expect(client.write(`${COUNTERS}/secret-syncs/${path}`)).rejects.toThrow('KV mount');
  }
  await client.write('sys/policies/acl/app', { policy: policyOf({ '*': 'update' }) });
  const { api } = await logIn(client, 'ada');
  await expect(api.write(`${COUNTERS}/secret-syncs/kv/a`)).rejects.toThrow('permission denied');
  expect(await monthly()).toMatchObject(counts(1));
});
