/** The answers' shapes, their parameters, and who sees what. */
import { expect, test } from 'vitest';
import { policyOf } from '../access/support.js';
import {
  COUNTERS,
  countingEngine,
  counts,
  createToken,
  exportRows,
  exportText,
  logIn,
} from './support.js';

const mount = (path: string, mount_type: string, counts: object) => ({
  ...{ path, mount_path: path, mount_type, counts },
});
const root = (counts: object, ...mounts: object[]) => ({
  ...{ namespace_id: 'root', namespace_path: '', counts, mounts },
});
const paths = (report: any) => report.by_namespace.map((line: any) => line.namespace_path);

test('a report has every month of its period, and begins with the first that had a client', async () => {
  const { client, goTo, activity, monthly } = await countingEngine();
  await logIn(client, 'ada');
  goTo('2030-02-10T00:00:00Z');
  await logIn(client, 'ada');
  await createToken(client, { policies: ['a'] });

  const logins = mount('auth/kubernetes/', 'kubernetes', counts(1));
  const tokens = mount('auth/token/', 'token', counts(0, 1));
  const none = { counts: counts(0), namespaces: [] };
  const ada = { counts: counts(1), namespaces: [root(counts(1), logins)] };
  const token = { counts: counts(0, 1), namespaces: [root(counts(0, 1), tokens)] };
  const both = { counts: counts(1, 1), namespaces: [root(counts(1, 1), logins, tokens)] };
  expect(await activity({ start_time: '2029-12-31T00:00:00Z' })).toEqual({
    start_time: '2030-01-01T00:00:00Z',
    end_time: '2030-02-28T23:59:59Z',
    total: both.counts,
    by_namespace: both.namespaces,
    months: [
      { timestamp: '2029-12-01T00:00:00Z', ...none, new_clients: none },
      { timestamp: '2030-01-01T00:00:00Z', ...ada, new_clients: ada },
      { timestamp: '2030-02-01T00:00:00Z', ...both, new_clients: token },
    ],
  });
  expect(await monthly()).toEqual({
    ...both.counts,
    by_namespace: both.namespaces,
    months: [{ timestamp: '2030-02-01T00:00:00Z', ...both, new_clients: both }],
  });

  const all = await activity({ start_time: 0, end_time: '9999-12-31T23:59:59Z' });
  expect([all.months.length, all.total]).toEqual([49, both.counts]);
  const now = await activity({ end_time: '2030-01-01T00:00:00Z', current_billing_period: 'true' });
  expect(now).toMatchObject({ end_time: '2030-02-28T23:59:59Z', total: both.counts });
});

test('a mistake in a query is named', async () => {
  const { client, activity } = await countingEngine();
  await expect(activity({ start_time: 'May' })).rejects.toThrow(/start_time.*2030-01-31T00/);
  await expect(activity({ start_time: 9, end_time: 8 })).rejects.toThrow('later than end_time');
  await expect(activity({ limit_namespaces: -1 })).rejects.toThrow('cannot be negative');
  for (const format of ['xml', 'constructor']) {
    await expect(exportText(client, { format })).rejects.toThrow('json or csv');
  }
});

test('limit_namespaces keeps the busiest, and leaves the total whole', async () => {
  const { client, namespace, activity } = await countingEngine();
  for (const [api, size] of [
    [client, 1],
    [await namespace('a'), 2],
    [await namespace('b'), 3],
  ] as const) {
    for (let pod = 0; pod < size; pod++) await logIn(api, `pod-${pod}`);
  }
  const report = await activity({ limit_namespaces: '2' });
  expect([paths(report), report.total]).toEqual([['b/', 'a/'], counts(6)]);
});

test('only the root sees a deleted namespace, also once another has its path', async () => {
  const { client, engine, namespace, activity } = await countingEngine();
  const shop = await namespace('shop');
  await logIn(await namespace('shop/main'), 'ada');
  const { id } = await shop.read<any>('sys/namespaces/main');
  await shop.delete('sys/namespaces/main');
  await engine.runDueJobs();
  await logIn(await namespace('shop/main'), 'ada');

  const gone = `deleted namespace :${id}:`;
  expect(paths(await activity())).toEqual([gone, 'shop/main/']);
  expect((await exportRows(client)).map((row) => row.namespace_path)).toContain(gone);
  expect(paths(await activity({}, shop))).toEqual(['shop/main/']);
  expect(await exportRows(shop)).toMatchObject([{ namespace_path: 'shop/main/' }]);
});

test('a mount is shown where it is now, or as deleted', async () => {
  const { client, activity } = await countingEngine();
  await logIn(client, 'ada');
  const { accessor } = (await client.read<any>('sys/auth'))['kubernetes/'];
  const shown = async () => (await activity()).by_namespace[0].mounts;
  await client.write('sys/remount', { from: 'auth/kubernetes', to: 'auth/pods' });
  expect(await shown()).toEqual([mount('auth/pods/', 'kubernetes', counts(1))]);
  await client.delete('sys/auth/pods');
  const gone = `deleted mount; accessor "${accessor}"`;
  expect(await shown()).toEqual([mount(gone, 'kubernetes', counts(1))]);
});

