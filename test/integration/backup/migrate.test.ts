import { readFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Report } from '../../../cli/commands/migrate/report.js';
import { keyturn } from '../../support/backup.js';
import { type Bao, startBao } from '../../support/bao.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { type Http, http } from '../../support/http.js';

const plaintext = btoa('card 4242');
const context = btoa('tenant');
const POLICY = 'path "secret/data/db/*" { capabilities = ["read"] }';
const ODD_PATH = `a%20b/${encodeURIComponent('ü?#%')}`;
const KEYS: Record<string, any> = {
  aes: { type: 'aes256-gcm96' },
  aes128: { type: 'aes128-gcm96' },
  chacha: { type: 'chacha20-poly1305' },
  derived: { derived: true },
  convergent: { derived: true, convergent_encryption: true },
  rsa: { type: 'rsa-2048' },
  ed: { type: 'ed25519' },
  'ed-derived': { type: 'ed25519', derived: true },
  p256: { type: 'ecdsa-p256' },
  p521: { type: 'ecdsa-p521' },
  hmac: { type: 'hmac', key_size: 48 },
};

let bao: Bao;
let engine: TestEngine;
let address: string;
let theirs: Http;
let ours: Http;
let readerToken: string;
/** What was made at the source, with the route that checks it. */
const made: { route: string; body: object; gives: object }[] = [];

/** Stands in front of the source: records methods, and turns each limited path away once. */
const methods = new Set<string>();
const limited = new Set<string>();
const front = createServer((incoming, outgoing) => {
  const { method, url: path, headers } = incoming;
  methods.add(method!);
  if (limited.delete(path!)) return void outgoing.writeHead(429).end('{"errors":["slow down"]}');
  const onward = request(bao.url, { method, path, headers }, (answer) =>
    answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers)),
  );
  incoming.pipe(onward);
});

function migrate(namespace: string, ...flags: string[]) {
  const from = `http://127.0.0.1:${(front.address() as AddressInfo).port}`;
  return keyturn(['migrate', '--from', from, '--namespace', namespace, ...flags], {
    KEYTURN_FROM_TOKEN: readerToken,
    VAULT_ADDR: address,
    VAULT_TOKEN: engine.rootToken,
  });
}

const problemsIn = (stdout: string) => stdout.match(/(?<=^ {2}).*/gm) ?? [];
const put = (api: Http, path: string, value: string) => api.must('POST', path, { data: { value } });
const valueAt = async (api: Http, path: string) => (await api.must('GET', path)).data.data.value;

async function mountKv2(path: string) {
  await theirs.must('POST', `sys/mounts/${path}`, { type: 'kv-v2' });
  await bao.process.until(() => theirs.must('GET', `${path}/config`));
}

async function useKey(name: string, { type = 'aes', derived }: any) {
  const extra = derived ? { context } : {};
  const call = async (route: string, body: object) =>
    (await theirs.must('POST', `transit/${route}/${name}`, { ...body, ...extra })).data;
  const [verify, valid] = [`transit/verify/${name}`, { valid: true }];
  const { hmac } = await call('hmac', { input: plaintext });
  made.push({ route: verify, body: { input: plaintext, hmac }, gives: valid });
  if (/^(aes|chacha|rsa)/.test(type)) {
    const { ciphertext } = await call('encrypt', { plaintext });
    made.push({
      route: `transit/decrypt/${name}`,
      body: { ciphertext, ...extra },
      gives: { plaintext },
    });
  }
  if (/^(rsa|ed|ecdsa)/.test(type)) {
    const { signature } = await call('sign', { input: plaintext });
    made.push({ route: verify, body: { input: plaintext, signature, ...extra }, gives: valid });
  }
}

