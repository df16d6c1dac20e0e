/** `keyturn pki list-intermediates` and the stock command, both against Keyturn. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { DAY } from '../../../common/duration.js';
import { baoCommand } from '../../support/bao.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { KEYTURN, run } from '../../support/process.js';

let testEngine: TestEngine;
let url: string;
let skew = 0;

const write = async (path: string, data: any) =>
  (await testEngine.client.with({ namespace: 'shop' }).write<any>(path, data)).data;
const mount = (path: string) =>
  write(`sys/mounts/${path}`, { type: 'pki', config: { max_lease_ttl: '9000h' } });
const root = (path: string, common_name: string, more: object, type = 'internal') =>
  write(`${path}/root/generate/${type}`, { common_name, ttl: '8000h', ...more });

/** One key, with a certificate from each signer. */
async function intermediate(path: string, signers: Record<string, string>, ttl: string) {
  const subject = { common_name: path, key_type: 'ec' };
  const { csr } = await write(`${path}/intermediate/generate/internal`, subject);
  for (const [issuer_name, signer] of Object.entries(signers)) {
    const signed = await write(`${signer}/sign-intermediate`, { csr, common_name: path, ttl });
    const { certificate, ca_chain } = signed;
    const { imported_issuers } = await write(`${path}/intermediate/set-signed`, { certificate });
    await write(`${path}/issuer/${imported_issuers[0]}`, { issuer_name });
    // The second level knows its ancestors. The first does not.
    if (path !== 'deep') continue;
    const top = (await testEngine.client.read<any>('shop/top/issuer/root')).certificate;
    await write(`${path}/issuers/import/cert`, { pem_bundle: [...ca_chain, top].join('\n') });
  }
}

beforeAll(async () => {
  testEngine = await startEngine({ clock: () => Date.now() + skew });
  ({ url } = await testEngine.listen());
  await testEngine.client.write('sys/namespaces/shop');
  for (const path of ['top', 'other', 'stranger', 'int', 'deep', 'empty']) await mount(path);
  await write('sys/mounts/kv', { type: 'kv' });
  await root('top', 'Root', { issuer_name: 'root', key_name: 'k', key_type: 'ec' });
  await root('top', 'Root', { issuer_name: 'reissued', key_ref: 'k' }, 'existing');
  await root('top', 'Renamed', { issuer_name: 'renamed', key_ref: 'k' }, 'existing');
  await root('other', 'Other', { issuer_name: 'other', key_type: 'ed25519' });
  await root('stranger', 'Root', { issuer_name: 'namesake', key_type: 'ec' });
  await intermediate('int', { own: 'top/issuer/root', cross: 'other/issuer/other' }, '4000h');
  await intermediate('deep', { grandchild: 'int/issuer/own' }, '2000h');

  // In the root namespace, so that the stock command never meets it: it gives up on one.
  skew = -2 * DAY;
  await testEngine.client.write('sys/mounts/old', { type: 'pki' });
  const expired = { common_name: 'Old', issuer_name: 'old', key_type: 'ec', ttl: '1h' };
  await testEngine.client.write('old/root/generate/internal', expired);
  skew = 0;
});
afterAll(() => testEngine.close());

const COMMAND = ['pki', 'list-intermediates'];
const ours = (args: string[], env = {}) =>
  run(process.execPath, [KEYTURN, ...COMMAND, ...args], {
    env: { VAULT_ADDR: url, VAULT_TOKEN: testEngine.rootToken, VAULT_NAMESPACE: 'shop', ...env },
  });
const stock = (args: string[]) =>
  baoCommand(url, testEngine.rootToken, { BAO_NAMESPACE: 'shop' })([...COMMAND, ...args]);

/** The stock command's rows come in any order. */
async function agreed(args: string[], ourArgs = args) {
  const [a, b] = await Promise.all([ours(ourArgs), stock(args)]);
  expect([a.code, b.code], a.stderr + b.stderr).toEqual([0, 0]);
  expect(a.stdout.split('\n').sort()).toEqual(b.stdout.split('\n').sort());
  return a.stdout;
}

