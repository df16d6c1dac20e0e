import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { transitSeal } from '../../../operator/engine/core/seal/transit.js';
import { type Bao, baoCommand, startBao } from '../../support/bao.js';
import { http, type Http } from '../../support/http.js';
import { temporaryFolder } from '../../support/process.js';
import { startServer } from '../../support/server.js';
import { newKeySeal, openReplicaSet } from './support.js';

let bao: Bao;
let admin: Http;

beforeAll(async () => {
  bao = await startBao();
  admin = http(bao.url, { token: bao.rootToken });
  await admin.must('POST', 'sys/mounts/transit', { type: 'transit' });
});

afterAll(() => bao.stop());

/** A new key, and a token that may use it and nothing else. */
async function keyIn(name: string, actions = ['encrypt', 'decrypt']) {
  await admin.must('POST', `transit/keys/${name}`);
  const rules = actions.map(
    (action) => `path "transit/${action}/${name}" { capabilities = ["update"] }`,
  );
  await admin.must('PUT', `sys/policies/acl/${name}`, { policy: rules.join('\n') });
  const { auth } = await admin.must('POST', 'auth/token/create', {
    policies: [name],
    period: '1h',
  });
  const [keyUrl, token] = [`${bao.url}/v1/transit/keys/${name}`, auth.client_token as string];
  return { keyUrl, token, seal: () => transitSeal({ keyUrl, token: () => token }) };
}

test('keyturn server initialises, unseals after a restart, and renews its token', async () => {
  const { keyUrl, token } = await keyIn('server');
  const folder = temporaryFolder();
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  writeFileSync(join(folder, 'token'), `${token}\n`);
  const flags = [
    '--data-dir',
    join(folder, 'data'),
    '--seal-transit-key',
    keyUrl,
    '--seal-transit-token-file',
    join(folder, 'token'),
  ];

  let server = await startServer(flags);
  onTestFinished(async () => void (await server.stop()));
  const { stdout } = await baoCommand(server.url, '')(['operator', 'init', '-format=json']);
  const init = JSON.parse(stdout);
  expect(init.recovery_keys_b64).toHaveLength(5);
  await http(server.url, { token: init.root_token }).must('POST', 'cubbyhole/a', { b: 'c' });
  const rekey = ['operator', 'rekey', '-target=recovery', '-init', '-format=json'];
  const started = await baoCommand(server.url, '')(rekey);
  expect(JSON.parse(started.stdout)).toMatchObject({ started: true, required: 3 });
  expect(await server.stop()).toBe(0);

  server = await startServer(flags);
  const api = http(server.url, { token: init.root_token });
  expect((await api.must('GET', 'cubbyhole/a')).data).toEqual({ b: 'c' });
  expect(await api.must('GET', 'sys/seal-status')).toMatchObject({ type: 'transit' });
  const lookUp = async () => (await admin.must('POST', 'auth/token/lookup', { token })).data;
  await expect.poll(lookUp).toHaveProperty('last_renewal');
  expect(server.output()).not.toContain(token);
});

test('stays sealed while the other Vault is, and then unseals by itself', async () => {
  const { seal } = await keyIn('outage');
  const replicaSet = await openReplicaSet();
  const { first } = await replicaSet.initialize({ autoSeal: seal() });
  await admin.must('PUT', 'sys/seal');
  const second = await replicaSet.replica({ autoSeal: seal() });
  expect(await second.engine.status()).toEqual({ initialized: true, sealed: true });
  expect(await first.get('before')).toBe('before');
  await expect
    .poll(() => replicaSet.logs.join())
    .toContain('cannot use the transit seal key: Vault is sealed');

  await admin.must('PUT', 'sys/unseal', { key: bao.share });
  await expect.poll(() => second.get('before')).toBe('before');
});

test('moves to the newest version of the key at a start', async () => {
  const { seal } = await keyIn('rotated');
  const replicaSet = await openReplicaSet();
  await replicaSet.initialize({ autoSeal: seal() });
  await admin.must('POST', 'transit/keys/rotated/rotate');
  await replicaSet.replica({ autoSeal: seal() });
  await admin.must('POST', 'transit/keys/rotated/config', { min_decryption_version: 2 });
  expect(await (await replicaSet.replica({ autoSeal: seal() })).get('before')).toBe('before');
});

test('changes from a seal key to one transit key, and on to another', async () => {
  const [one, two, oldSeal] = [await keyIn('one'), await keyIn('two'), newKeySeal()];
  const replicaSet = await openReplicaSet();
  await replicaSet.initialize({ autoSeal: oldSeal });
  await replicaSet.replica({ autoSeal: one.seal(), oldSeal });
  await expect(replicaSet.replica({ autoSeal: two.seal() })).rejects.toThrow('not the one');
  await replicaSet.replica({ autoSeal: two.seal(), oldSeal: one.seal() });
  expect(await (await replicaSet.replica({ autoSeal: two.seal() })).get('before')).toBe('before');
  await expect(replicaSet.replica({ autoSeal: one.seal() })).rejects.toThrow('not the one');
});

test('a token that cannot decrypt initialises nothing', async () => {
  const { seal } = await keyIn('one-way', ['encrypt']);
  const { call } = await (await openReplicaSet()).replica({ autoSeal: seal() });
  const sharing = { recovery_shares: 1, recovery_threshold: 1 };
  await expect(call('write', 'sys/init', sharing)).rejects.toThrow('permission denied');
  expect(await call('read', 'sys/init')).toEqual({ initialized: false });
});

test.each([
  '127.0.0.1:1',
  'http://127.0.0.1:1/transit/keys/a',
  'http://u:p@127.0.0.1:1/v1/transit/keys/a',
])('refuses the key URL %s', (keyUrl) =>
  expect(() => transitSeal({ keyUrl, token: () => '' })).toThrow('a URL such as'),
);