beforeAll(async () => {
  [bao, engine] = await Promise.all([startBao(), startEngine({ clock: Date.now })]);
  await new Promise<void>((resolve) => front.listen(0, '127.0.0.1', resolve));
  address = (await engine.listen()).url;
  theirs = http(bao.url, { token: bao.rootToken });
  ours = http(address, { token: engine.rootToken, namespace: 'all' });
  for (const name of ['all', 'store']) await engine.client.write(`sys/namespaces/${name}`);

  await theirs.must('POST', 'sys/mounts/old', { type: 'kv' });
  await theirs.must('POST', `old/${ODD_PATH}`, { value: 'hush-odd', nested: { list: [1, null] } });
  await mountKv2('secret');
  await theirs.must('POST', 'secret/config', { max_versions: 4 });
  await theirs.must('POST', 'secret/metadata/db', { max_versions: 20 });
  const settings = { max_versions: 5, delete_version_after: '1000h', custom_metadata: { a: 'b' } };
  await theirs.must('POST', 'secret/metadata/db/main', settings);
  for (let n = 1; n <= 8; n++) await put(theirs, 'secret/data/db/main', `hush-${n}`);
  await theirs.must('POST', 'secret/destroy/db/main', { versions: [5] });
  await theirs.must('POST', 'secret/delete/db/main', { versions: [6] });
  await theirs.must('POST', 'secret/metadata/db/main', { cas_required: true });
  for (let n = 1; n <= 12; n++) await put(theirs, 'secret/data/db', `hush-${n}`);
  await theirs.must('POST', 'secret/metadata/unwritten', { custom_metadata: { c: 'd' } });

  await theirs.must('POST', 'sys/mounts/transit', { type: 'transit' });
  for (const [name, settings] of Object.entries(KEYS)) {
    await theirs.must('POST', `transit/keys/${name}`, { ...settings, exportable: true });
    await useKey(name, settings);
    await theirs.must('POST', `transit/keys/${name}/rotate`, {});
    await useKey(name, settings);
  }
  await theirs.must('POST', 'transit/keys/locked', {});
  await theirs.must('POST', 'transit/keys/x', { type: 'xchacha20-poly1305', exportable: true });
  await theirs.must('POST', 'transit/keys/retired', { exportable: true });
  await theirs.must('POST', 'transit/keys/retired/rotate', {});
  await theirs.must('POST', 'transit/keys/retired/config', { min_decryption_version: 2 });
  await useKey('retired', {});

  await theirs.must('POST', 'sys/policies/acl/app', { policy: POLICY });
  // The policy that the manual gives, for our mounts.
  const manual = readFileSync(
    new URL('../../../docs/guides/move-from-vault.md', import.meta.url),
    'utf8',
  );
  const advised = /```hcl\n([^`]+)/.exec(manual)![1]!;
  const policy = ['old', 'secret'].map((mount) => advised.replace('apps', mount)).join('');
  await theirs.must('POST', 'sys/policies/acl/reader', { policy });
  const { auth } = await theirs.must('POST', 'auth/token/create', { policies: ['reader'] });
  readerToken = auth.client_token;
  await theirs.must('POST', 'sys/mounts/pki', { type: 'pki' });
  await theirs.must('POST', 'sys/auth/userpass', { type: 'userpass' });
  await theirs.must('POST', 'sys/namespaces/team', {});
});

afterAll(async () => {
  front.close();
  await Promise.all([bao.stop(), engine.close()]);
});

