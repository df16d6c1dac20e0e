/** What a large body costs is seen by whether, and in what order, it reaches the parser. */
import { once } from 'node:events';
import { request } from 'node:http';
import { gzipSync } from 'node:zlib';
import { Registry } from 'prom-client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createApp } from '../../../operator/app.js';
import { DEFAULT_LIMITS } from '../../../operator/http/limits.js';
import { Load } from '../../../operator/http/load.js';
import { serveApi } from '../../../operator/http/server.js';
import { http } from '../../support/http.js';
import { defaults } from '../../unit/webhook/pods.js';
import { setUp as setUpEngine } from '../audit/support.js';

const MIB = 2 ** 20;
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const LOGIN = 'auth/approle/login';
const keys = (count: number) => `{${Array.from({ length: count }, (_, n) => `"k${n}":0`)}}`;
const text = (length: number) => `{"a":"${'x'.repeat(length)}"}`;

async function setUp(maxBufferMib = 64) {
  const kt = await setUpEngine();
  const { engine, logger } = kt;
  const load = new Load(logger, { ...DEFAULT_LIMITS, maxBufferMib });
  const webhooks: any = { answered() {}, ca: () => '', sidecar: defaults };
  const isReady = async () => true;
  const fallback = createApp({ isReady, registry: new Registry(), webhooks, logger });
  const listen = { host: '127.0.0.1', port: 0 };
  const server = await serveApi({ engine, logger, load, fallback, listen });
  onTestFinished(() => server.close());
  const { url } = server;
  await kt.client.write('sys/auth/approle', { type: 'approle' });

  const parse = vi.spyOn(JSON, 'parse');
  onTestFinished(() => parse.mockRestore());
  /** The lengths of the large texts that were parsed. */
  const parsed = () => parse.mock.calls.map(([{ length }]) => length).filter((n) => n > 20_000);

  const store = async (team: string) => {
    await kt.client.write(`sys/namespaces/${team}`);
    const inside = kt.client.with({ namespace: team });
    const token = (await inside.write('auth/token/create', { policies: ['default'] })).auth!
      .client_token;
    return { token, ...http(url, { token, namespace: team }) };
  };
  /** Sends all of a body but its last byte. */
  const dawdle = (bytes: number, token = '') => {
    const headers = { 'content-length': bytes + 1, 'x-vault-token': token };
    const call = request(`${url}/v1/cubbyhole/a`, { method: 'POST', headers, agent: false });
    call.on('error', () => undefined).write(' '.repeat(bytes));
    onTestFinished(() => void call.destroy());
    return call;
  };
  const root = http(url, { token: kt.rootToken });
  return { ...kt, url, load, parsed, store, dawdle, root, stranger: http(url) };
}

test("a stranger's large or dense body is refused unparsed, and audited without it", async () => {
  const { stranger, parsed, ...kt } = await setUp();
  const revoked = (await kt.client.write('auth/token/create', {})).auth!.client_token;
  await kt.client.write('auth/token/revoke', { token: revoked });
  await kt.enable();
  const chunked = { 'transfer-encoding': 'chunked' };
  const bodies = [
    [keys(990_000), {}],
    [keys(990_000), chunked],
    [keys(11_000), {}],
    [text(3 * MIB), {}],
    [`{"a":[${'1.0,'.repeat(6000)}0]}`, {}],
    ['a&'.repeat(11_000), FORM],
  ] as const;
  for (const [body, headers] of bodies) {
    for (const token of [undefined, 'hvs.made-up', revoked]) {
      expect(await stranger.call('POST', 'kv/a', body, { token, headers })).toMatchObject({
        status: 403,
        body: { errors: ['permission denied'] },
      });
    }
    expect(await stranger.call('POST', LOGIN, body, { headers })).toMatchObject({
      status: 413,
      text: expect.stringContaining('no valid token'),
    });
  }
  expect(parsed()).toEqual([]);
  const entries = kt.entries('kv/a');
  expect(entries).toHaveLength(2 * 3 * bodies.length);
  for (const { request, error } of entries) {
    expect([request.data, request.mount_type, error]).toEqual([
      undefined,
      'kv',
      'permission denied',
    ]);
  }
  expect(kt.entries(LOGIN)).toHaveLength(2 * bodies.length);
});

test('a large login is served, also with a dead token or in chunks', async () => {
  const { stranger, root } = await setUp();
  await root.must('POST', 'auth/approle/role/a', { role_id: 'a' });
  const { secret_id } = (await root.must('POST', 'auth/approle/role/a/secret-id', {})).data;
  const login = { role_id: 'a', secret_id, padding: 'x'.repeat(MIB) };
  for (const options of [{}, { token: 'dead' }, { headers: { 'transfer-encoding': 'chunked' } }]) {
    expect((await stranger.must('POST', LOGIN, login, options)).auth.client_token).toBeTruthy();
  }
});

test('a token with one use, made on another replica, can spend it on a large body', async () => {
  const kt = await setUp();
  const { auth } = await (await kt.replica()).client.write('auth/token/create', { num_uses: 1 });
  const write = () => kt.stranger.call('POST', 'kv/a', keys(20_000), { token: auth!.client_token });
  expect([(await write()).status, (await write()).status]).toEqual([204, 403]);
});

