import * as fs from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { encodeAnnotations } from '../../../common/annotations/index.js';
import { Endpoint } from '../../../common/api/endpoint.js';
import { webSocketSubscribe } from '../../../common/api/websocket.js';
import { issue, makeAuthority } from '../../../operator/bootstrap/x509.js';
import { serveApi } from '../../../operator/http/server.js';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../../support/operator.js';
import { KEYTURN, run, start } from '../../support/process.js';
import { tool } from '../../support/tools.js';
import { base64 } from '../../support/transit.js';

const FILES = {
  'keyturn.dev/secret-db.env': 'db/main',
  'keyturn.dev/secret-password': 'db/main#password',
};
const PLAINTEXT = { plaintext: base64('card') };

let operator: TestOperator;
beforeEach(async () => {
  operator = await startTestOperator(
    storeFor(['orders']),
    resource('TransitKey', 'orders', {}),
    podFor('a', FILES),
  );
  await put({ password: 'hunter1' });
});
afterEach(async () => {
  expect(operator.testEngine.logs.join()).not.toContain('hunter');
  await operator.close();
});

const put = (data: object) => operator.store.write('secret/data/db/main', { data } as any);
const file = (name: string, pod = 'a') => fs.readFileSync(join(operator.dir, pod, name), 'utf8');
const logged = (text: string | RegExp) =>
  expect.poll(() => operator.testEngine.logs.join()).toMatch(text);
const logins = () => operator.testEngine.logs.filter((line) => line.includes('logged in')).length;
const probe = async (url: string) => (await fetch(url)).status;

test('a change is pushed to the files, and a bad one leaves the last good file', async () => {
  await (
    await operator.sidecar('a')
  ).ready;
  expect([file('db.env'), file('password')]).toEqual(["password='hunter1'\n", 'hunter1']);
  await put({ password: 'hunter2' });
  await expect.poll(() => file('password')).toBe('hunter2');

  await put({ other: 'hunter3' });
  await logged(/cannot render password: the secret has no key \\"password\\"/);
  await operator.store.delete('secret/data/db/main');
  await logged('secret db/main does not exist');
  expect([file('db.env'), file('password')]).toEqual(["other='hunter3'\n", 'hunter2']);
});

test('a store with KV version 1 is pushed too', async () => {
  await operator.close();
  operator = await startTestOperator(storeFor([], {}, { kv: { version: 1 } }), podFor('a', FILES));
  await operator.store.write('secret/db/main', { password: 'hunter1' });
  await (
    await operator.sidecar('a')
  ).ready;
  await operator.store.write('secret/db/main', { password: 'hunter2' });
  await expect.poll(() => file('password')).toBe('hunter2');
});

test('the log says why a login or a read is refused, and the pod starts once it is granted', async () => {
  operator.apply(podFor('b', { 'keyturn.dev/secret-x': 'db/main#password' }, 'stranger'));
  const { probeUrl, api } = await operator.sidecar('b', {
    probeListen: { host: '127.0.0.1', port: 0 },
  });
  await logged(/ServiceAccount stranger cannot log in to store shop\/main: .*spec\.access/);
  const refusal = await api.call('POST', 'transit/encrypt/orders', PLAINTEXT);
  expect([refusal.status, refusal.text]).toEqual([403, expect.stringContaining('cannot log in')]);

  operator.apply(storeFor([], { serviceAccounts: ['stranger'], kv: { read: ['other'] } }));
  await logged(/permission to read secret db\/main was denied; .*kv\.read/);
  const paths = ['/ready', '/live', '/v1/secret/data/db/main'];
  expect(await Promise.all(paths.map((path) => probe(probeUrl + path)))).toEqual([503, 200, 404]);
  operator.apply(storeFor([], { serviceAccounts: ['stranger'] }));
  await expect.poll(() => probe(`${probeUrl}/ready`)).toBe(200);
  expect(file('x', 'b')).toBe('hunter1');
});

test('the stock command works through the proxy, with no token and no namespace', async () => {
  const { url } = await operator.sidecar('a');
  const bao = (...args: string[]) =>
    run(tool('bao'), args, { env: { VAULT_ADDR: url, HOME: operator.dir } });
  expect(await bao('kv', 'get', '-field=password', 'secret/db/main')).toMatchObject({
    stdout: 'hunter1',
  });
  const { stdout } = await bao(
    'write',
    '-field=ciphertext',
    'transit/encrypt/orders',
    'plaintext=eA==',
  );
  expect(await operator.decrypt('orders', [stdout])).toEqual(['x']);
  expect((await bao('status')).code).toBe(0);
});

