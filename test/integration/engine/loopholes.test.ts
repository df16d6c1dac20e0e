/** Other ways to write a request that a policy or a limit refuses. */
import { afterEach, beforeEach, expect, test } from 'vitest';
import type { ApiRequest } from '../../../common/api/types.js';
import { DAY } from '../../../common/duration.js';
import { startEngine, type TestEngine } from '../../support/engine.js';

let kt: TestEngine;
beforeEach(async () => void (kt = await startEngine()));
afterEach(() => kt.close());

async function clientWith(policy: string, settings = {}) {
  await kt.client.write('sys/policies/acl/p', { policy });
  const { auth } = await kt.client.write('auth/token/create', { policies: ['p'], ...settings });
  return kt.client.with({ token: auth!.client_token });
}

const send = (request: Partial<ApiRequest>): Promise<any> =>
  kt.engine.handle({ operation: 'write', namespace: '', path: '', data: {}, ...request });

test.each([
  ['allowed_parameters = { allowed_policies = ["app-*"] }', 'app-x,app-y', 'app-x,admin'],
  ['allowed_parameters = { allowed_policies = ["app-*"] }', ['app-x'], ['app-x,admin']],
  ['denied_parameters = { allowed_policies = ["admin"] }', 'app', 'Admin'],
  ['required_parameters = ["allowed_policies"]', 'app', null],
])('%s takes %j and refuses %j', async (rule, good, bad) => {
  const client = await clientWith(
    `path "auth/token/roles/*" { capabilities = ["create", "update"]\n ${rule} }`,
  );
  const statusFor = async (allowed_policies: any) =>
    (await client.send('write', 'auth/token/roles/r', { allowed_policies })).status;
  expect([await statusFor(good), await statusFor(bad)]).toEqual([204, 403]);
});

test.each([
  ['sys/mounts', { type: 'transit' }],
  ['sys/auth', { type: 'kubernetes' }],
  ['sys/namespaces', {}],
])('a slash at the end does not get past a deny under %s', async (base, body) => {
  for (const name of ['kept', 'other']) await kt.client.write(`${base}/${name}`, body);
  const client = await clientWith(`path "${base}/*" { capabilities = ["delete", "sudo"] }
                                   path "${base}/kept" { capabilities = ["deny"] }`);
  expect((await client.send('delete', `${base}/kept/`)).status).toBe(403);
  expect((await client.send('delete', `${base}/other/`)).status).toBe(204);
});

test('a token with one use learns the outcome of one of many failing requests', async () => {
  const client = await clientWith('path "sys/mounts/*" { capabilities = ["read"] }', {
    num_uses: 1,
  });
  const answers = await Promise.all(
    Array.from({ length: 10 }, () => client.send('read', 'sys/mounts/absent')),
  );
  expect(answers.map(({ status }) => status).toSorted()).toEqual([400, ...Array(9).fill(403)]);
});

test('a stranger cannot make the engine store a wrapped answer', async () => {
  const before = await kt.keys();
  const { body } = await send({ operation: 'read', path: 'sys/internal/ui/mounts', wrapTtl: DAY });
  expect([body.wrap_info, await kt.keys()]).toEqual([null, before]);
});

test('a wrapping token shows another namespace where it was made', async () => {
  for (const name of ['shop', 'bank']) await kt.client.write(`sys/namespaces/${name}`);
  const request = { namespace: 'shop', path: 'sys/wrapping/wrap', token: kt.rootToken };
  const { token } = (await send({ ...request, data: { a: 1 }, wrapTtl: DAY })).body.wrap_info;
  const seenFrom = async (namespace: string) =>
    (await send({ namespace, path: 'sys/wrapping/lookup', data: { token } })).body.data
      .creation_path;
  expect([await seenFrom('shop'), await seenFrom('bank')]).toEqual([
    'sys/wrapping/wrap',
    'shop/sys/wrapping/wrap',
  ]);
});

test('a token is not renewed once its role says so', async () => {
  await kt.client.write('auth/token/roles/r', { allowed_policies: 'p' });
  const token = (await kt.client.write('auth/token/create/r', { ttl: '1h' })).auth!.client_token;
  await kt.client.write('auth/token/renew', { token });
  await kt.client.write('auth/token/roles/r', { renewable: false });
  await expect(kt.client.write('auth/token/renew', { token })).rejects.toThrow('not renewable');
});
