import { once } from 'node:events';
import protobuf from 'protobufjs';
import { afterAll, afterEach, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import type { ApiEvent, SubscribeRequest } from '../../../common/api/types.js';
import { HOUR } from '../../../common/duration.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { KEYTURN, run, start } from '../../support/process.js';

let etcd: Etcd;
let kt: TestEngine;
beforeAll(async () => void (etcd = await startEtcd()));
afterAll(() => etcd.stop());
beforeEach(async ({ task }) => {
  kt = await startEngine({ storage: { etcd: { endpoints: etcd.endpoints, prefix: task.id } } });
  await kt.client.write('sys/mounts/secret', { type: 'kv-v2' });
});
afterEach(() => kt.close());

const put = (path: string, namespace = '') =>
  kt.client.with({ namespace }).write(`secret/data/${path}`, { data: { password: 'hunter2' } });

async function listen(request: Partial<SubscribeRequest> = {}, engine = kt.engine) {
  const events: ApiEvent[] = [];
  const subscription = await engine.subscribe(
    { namespace: '', token: kt.rootToken, eventType: '*', ...request },
    (event) => events.push(event),
  );
  const paths = () => events.map(({ data }) => data.namespace + data.event.metadata.path);
  return { events, paths, ...subscription };
}

const grant = (path: string, types = '"*"', capabilities = '"list", "subscribe"') =>
  `path "secret/data/${path}" { capabilities = [${capabilities}] subscribe_event_types = [${types}] }\n`;
const STREAM = 'path "sys/events/subscribe/*" { capabilities = ["read"] }\n';

async function tokenWith(policy: string, settings = {}) {
  await kt.client.write('sys/policies/acl/listener', { policy });
  const { auth } = await kt.client.write('auth/token/create', {
    policies: ['listener'],
    ...settings,
  });
  return auth!.client_token;
}

function socket(url: string, target: string, token = kt.rootToken) {
  const client = new WebSocket(`${url.replace('http', 'ws')}/v1/${target}`, {
    headers: { 'x-vault-token': token },
  });
  onTestFinished(() => void client.on('error', () => undefined).terminate());
  return client;
}

test('every replica hears the same events in the same order', async () => {
  const other = await kt.replica();
  const [here, there] = [await listen(), await listen({}, other.engine)];
  await Promise.all(
    Array.from({ length: 60 }, (_, n) =>
      (n % 2 ? kt : other).client.write(`secret/data/s${n % 7}`, { data: {} }),
    ),
  );
  await expect.poll(() => [here.events.length, there.events.length]).toEqual([60, 60]);
  expect(here.events).toEqual(there.events);
});

test('a refused write has no event, and a type can have wildcards', async () => {
  const stream = await listen({ eventType: 'kv-*/data-*' });
  await kt.client.send('write', 'secret/data/refused', { data: {}, options: { cas: 5 } });
  await kt.client.write('secret/metadata/other-type', { max_versions: 2 });
  await put('heard');
  await expect.poll(stream.paths).toEqual(['secret/data/heard']);
});

test('a subscriber hears only the paths and types that its policy grants', async () => {
  await expect(listen({ token: await tokenWith(grant('*')) })).rejects.toMatchObject({
    status: 403,
  });
  const token = await tokenWith(
    STREAM +
      grant('ours/*', '"kv-v2/data-w*"') +
      grant('no-list', '"*"', '"read", "subscribe"') +
      grant('no-types', ''),
  );
  const stream = await listen({ token });
  for (const path of ['theirs', 'no-list', 'no-types', 'ours/a']) await put(path);
  await kt.client.delete('secret/data/ours/a');
  await put('ours/b');
  await expect.poll(stream.paths).toEqual(['secret/data/ours/a', 'secret/data/ours/b']);
});

test('a policy changed on another replica holds from the very next event', async () => {
  const other = await kt.replica();
  const stream = await listen({ token: await tokenWith(STREAM + grant('a')) }, other.engine);
  await kt.client.write('sys/policies/acl/listener', { policy: STREAM + grant('b') });
  await put('a');
  await put('b');
  await expect.poll(stream.paths).toEqual(['secret/data/b']);
});

test.each<[string, (token: string) => Promise<unknown>]>([
  ['is revoked', (token) => kt.client.write('auth/token/revoke', { token })],
  ['loses its policy', () => kt.client.delete('sys/policies/acl/listener')],
  ['expires', async () => kt.advance(2 * HOUR)],
])('a stream ends, hearing no more, when its token %s', async (_how, end) => {
  const token = await tokenWith(STREAM + grant('*'), { ttl: '1h' });
  const stream = await listen({ token }, (await kt.replica()).engine);
  await end(token);
  await put('late');
  expect(await stream.closed).toBe('permission denied');
  expect(stream.events).toEqual([]);
});

test('a stream ends at a revocation with no event to prompt it, and outlives a renewal', async () => {
  const token = await tokenWith(STREAM + grant('*'), { ttl: '1h' });
  const stream = await listen({ token });
  await kt.client.write('auth/token/renew', { token, increment: '5h' });
  kt.advance(2 * HOUR);
  await put('a');
  await expect.poll(stream.paths).toEqual(['secret/data/a']);
  await kt.client.write('auth/token/revoke', { token });
  expect(await stream.closed).toBe('permission denied');
});

test('child namespaces are heard only when asked for, and parents never', async () => {
  for (const name of ['shop', 'bank']) {
    await kt.client.write(`sys/namespaces/${name}`);
    await kt.client.write(`${name}/sys/mounts/secret`, { type: 'kv-v2' });
  }
  const own = await listen();
  const some = await listen({ namespaces: ['sh*'] });
  const child = await listen({ namespace: 'shop', namespaces: ['*'] });
  for (const namespace of ['bank', '', 'shop', '']) await put('a', namespace);
  await expect.poll(own.paths).toEqual(['secret/data/a', 'secret/data/a']);
  expect(some.paths()).toEqual(['secret/data/a', 'shop/secret/data/a', 'secret/data/a']);
  expect(child.paths()).toEqual(['shop/secret/data/a']);
});

test('a subscriber resumes from a revision with no gap or repeat, while writes go on', async () => {
  const whole = await listen();
  for (let n = 0; n < 5; n++) await put(`s${n}`);
  await kt.client.write('sys/rotate');
  await expect.poll(() => whole.events).toHaveLength(5);
  const writing = (async () => {
    for (let n = 5; n < 30; n++) await put(`s${n}`);
  })();
  const fromRevision = Number(whole.events[2]!.revision);
  const resumed = await listen({ fromRevision }, (await kt.replica()).engine);
  await writing;
  await expect.poll(() => [whole.events.length, resumed.events.length]).toEqual([30, 28]);
  expect(resumed.events).toEqual(whole.events.slice(2));

  await etcd.compact();
  for (const revision of [fromRevision, 1e9]) {
    await expect(listen({ fromRevision: revision })).rejects.toMatchObject({
      status: 410,
      message: expect.stringContaining(`cannot resume from revision ${revision}`),
    });
  }
});

test('a namespace cannot replay the events of an earlier one of its name', async () => {
  const whole = await listen({ namespaces: ['*'] });
  await kt.client.write('sys/namespaces/shop');
  await kt.client.write('shop/sys/mounts/secret', { type: 'kv-v2' });
  await put('old-tenant', 'shop');
  await expect.poll(() => whole.events).toHaveLength(1);
  const request = { namespace: 'shop', fromRevision: Number(whole.events[0]!.revision) };
  expect((await listen(request)).paths()).toEqual(['shop/secret/data/old-tenant']);

  await kt.client.delete('sys/namespaces/shop');
  await kt.client.write('sys/namespaces/shop');
  await expect(listen(request)).rejects.toMatchObject({ status: 410 });
});

test('the WebSocket sends CloudEvents in JSON, or protobuf, and never the secret', async () => {
  const { url } = await kt.listen();
  const clients = ['?json=true', ''].map((query) =>
    socket(url, `sys/events/subscribe/kv-v2/data-write${query}`),
  );
  await Promise.all(clients.map((client) => once(client, 'open')));
  const messages = Promise.all(clients.map((client) => once(client, 'message')));
  await put('db');
  const [[text, textIsBinary], [bytes, isBinary]] = (await messages) as [any[], any[]];
  expect([textIsBinary, isBinary, `${text}${bytes}`.includes('hunter2')]).toEqual([
    false,
    true,
    false,
  ]);

  const event = JSON.parse(text);
  const metadata = { path: 'secret/data/db', data_path: 'secret/data/db', modified: 'true' };
  expect(event).toMatchObject({
    source: 'https://vaultproject.io',
    specversion: '1.0',
    type: '*',
    time: '2030-01-01T00:00:00.000Z',
    data: {
      event: { id: event.id, metadata },
      event_type: 'kv-v2/data-write',
      plugin_info: { mount_class: 'secret', mount_path: 'secret/', plugin: 'kv' },
    },
  });

  // A reader's schema, with the library's own google.protobuf.Struct.
  const root = protobuf.Root.fromJSON(protobuf.common.get('google/protobuf/struct.proto')!);
  protobuf.parse(
    `syntax = "proto3";
     message D { string id = 1; google.protobuf.Struct metadata = 2; }
     message P { string mountPath = 3; }
     message E { D event = 1; string eventType = 3; P pluginInfo = 4; }`,
    root,
  );
  expect(root.lookupType('E').decode(bytes).toJSON()).toMatchObject({
    event: { id: event.id, metadata: { fields: { path: { stringValue: 'secret/data/db' } } } },
    eventType: 'kv-v2/data-write',
    pluginInfo: { mountPath: 'secret/' },
  });
});

test.each([
  ['sys/events/subscribe/*', 'wrong', 403],
  ['sys/events/subscribe/', undefined, 400],
  ['sys/events/subscribe/*?filter=x', undefined, 400],
  ['sys/events/subscribe/*?from_revision=soon', undefined, 400],
  ['absent/sys/events/subscribe/*', undefined, 404],
  ['secret/data/db', undefined, 404],
])('the WebSocket refuses %s before it opens', async (target, token, status) => {
  const [, response] = await once(
    socket((await kt.listen()).url, target, token),
    'unexpected-response',
  );
  expect(response.statusCode).toBe(status);
});

test('a subscriber that stops reading is dropped, and the others miss nothing', async () => {
  const { url } = await kt.listen();
  const [slow, quick] = [0, 1].map(() => socket(url, 'sys/events/subscribe/*?json=true')) as [
    WebSocket,
    WebSocket,
  ];
  await Promise.all([once(slow, 'open'), once(quick, 'open')]);
  const heard = { slow: 0, quick: 0 };
  slow.on('message', () => heard.slow++).pause();
  quick.on('message', () => heard.quick++);

  // 20 MB of events: more than the server's buffer and the system's together.
  const total = 5000;
  for (let sent = 0; sent < total; sent += 100) {
    await Promise.all(Array.from({ length: 100 }, (_, n) => put(`${n}`.padEnd(1900, 'x'))));
  }
  await expect.poll(() => heard.quick).toBe(total);
  slow.resume();
  await once(slow, 'close');
  expect(heard.slow).toBeLessThan(total);
});

test('keyturn events subscribe prints a line for each event, and goes on after a restart', async () => {
  const server = await kt.listen();
  const env = { VAULT_ADDR: server.url, VAULT_TOKEN: kt.rootToken };
  const command = [KEYTURN, 'events', 'subscribe', 'kv-v2/*'];
  const child = start(process.execPath, command, { env });
  onTestFinished(async () => void (await child.stop('SIGKILL')));
  const paths = () =>
    child
      .output()
      .split('\n')
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line).data.event.metadata.path);

  await child.until(() => child.output().includes('subscribed'));
  await put('before');
  await child.until(() => paths().length === 1);
  await server.close();
  await put('meanwhile');
  await kt.listen(server.address.port);
  await put('after');
  await expect
    .poll(paths)
    .toEqual(['before', 'meanwhile', 'after'].map((name) => `secret/data/${name}`));
  expect(await child.stop()).toBe(0);

  const refused = await run(process.execPath, command, { env: { ...env, VAULT_TOKEN: 'wrong' } });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('permission denied') });
});