describe('all of a real OpenBao', () => {
  const problems = [
    'auth/userpass/: an auth method (userpass) is not copied',
    'pki/: a mount of type pki is not copied',
    'secret/db/main: version 6 is deleted in the source, so it comes without its value',
    'sys/namespaces/team/: copy it in a run of its own, with --from-namespace',
    'transit/keys/locked: the key is not exportable',
    'transit/keys/retired: versions below its min_decryption_version, 2, cannot be exported',
    'transit/keys/x: Keyturn has no keys of type xchacha20-poly1305',
  ];

  test('a dry run writes nothing, and foresees what is left out', async () => {
    const { revision } = await engine.store.get('head');
    const { code, stdout } = await migrate('all', '--dry-run');
    expect(problemsIn(stdout)).toEqual(problems);
    expect(stdout).toContain('19 to copy, 0 already there, 2 in part, 5 not copied');
    expect(code).toBe(2);
    expect((await engine.store.get('head')).revision).toBe(revision);
  });

  test('is copied by reading alone, through a rate limit, and no value is printed', async () => {
    const key = async () => (await theirs.must('GET', 'transit/keys/aes')).data;
    const before = await key();
    limited.add('/v1/secret/data/db?version=7').add('/v1/transit/keys/?list=true');
    const { code, stdout, stderr } = await migrate('all');
    expect(problemsIn(stdout)).toEqual(problems);
    expect(stdout).toContain('19 copied, 0 already there, 2 in part, 5 not copied');
    expect(code).toBe(2);
    expect(stdout + stderr).not.toContain('hush');
    expect(stdout).toContain('copied old/a b/ü?#%\n');
    expect([...limited]).toEqual([]);
    expect([...methods]).toEqual(['GET']);
    expect(await key()).toEqual(before);
  });

  test('what was encrypted or signed there is decrypted or verified here', async () => {
    expect(made).toHaveLength(46);
    for (const { route, body, gives } of made) {
      expect((await ours.must('POST', route, body)).data, route).toMatchObject(gives);
    }
    const converge = async (api: Http) =>
      (await api.must('POST', 'transit/encrypt/convergent', { plaintext, context })).data;
    expect(await converge(ours)).toEqual(await converge(theirs));
  });

  test('secrets have the same versions, times, states and settings', async () => {
    const toMilliseconds = (text: string) =>
      JSON.parse(text, (name, value) =>
        name.endsWith('_time') && value ? Date.parse(value) : value,
      );
    const read = async (api: Http, path: string) => {
      const { status, text } = await api.call('GET', path);
      const { data } = toMilliseconds(text);
      delete data?.updated_time;
      return { status, ...data };
    };
    const paths = [
      ...[`old/${ODD_PATH}`, 'secret/config', 'sys/policies/acl/app', 'secret/data/db?version=1'],
      ...['db', 'db/main', 'unwritten'].map((path) => `secret/metadata/${path}`),
      ...[3, 4, 5, 6, 7, 8].map((version) => `secret/data/db/main?version=${version}`),
    ];
    for (const path of paths) {
      const here = await read(ours, path);
      delete (here.versions?.[6] ?? here.metadata ?? {}).value_missing;
      expect(await read(theirs, path), path).toMatchObject(here);
    }
    const { versions } = await read(ours, 'secret/metadata/db/main');
    expect(Object.keys(versions)).toEqual(['4', '5', '6', '7', '8']);
    const undelete = await ours.call('POST', 'secret/undelete/db/main', { versions: [6] });
    expect(undelete.text).toContain('no value to bring back');
  });

  test('a second run copies nothing', async () => {
    const { stdout } = await migrate('all');
    expect(problemsIn(stdout)).toEqual(problems);
    expect(stdout).not.toMatch(/^copied/m);
    expect(stdout).toContain('0 copied, 19 already there');
  });

  test('a later run adds new and undeleted versions', async () => {
    await put(theirs, 'secret/data/db', 'newer');
    await theirs.must('POST', 'secret/undelete/db/main', { versions: [6] });
    const { code, stdout } = await migrate('all', '--kv', 'secret');
    expect(problemsIn(stdout)).toEqual([]);
    expect(code).toBe(0);
    expect(await valueAt(ours, 'secret/data/db?version=13')).toBe('newer');
    expect(await valueAt(ours, 'secret/data/db/main?version=6')).toBe('hush-6');
  });

  test('what has come to differ is listed, and stays', async () => {
    await put(theirs, 'secret/data/db', 'theirs');
    await put(ours, 'secret/data/db', 'ours');
    await ours.must('POST', 'secret/delete/db/main', { versions: [7] });
    await ours.must('POST', `old/${ODD_PATH}`, { value: 'ours' });
    await ours.must('POST', 'sys/policies/acl/app', { policy: '# ours' });
    for (const api of [theirs, ours]) await api.must('POST', 'transit/keys/aes/rotate', {});
    await theirs.must('POST', 'transit/keys/chacha/rotate', {});
    const { stdout } = await migrate('all');
    expect(problemsIn(stdout).filter((line) => !problems.includes(line))).toEqual([
      'old/a b/ü?#%: the target has another value',
      'secret/db/main: version 7 is live in the source, and deleted in the target',
      'secret/db: the target has another version 14',
      'sys/policies/acl/app: the target has another policy of this name',
      'transit/keys/aes: the target has another version 3',
      'transit/keys/chacha: the target lacks the versions after 2, and no key is replaced',
    ]);
    expect(stdout).not.toMatch(/^copied/m);
    expect(await valueAt(ours, 'secret/data/db')).toBe('ours');
  });
});

