import { readFileSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { setStdoutAudit, STDOUT_AUDIT_POLICY } from '../../../operator/bootstrap/stdout-audit.js';
import { linesIn, problemsIn } from '../../support/audit.js';
import { setUp } from './support.js';

const types = (entries: any[]) => entries.map(({ type }) => type);
const PAIR = ['request', 'response'];

test('writes that race on two replicas have one pair of entries each, under their own id', async () => {
  const kt = await setUp();
  await kt.client.write('sys/mounts/v2', { type: 'kv-v2' });
  const clients = [kt.client, (await kt.replica()).client];
  await kt.enable();
  const answers = await Promise.all(
    Array.from({ length: 40 }, (_, n) =>
      clients[n % 2]!.send('write', 'v2/data/hot', { data: { n } }),
    ),
  );
  const entries = kt.entries();
  expect(entries).toHaveLength(80);
  for (const { body } of answers) {
    const own = entries.filter(({ request }) => request.id === body!.request_id);
    expect(types(own)).toEqual(PAIR);
    expect(own[1].response.data).toMatchObject({ version: (body!.data as any).version });
  }
  const creations = entries.filter((e) => e.response && e.request.operation === 'create');
  expect(creations).toHaveLength(1);
  expect(new Set(entries.map(({ chain }) => chain.id)).size).toBe(2);
  expect(problemsIn(linesIn(kt.file))).toEqual([]);
});

test('enabling and disabling hold on another replica at its next request', async () => {
  const kt = await setUp();
  const other = (await kt.replica()).client;
  for (let round = 0; round < 5; round++) {
    await other.read('kv/unseen');
    await kt.enable();
    await other.read('kv/seen');
    await kt.client.delete('sys/audit/log');
  }
  expect(kt.entries('kv/unseen')).toEqual([]);
  expect(kt.entries('kv/seen')).toHaveLength(10);
  expect(types(kt.entries('sys/audit/log'))).toEqual(Array(5).fill(PAIR).flat());
  expect(problemsIn(linesIn(kt.file))).toEqual([]);
});

test('no secret or token is in the log, and sys/audit-hash finds them there', async () => {
  const kt = await setUp();
  await kt.enable();
  await kt.client.write('kv/db', { password: 'hunter2' });
  const token = kt.rootToken;
  const request = { operation: 'read', namespace: '', path: 'kv/db', data: {}, token } as const;
  const wrapping = ((await kt.engine.handle({ ...request, wrapTtl: 60_000 })).body as any)
    .wrap_info;
  const { data } = await kt.client.with({ token: wrapping.token }).write('sys/wrapping/unwrap');
  expect(data).toEqual({ password: 'hunter2' });
  const { auth } = await kt.client.write('auth/token/create');
  await kt.client.send('write', 'sys/mounts/x', { type: 'hunter2' });

  const log = readFileSync(kt.file, 'utf8');
  for (const input of ['hunter2', token, wrapping.token, wrapping.accessor, auth!.client_token]) {
    expect(log).not.toContain(input);
    expect(log).toContain((await kt.client.write('sys/audit-hash/log', { input })).data.hash);
  }
  expect(kt.entries('sys/wrapping/unwrap')[0].auth.policies).toEqual(['response-wrapping']);
});

test('each device has its own key and options', async () => {
  const kt = await setUp();
  await kt.enable({ log_raw: 'true' });
  await kt.enable({ file_path: 'discard' }, 'other');
  await kt.client.write('kv/db', { password: 'hunter2' });
  expect(kt.entries('kv/db')[0].request).toMatchObject({
    client_token: kt.rootToken,
    data: { password: 'hunter2' },
  });
  const hash = async (name: string) =>
    (await kt.client.write(`sys/audit-hash/${name}`, { input: 'a' })).data.hash;
  expect(await hash('log')).not.toBe(await hash('other'));
});

test('records refusals, with the caller where there is one', async () => {
  const kt = await setUp();
  const { auth } = await kt.client.write('auth/token/create', { policies: 'default', num_uses: 2 });
  await kt.enable();
  await kt.client.with({ token: auth!.client_token }).send('read', 'kv/denied');
  await kt.client.with({ token: '' }).send('read', 'kv/stranger');
  await kt.client.with({ namespace: 'nowhere' }).send('read', 'kv/lost');
  await kt.client.send('write', 'auth/token/create', { ttl: 'soon' });

  expect(types(kt.entries())).toEqual(Array(4).fill(PAIR).flat());
  expect(kt.entries().filter((e) => e.response && !e.error)).toEqual([]);
  expect(kt.entries('kv/denied')[0]).toMatchObject({
    auth: { policies: ['default'], policy_results: { allowed: false } },
    error: expect.stringContaining('permission denied'),
  });
  expect(kt.entries('kv/lost')[0].request.namespace).toEqual({ path: 'nowhere' });
});

test("records logins, subscriptions and the process's own calls", async () => {
  const kt = await setUp({
    tokenReviewer: async (jwt) =>
      jwt === 'good-jwt' ? { namespace: 'shop', name: 'web', uid: 'u' } : undefined,
  });
  await kt.client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  await kt.client.write('auth/kubernetes/role/web', {
    bound_service_account_names: 'web',
    bound_service_account_namespaces: 'shop',
  });
  await kt.enable();

  for (const jwt of ['good-jwt', 'bad-jwt']) {
    await kt.client
      .with({ token: '' })
      .send('write', 'auth/kubernetes/login', { role: 'web', jwt });
  }
  const logins = kt.entries('auth/kubernetes/login');
  expect(types(logins)).toEqual([...PAIR, ...PAIR]);
  expect(logins[1].response.auth.metadata).toMatchObject({ service_account_name: 'web' });
  expect(logins[3].error).toBeDefined();
  expect(JSON.stringify(logins)).not.toContain('-jwt');

  const subscribe = (token: string) =>
    kt.engine.subscribe({ namespace: '', token, eventType: 'kv*' }, () => undefined);
  (await subscribe(kt.rootToken)).close();
  await expect(subscribe('unknown')).rejects.toMatchObject({ status: 403 });
  expect(kt.entries('sys/events/subscribe/kv*').map(({ type, error }) => [type, error])).toEqual([
    ['request', undefined],
    ['response', undefined],
    ['request', 'permission denied'],
    ['response', 'permission denied'],
  ]);

  const token = kt.engine.grantLocal('controller', 'path "kv/*" { capabilities = ["read"] }');
  await kt.client.with({ token }).read('kv/own');
  expect(kt.entries('kv/own')[1].auth).toMatchObject({
    display_name: 'controller',
    token_type: 'local',
  });
});

test("cuts a stranger's large body short, and keeps that of a caller with rights", async () => {
  const kt = await setUp();
  await kt.enable();
  const items = Array(5000).fill('');
  for (const data of [{ items }, { ['k'.repeat(100_000)]: 1 }]) {
    await kt.client.with({ token: '' }).send('write', 'kv/stranger', data);
  }
  await kt.client.write('kv/known', { items });
  const [list, , name] = kt.entries('kv/stranger').map(({ request }) => request.data);
  expect(list.items.length).toBeLessThan(500);
  expect(list.items.at(-1)).toBe('[omitted]');
  expect(name).toEqual({ '[omitted]': null });
  expect(kt.entries('kv/known')[0].request.data.items).toHaveLength(5000);
});

test('records the request that seals the replica', async () => {
  const kt = await setUp();
  await kt.enable();
  await kt.client.write('sys/seal');
  expect(types(kt.entries('sys/seal'))).toEqual(PAIR);
});

test("the operator's device follows its flag, whichever replica is first", async () => {
  const stdout = vi.spyOn(process.stdout, 'write').mockImplementation((_text, done: any) => {
    done();
    return true;
  });
  onTestFinished(() => stdout.mockRestore());
  const kt = await setUp();
  await kt.enable();
  const replicas = [kt, await kt.replica()].map(({ engine, client }) =>
    client.with({ token: engine.grantLocal('setup', STDOUT_AUDIT_POLICY) }),
  );
  const enabled = async () => Object.keys((await kt.client.read('sys/audit'))!);
  await Promise.all(replicas.map((api) => setStdoutAudit(api, true)));
  expect(await enabled()).toEqual(['log/', 'keyturn-stdout/']);
  await Promise.all(replicas.map((api) => setStdoutAudit(api, false)));
  expect(await enabled()).toEqual(['log/']);
  expect(stdout.mock.calls.join()).toContain('"path":"sys/audit/keyturn-stdout"');
});