test('a valid token has too many keys refused unparsed, in a body and in a string', async () => {
  const { root, parsed } = await setUp();
  const dense = keys(990_000);
  expect((await root.call('POST', 'kv/a', dense)).text).toContain('more than 150000 keys');
  const form = await root.call('POST', 'kv/a', 'a&'.repeat(200_000), { headers: FORM });
  expect(form.text).toContain('at most 150000 fields');
  expect(parsed()).toEqual([]);

  await root.must('POST', 'auth/approle/role/a', {});
  await root.must('POST', 'sys/mounts/pki', { type: 'pki' });
  await root.must('POST', 'sys/mounts/transit', { type: 'transit' });
  for (const [path, body, cause] of [
    ['auth/approle/role/a/secret-id', { metadata: dense }, 'at most 4096'],
    ['pki/roles/a', { policy_identifiers: dense }, 'more than 150000 keys'],
    ['transit/restore/a', { backup: btoa(dense) }, 'keys'],
    ['auth/token/create', { policies: Array(100_001).fill('a') }, 'at most 100000 items'],
  ] as const) {
    expect((await root.call('POST', path, body)).text).toContain(cause);
  }
  expect(parsed()).not.toContain(dense.length);
});

test("a team's dense bodies take turns, and hold up neither its batches nor another team", async () => {
  const { store, root, parsed } = await setUp();
  const [noisy, quiet] = [await store('noisy'), await store('quiet')];
  await root.must('POST', 'sys/mounts/transit', { type: 'transit' });
  // The rest after a dense body is a timer, which the test lets run out.
  const rests: (() => void)[] = [];
  const { setTimeout } = globalThis;
  const timers = vi.spyOn(globalThis, 'setTimeout').mockImplementation(((...args: any[]) => {
    if (args[1] !== 20_000 / 500 + 20_000 / 125) return (setTimeout as any)(...args);
    rests.push(args[0]);
    return { unref() {} };
  }) as any);
  onTestFinished(() => timers.mockRestore());
  const dense = keys(20_000);
  const count = () => parsed().filter((length) => length === dense.length).length;

  await noisy.must('POST', 'cubbyhole/a', dense);
  const waiting = noisy.must('POST', 'cubbyhole/b', dense);
  await quiet.must('POST', 'cubbyhole/a', dense);
  await noisy.must('POST', 'cubbyhole/c', text(MIB));
  await root.must('POST', 'kv/a', dense);
  const item = { plaintext: 'aGk=', context: 'aGk=', associated_data: 'aGk=', reference: 'r' };
  const batch = { batch_input: Array(10_000).fill({ ...item, key_version: 0, nonce: '' }) };
  const { data } = await root.must('POST', 'transit/encrypt/k', batch);
  expect(data.batch_results).toHaveLength(10_000);
  expect([count(), rests.length]).toEqual([3, 3]);
  rests[0]!();
  await waiting;
  expect(count()).toBe(4);
});

test("neither strangers nor one store can take the room for another store's bodies", async () => {
  const { load, dawdle, store, stranger } = await setUp(8);
  const [noisy, quiet] = [await store('noisy'), await store('quiet')];
  const { anonymous_bytes: anonymous, body_bytes: known } = load.budgets;
  const slow = [dawdle(MIB)];
  await expect.poll(() => anonymous.used).toBe(MIB);
  expect((await stranger.call('POST', LOGIN, text(20_000))).status).toBe(429);
  expect(known.used).toBe(0);

  slow.push(dawdle(8 * MIB, noisy.token));
  await expect.poll(() => known.used).toBe(8 * MIB);
  expect((await noisy.call('POST', 'cubbyhole/a', text(MIB / 2))).status).toBe(429);
  await quiet.must('POST', 'cubbyhole/a', text(MIB / 2));

  for (const call of slow) call.destroy();
  await expect.poll(() => [anonymous.used, known.used, known.byStore.size]).toEqual([0, 0, 0]);
});

test('the webhooks refuse a dense, compressed or UTF-16 body unparsed', async () => {
  const { url, parsed } = await setUp();
  const dense = keys(110_000);
  for (const [body, headers, status] of [
    [dense, {}, 413],
    [gzipSync(dense), { 'content-encoding': 'gzip' }, 415],
    [Buffer.from(dense, 'utf16le'), { 'content-type': 'application/json; charset=utf-16le' }, 415],
  ] as const) {
    const call = request(`${url}/webhook/pods`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
    });
    const [response] = await once(call.end(body), 'response');
    expect(response.resume().statusCode).toBe(status);
  }
  expect(parsed()).toEqual([]);
});

test('a large review, with any text in its strings, is answered', async () => {
  const { url } = await setUp();
  const annotations = { note: '€:[{"'.repeat(150_000) };
  const object = { metadata: { annotations }, spec: { containers: [] } };
  const response = await fetch(`${url}/webhook/pods`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ request: { uid: 'u', object } }),
  });
  expect(await response.json()).toMatchObject({ response: { uid: 'u', allowed: true } });
});