test('a team reads its own figures, exports them with sudo, and changes no setting', async () => {
  const { client, namespace, activity } = await countingEngine();
  await logIn(client, 'ada');
  const shop = await namespace('shop');
  const grant = (held: string) =>
    shop.write('sys/policies/acl/app', { policy: policyOf({ [`${COUNTERS}/*`]: held }) });
  const { api } = await logIn(shop, 'bob');
  await expect(activity({}, api)).rejects.toThrow('permission denied');
  await grant('read update');
  expect(paths(await activity({}, api))).toEqual(['shop/']);
  await expect(activity({}, api.with({ namespace: '' }))).rejects.toThrow('permission denied');
  await expect(exportRows(api)).rejects.toThrow('permission denied');
  await grant('read update sudo');
  expect(await exportRows(api)).toMatchObject([{ entity_alias_name: 'bob' }]);
  await expect(api.write(`${COUNTERS}/config`, { enabled: 'disable' })).rejects.toThrow(
    'unavailable in namespaces',
  );
});

test('an export describes a client as it was at its first use, as JSON and as CSV', async () => {
  const { client, goTo } = await countingEngine();
  const { accessor } = (await client.read<any>('sys/auth'))['kubernetes/'];
  const metadata = { desk: '4, "north"', formula: '=1+1' };
  const { id } = (await client.write<any>('identity/entity', { name: '@ada', metadata })).data;
  const alias = { name: 'ada', canonical_id: id, mount_accessor: accessor };
  await client.write('identity/entity-alias', { ...alias, custom_metadata: { site: 'é' } });
  const group = await client.write<any>('identity/group', { member_entity_ids: [id] });
  goTo('2030-01-31T12:00:00Z');
  const { api, auth } = await logIn(client, 'ada');
  goTo('2030-02-01T08:00:00Z');
  await api.read('auth/token/lookup-self');
  await client.delete(`identity/entity/id/${id}`);

  const start_time = '2030-02-01T00:00:00Z';
  expect(await exportRows(client, { start_time })).toEqual([
    {
      ...{ client_id: id, client_type: 'entity', namespace_id: 'root', namespace_path: '' },
      ...{ mount_accessor: accessor, mount_path: 'auth/kubernetes/', mount_type: 'kubernetes' },
      timestamp: Date.parse('2030-02-01T08:00:00Z') / 1000,
      client_first_used_time: '2030-02-01T08:00:00Z',
      token_creation_time: '2030-01-31T12:00:00Z',
      ...{ entity_name: '@ada', entity_alias_name: 'ada', local_entity_alias: false },
      policies: ['app', 'default'],
      entity_group_ids: [group.data.id],
      entity_metadata: metadata,
      entity_alias_metadata: expect.objectContaining({
        service_account_name: auth.metadata.service_account_name,
      }),
      entity_alias_custom_metadata: { site: 'é' },
    },
  ]);
  const [header, line, end] = (await exportText(client, { format: 'csv' })).split('\r\n');
  expect(header).toMatch(
    /^entity_name,.*,entity_alias_custom_metadata.site,entity_alias_metadata\./,
  );
  expect(header).toMatch(/,entity_group_ids.0,.*\.desk,.*\.formula,policies.0,policies.1$/);
  expect(line).toMatch(/^'@ada,ada,.*,"4, ""north""",'=1\+1,app,default$/);
  expect(end).toBe('');
});

test('an export marks a client that has no entity, and has no column that nobody fills', async () => {
  const { client } = await countingEngine();
  expect(await exportText(client)).toBe('');
  await createToken(client, { policies: ['a'], no_default_policy: true });
  expect(await exportRows(client)).toMatchObject([
    {
      client_id: expect.stringMatching(/^[\w+/]{43}=$/),
      ...{ non_entity: true, client_type: 'non-entity-token', mount_path: 'auth/token/' },
      mount_accessor: expect.stringMatching(/^auth_token_/),
    },
  ]);
  expect(await exportText(client, { format: 'csv' })).toMatch(/creation_time,policies.0\r\n/);
});

test('details that are too large to keep do not cost a client its count', async () => {
  const { client, goTo } = await countingEngine();
  const { auth } = await logIn(client, 'ada');
  const pairs = Array.from({ length: 60 }, (_, key) => [`key${key}`, 'x'.repeat(500)]);
  const metadata = Object.fromEntries(pairs);
  await client.write(`identity/entity/id/${auth.entity_id}`, { name: 'ada', metadata });
  goTo('2030-02-01T00:00:00Z');
  await logIn(client, 'ada');
  const [row] = await exportRows(client, { start_time: '2030-02-01T00:00:00Z' });
  expect([row.entity_name, row.entity_metadata]).toEqual(['ada', {}]);
});