/** Leaves out the copies on `deep`, which have no names. */
const matching = (table: string) =>
  [...table.matchAll(/\/issuer\/([a-z]+) +true/g)].map(([, name]) => name).sort();

const NONE = ['subject_match', 'key_id_match', 'direct_sign', 'indirect_sign'].map(
  (name) => `-${name}=false`,
);

test.each([
  ['-subject_match', '--subject-match=1', ['namesake', 'own', 'reissued', 'root']],
  ['-key_id_match', '-key_id_match=true', ['own', 'reissued', 'renamed', 'root']],
  ['-direct_sign', '-direct_verify', ['own', 'reissued', 'renamed', 'root']],
  ['-indirect_sign', '-indirect-sign', ['own', 'root']],
  ['-path_match', '-path_contains', ['grandchild', 'reissued', 'root']],
])('agree on %s alone, also spelt %s', async (flag, spelling, expected) => {
  const args = (last: string) => ['-use_names', ...NONE, last, 'top/issuer/root'];
  expect(matching(await agreed(args(flag), args(spelling)))).toEqual(expected);
});

test('agree by default, on ids', async () => {
  const table = await agreed(['/top/issuer/default']);
  expect(table).toMatch(
    /^intermediate +match\?\n-{12} +-{6}\n(\w+\/issuer\/[\da-f-]{36} +\w+\n){10}/,
  );
  expect(table.match(/true/g)).toHaveLength(4);
});

test.each([
  ['other/issuer/other', ['cross', 'other']],
  ['stranger/issuer/namesake', ['namesake']],
  ['int/issuer/cross', ['grandchild']],
])('agree on the children of %s', async (parent, expected) => {
  expect(matching(await agreed(['-use_names', parent]))).toEqual(expected);
});

test.each(['json', 'yaml'])('agree on named mounts and issuers, as %s', async (format) => {
  const paths = ['top/issuer/root', '/int/', 'empty', 'stranger/issuer/default'];
  const output = await agreed(['-format', format, '-use_names=t', ...paths]);
  expect(output.match(/\w+\/issuer\/\w+"?: \w+/g)!.map((row) => row.replace('"', ''))).toEqual([
    'int/issuer/cross: false',
    'int/issuer/own: true',
    'stranger/issuer/default: false',
  ]);
});

test('flags outrank variables, and an expired issuer is no match', async () => {
  const flags = [`-address=${url}`, '-ns', '/', '-use_names', 'old/issuer/old'];
  const { stdout, stderr } = await ours(flags, { VAULT_ADDR: 'unused', VAULT_FORMAT: 'json' });
  expect(JSON.parse(stdout)).toEqual({ 'old/issuer/old': false });
  expect(stderr).toContain('old/issuer/old has expired');
});

test('searches the mounts that the token can reach, and says what it left out', async () => {
  const policy = `path "top/*" { capabilities = ["read"] }
    path "int/*" { capabilities = ["read", "list"] }`;
  await write('sys/policies/acl/some', { policy });
  const { auth } = await testEngine.client.write('shop/auth/token/create', { policies: ['some'] });
  const result = await ours(['-use_names', 'top/issuer/root'], { VAULT_TOKEN: auth!.client_token });
  expect(matching(result.stdout)).toEqual(['own', 'root']);
  expect(result.stderr).toContain('may not read sys/mounts');
});

test.each([
  [['top/issuer/nope'], 'cannot read the issuer top/issuer/nope'],
  [['top/config/urls'], 'top/config/urls is not an issuer'],
  [['top/issuer/root', 'nope'], 'cannot list the issuers of nope'],
  [['-use_names=maybe', 'top/issuer/root'], 'expected true or false'],
])('%j is an error', async (args, message) => {
  expect(await ours(args)).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});