test("chosen mounts go into a store's own, around what it has", async () => {
  const store = ours.with({ namespace: 'store' });
  await store.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
  await store.must('POST', 'sys/mounts/keys', { type: 'transit' });
  await store.must('POST', 'keys/keys/aes', { exportable: true });
  await put(store, 'secret/data/db/main', 'ours');
  const first = await migrate('store', '--kv', 'secret/', '--transit', 'transit=keys');
  expect(problemsIn(first.stdout)).toEqual(
    expect.arrayContaining([
      'secret/: the target keeps its own max_versions',
      'secret/db/main: the target has another secret at this path',
      'transit/keys/aes: the target has another key of this name',
    ]),
  );
  expect(await valueAt(store, 'secret/data/db/main')).toBe('ours');
  expect(await valueAt(store, 'secret/data/db?version=1')).toBe('hush-1');
  expect((await store.call('GET', 'sys/policies/acl/app')).status).toBe(404);

  expect((await migrate('store', '--kv', 'old=secret')).code).toBe(0);
  expect(await valueAt(store, `secret/data/${ODD_PATH}`)).toBe('hush-odd');
});

test.each([
  ['is not Keyturn', () => ['--address', bao.url]],
  ['the source and the target are the same', () => ['--from', address, '--from-namespace', 'all/']],
  ['the source: permission denied', () => ['--from-token', 'wrong']],
  ['the source has no kv mount at transit/', () => ['--kv', 'transit']],
  ['the target: ', () => ['--namespace', 'absent']],
])('stops with "%s"', async (message, flags) => {
  const { code, stderr } = await migrate('all', ...flags());
  expect(stderr).toContain(message);
  expect(code).toBe(1);
});

test('the import route replaces nothing, and skips no number', async () => {
  const created = '2020-01-01T00:00:00Z';
  const version = {
    secret_created_time: created,
    created_time: created,
    version: 7,
    data: { value: 'a' },
  };
  await ours.must('POST', 'secret/import/direct', version);
  for (const [change, message] of [
    [{ data: { value: 'b' } }, 'version 7 is here already'],
    [{ version: 9 }, 'cannot follow version 7'],
    [{ version: 6 }, 'cannot follow version 7'],
    [{ version: 8, secret_created_time: '2021-01-01T00:00:00Z' }, 'another secret has this path'],
    [{ version: 8, created_time: 'yesterday' }, 'RFC 3339'],
    [{ version: 8, data: undefined }, 'no data provided'],
    [{ version: 8, destroyed: true }, 'has no data'],
  ] as const) {
    const { status, text } = await ours.call('POST', 'secret/import/direct', {
      ...version,
      ...change,
    });
    expect([status, text]).toEqual([400, expect.stringContaining(message)]);
  }
  expect(await valueAt(ours, 'secret/data/direct')).toBe('a');
  expect((await put(ours, 'secret/data/direct', 'next')).data.version).toBe(8);
});

test('a name cannot forge a line of the report', () => {
  const lines: string[] = [];
  new Report(false, (line) => lines.push(line)).add('a\ncopied b\u001b[2J', { copied: true });
  expect(lines).toEqual(['copied a%0Acopied b%1B[2J']);
});