test('an app hears events, lists, and may bring a token of its own', async () => {
  const { url, api } = await operator.sidecar('a');
  const endpoint = new Endpoint({ address: url });
  const heard: string[] = [];
  const subscribe = webSocketSubscribe(endpoint);
  const request = { namespace: '', eventType: 'kv*' };
  const stream = await subscribe(request, ({ data }) => heard.push(data.event_type));
  await put({ password: 'hunter2' });
  await expect.poll(() => heard).toEqual(['kv-v2/data-write']);
  stream.close();
  await expect(subscribe({ ...request, token: 'wrong' }, () => null)).rejects.toMatchObject({
    status: 403,
  });
  endpoint.close();

  const token = operator.testEngine.rootToken;
  expect((await api.must('LIST', 'secret/metadata/db', undefined, { token })).data.keys).toEqual([
    'main',
  ]);
  expect((await api.call('GET', 'secret/data/db/main', undefined, { token: 'wrong' })).status).toBe(
    403,
  );
});

test('a revoked token is replaced within the call, and a denied call causes no login', async () => {
  const { api, ready } = await operator.sidecar('a');
  await ready;
  expect((await api.call('GET', 'secret/data/other')).status).toBe(403);
  expect(logins()).toBe(1);
  await api.must('POST', 'auth/token/revoke-self');
  await Promise.all(
    Array.from({ length: 20 }, () => api.must('POST', 'transit/encrypt/orders', PLAINTEXT)),
  );
  expect(logins()).toBe(2);
  await put({ password: 'hunter2' });
  await expect.poll(() => file('password')).toBe('hunter2');
});

test('a token is renewed before it ends, and replaced before its greatest age', async () => {
  await operator.controllers.stop();
  await operator.store.write('auth/kubernetes/role/app', {
    token_ttl: '6s',
    token_max_ttl: '11s',
    token_period: 0,
  });
  const { api } = await operator.sidecar('a');
  const lookUp = async () => (await api.must('GET', 'auth/token/lookup-self')).data;
  const first = await lookUp();
  await expect.poll(async () => (await lookUp()).expire_time).not.toBe(first.expire_time);
  await expect.poll(logins).toBeGreaterThan(1);
  expect((await lookUp()).accessor).not.toBe(first.accessor);
});

test('a call waits for an engine that is away, and the files catch up afterwards', async () => {
  const { api, ready } = await operator.sidecar('a');
  await ready;
  await operator.server.close();
  await logged('the event stream is closed');
  const call = api.must('POST', 'transit/encrypt/orders', PLAINTEXT);
  await put({ password: 'hunter2' });
  expect(file('password')).toBe('hunter1');
  await operator.testEngine.listen(operator.server.address.port);
  expect((await call).data.key_version).toBe(1);
  await expect.poll(() => file('password')).toBe('hunter2');
});

test('the proxy is for local programs: not for web pages, and not for the network', async () => {
  const { api } = await operator.sidecar('a');
  for (const headers of [
    { host: 'example.com' },
    { origin: 'http://example.com' },
    { 'sec-fetch-site': 'cross-site' },
  ]) {
    expect(
      (await api.call('GET', 'secret/data/db/main', undefined, { headers } as any)).status,
    ).toBe(403);
  }
  await expect(operator.sidecar('a', { listen: { host: '0.0.0.0', port: 0 } })).rejects.toThrow(
    'loopback',
  );
});

test('the command runs from its variables, follows a changed CA file, and stops cleanly', async () => {
  const [old, current] = await Promise.all(
    ['old', 'new'].map((name) => makeAuthority(name, Date.now())),
  );
  const identity = { commonName: 'engine', hosts: ['127.0.0.1'], usages: ['serverAuth'] } as const;
  const tls = await issue(current!, identity, Date.now());
  const server = await serveApi({
    ...operator.testEngine,
    tls,
    listen: { host: '127.0.0.1', port: 0 },
  });
  const [ca, token] = [join(operator.dir, 'ca'), join(operator.dir, 'token')];
  fs.writeFileSync(token, 'a\n');
  const env = {
    KEYTURN_ENGINE: server.url,
    KEYTURN_CA_FILE: ca,
    KEYTURN_TOKEN_FILE: token,
    KEYTURN_POD_NAMESPACE: 'shop',
    KEYTURN_SERVICE_ACCOUNT: 'app',
    KEYTURN_ANNOTATIONS: encodeAnnotations(podFor('a', FILES).metadata.annotations),
    KEYTURN_SECRETS_DIR: join(operator.dir, 'a'),
    KEYTURN_LISTEN: '127.0.0.1:0',
  };
  const child = start(process.execPath, [KEYTURN, 'sidecar'], { env });
  await child.until(() => child.output().includes('cannot use the CA file'));
  fs.writeFileSync(ca, old!.cert);
  await child.until(() => child.output().includes('unable to verify'));
  fs.writeFileSync(ca, current!.cert);
  await child.until(() => child.output().includes('"ready"'));
  expect(file('password')).toBe('hunter1');
  expect(await child.stop()).toBe(0);
  await server.close();

  const wrong = {
    KEYTURN_ENGINE: 'engine:8200',
    KEYTURN_ANNOTATIONS: '{}',
    KEYTURN_REWRAP_MOUNTS: '[1]',
  };
  for (const [name, value] of Object.entries(wrong)) {
    const result = await run(process.execPath, [KEYTURN, 'sidecar'], {
      env: { ...env, [name]: value },
    });
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: .*expected/) });
  }
});
