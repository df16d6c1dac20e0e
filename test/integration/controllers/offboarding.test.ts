import { expect, test } from 'vitest';
import type { ApiClient } from '../../../common/api/client.js';
import { HOUR } from '../../../common/duration.js';
import { useNamespacePerTest } from '../../support/operator.js';
import { startSample } from '../backends/support.js';

const it = useNamespacePerTest();
const READER = { access: [{ serviceAccounts: ['app'], kv: { read: ['*'] } }] };
const policy = 'path "*" { capabilities = ["read", "update"] }';

const tokenFrom = async (api: ApiClient, path: string, data: any): Promise<string> =>
  (await api.write(path, data)).auth!.client_token;
const orphan = (api: ApiClient, settings = {}) =>
  tokenFrom(api, 'auth/token/create-orphan', { policies: ['all'], ...settings });
const suspended = (api: ApiClient) =>
  expect.poll(() => api.read('sys/ownership')).toMatchObject({ suspension: 'complete' });

/** Logins in a namespace, and a token of each kind. */
async function populate(api: ApiClient, namespace: string) {
  await api.write('sys/policies/acl/all', { policy });
  for (const type of ['approle', 'userpass']) await api.write(`sys/auth/${type}`, { type });
  await api.write('auth/userpass/users/ann', { password: 'pw', token_policies: 'all' });
  await api.write('auth/approle/role/r', { token_policies: 'all', token_type: 'batch' });
  const { role_id } = await api.read<any>('auth/approle/role/r/role-id');
  const { secret_id } = (await api.write<any>('auth/approle/role/r/secret-id')).data;
  const stranger = api.with({ token: undefined });
  const logins = [
    () => tokenFrom(stranger, 'auth/approle/login', { role_id, secret_id }),
    () => tokenFrom(stranger, 'auth/userpass/login/ann', { password: 'pw' }),
  ];
  const { engine, rootToken: token } = it.operator.testEngine;
  const wrapped: any = await engine.handle({
    ...{ operation: 'write', path: 'sys/wrapping/wrap', data: { a: 1 } },
    ...{ namespace, token, wrapTtl: HOUR },
  });
  const tokens = [
    ...(await Promise.all(logins.map((login) => login()))),
    await orphan(api, { period: '1h' }),
    await orphan(api, { type: 'batch' }),
    await tokenFrom(api, 'auth/token/create', { policies: ['all'] }),
    wrapped.body.wrap_info.token,
  ];
  return { logins, tokens, stranger };
}

async function living(tokens: string[]) {
  const { client } = it.operator.testEngine;
  const answers = await Promise.all(
    tokens.map((token) => client.send('write', 'auth/token/lookup', { token })),
  );
  return answers.filter(({ status }) => status === 200).length;
}

async function populatedStore() {
  const { ns } = it;
  ns.apply('SecretStore', 'main', READER);
  await ns.reaches('SecretStore', 'main');
  await ns.api.write('secret/data/a', { data: { a: 'b' } });
  await ns.api.write('sys/namespaces/x');
  await ns.api.write('x/sys/namespaces/y');
  const places = await Promise.all(
    [`${ns.name}/main/`, `${ns.name}/main/x/y/`].map((namespace) =>
      populate(ns.api.with({ namespace }), namespace),
    ),
  );
  const podLogin = async () =>
    (await (await ns.login('app')).read<any>('auth/token/lookup-self')).id as string;
  const tokens = [await podLogin(), ...places.flatMap((place) => place.tokens)];
  expect(await living(tokens)).toBe(13);
  return { tokens, places, logins: [podLogin, ...places.flatMap((place) => place.logins)] };
}

test.each(['seen', 'unseen'])(
  'a deletion (%s) ends every token for good, and stops logins until the store is back',
  async (how) => {
    const { ns, operator } = it;
    const { tokens, logins, places } = await populatedStore();
    const remove = () => ns.remove('SecretStore', 'main');
    await (how === 'seen' ? remove() : operator.whileStopped(remove));
    await expect.poll(() => living(tokens)).toBe(0);
    for (const login of logins) await expect(login()).rejects.toThrow('suspended');
    // A wrong password is not told from the right one.
    const guess = places[0]!.stranger.write('auth/userpass/login/ann', { password: 'no' });
    await expect(guess).rejects.toThrow('suspended');
    await expect(orphan(ns.api)).rejects.toThrow('suspended');
    expect(await ns.api.read('secret/data/a')).toMatchObject({ data: { a: 'b' } });

    ns.apply('SecretStore', 'main', READER);
    await ns.reaches('SecretStore', 'main');
    const fresh = await Promise.all(logins.map((login) => login()));
    expect([await living(tokens), await living(fresh)]).toEqual([0, 5]);
    await operator.testEngine.engine.runDueJobs();
    expect([await living(tokens), await living(fresh)]).toEqual([0, 5]);
    const { id } = await operator.testEngine.client.read<any>(`${ns.name}/sys/namespaces/main`);
    expect(await operator.testEngine.keys(`data/ns/${id}/tokens/`)).toHaveLength(2);
  },
);

test.each([
  ['Reconciled', READER],
  ['InvalidSpec', { kv: { deleteVersionAfter: '999999999d' } }],
])('a store that is replaced unseen ends its tokens, and reaches %s', async (reason, spec) => {
  const { ns, operator } = it;
  const { tokens } = await populatedStore();
  await operator.whileStopped(async () => {
    await ns.remove('SecretStore', 'main');
    const manifest = { kind: 'SecretStore', namespace: ns.name, name: 'main', spec, fixed: {} };
    operator.cluster.apply({ manifest, file: 'test', lineOf: () => 1 } as any);
  });
  await ns.reaches('SecretStore', 'main', reason);
  expect(await living(tokens)).toBe(0);
});

test("an edit, a restart and another store's deletion end no token", async () => {
  const { ns, operator } = it;
  const { tokens } = await populatedStore();
  ns.apply('SecretStore', 'main2');
  await ns.reaches('SecretStore', 'main2');
  await ns.remove('SecretStore', 'main2');
  await suspended(ns.api.with({ namespace: `${ns.name}/main2/` }));
  await operator.whileStopped(() => ns.apply('SecretStore', 'main', { kv: { maxVersions: 2 } }));
  await ns.reaches('SecretStore', 'main');
  expect(await living(tokens)).toBe(13);
});

test('a wrapping token that a pod asks for in another namespace ends with its store', async () => {
  const { ns, operator } = it;
  const { body }: any = await operator.testEngine.engine.handle({
    ...{ operation: 'read', namespace: '', path: 'auth/token/lookup-self', data: {} },
    ...{ token: await orphan(ns.api), wrapTtl: HOUR },
  });
  expect(await living([body.wrap_info.token])).toBe(1);
  await ns.remove('SecretStore', 'main');
  await suspended(ns.api);
  expect(await living([body.wrap_info.token])).toBe(0);
});

test('more namespaces below a store than one commit holds all lose their tokens', async () => {
  const { ns } = it;
  const tokens: string[] = [];
  for (let n = 0; n < 70; n++) {
    await ns.api.write(`sys/namespaces/n${n}`);
    const below = ns.api.with({ namespace: `${ns.name}/main/n${n}/` });
    tokens.push(await orphan(below, { type: 'batch' }));
  }
  expect(await living(tokens)).toBe(70);
  await ns.remove('SecretStore', 'main');
  ns.apply('SecretStore', 'main');
  await ns.reaches('SecretStore', 'main');
  expect(await living(tokens)).toBe(0);
});

test("event streams, ACME and the store's groups stop too, and its CA is still served", async () => {
  const { ns, operator } = it;
  const { client, engine } = operator.testEngine;
  ns.apply('SecretStore', 'main', { ...READER, pki: { root: { commonName: 'CA' } } });
  await ns.reaches('SecretStore', 'main');
  const token = (await (await ns.login('app')).read<any>('auth/token/lookup-self')).id;
  const stream = await engine.subscribe(
    { namespace: `${ns.name}/main/`, token, eventType: '*' },
    () => undefined,
  );
  await client.write('sys/auth/people', { type: 'userpass' });
  await client.write('auth/people/users/bob', { password: 'pw' });
  const { auth } = await client.write<any>('auth/people/login/bob', { password: 'pw' });
  await ns.api.write('sys/policies/acl/all', { policy });
  await ns.api.write('identity/group', { policies: ['all'], member_entity_ids: [auth!.entity_id] });
  const bob = ns.api.with({ token: auth!.client_token });
  expect(await bob.read('secret/config')).toBeDefined();

  await ns.remove('SecretStore', 'main');
  expect(await stream.closed).toBe('permission denied');
  await expect(bob.read('secret/config')).rejects.toMatchObject({ status: 403 });
  const stranger = ns.api.with({ token: undefined });
  await expect(stranger.write('pki/acme/new-order')).rejects.toThrow('suspended');
  expect((await stranger.send('read', 'pki/ca/pem')).status).toBe(200);

  ns.apply('SecretStore', 'main');
  await ns.reaches('SecretStore', 'main');
  expect(await bob.read('secret/config')).toBeDefined();
});

test("the secrets that a store's tokens have leased are revoked, and an administrator's stay", async () => {
  const { client, directory, issue, engine } = await startSample();
  await client.write('sys/stores/shop/main/claim', { claimant: 'uid' });
  const store = client.with({ namespace: 'shop/main/' });
  await store.write('sys/mounts/sample', { type: 'sample' });
  await store.write('sample/config', { url: directory.url });
  await store.write('sys/policies/acl/all', { policy });
  await issue(store);
  const kept = [...directory.accounts];
  for (const token of [
    await orphan(store),
    await orphan(store, { type: 'batch' }),
    await tokenFrom(store, 'auth/token/create', { policies: ['all'] }),
  ]) {
    await issue(store.with({ token }));
  }
  expect(directory.accounts.size).toBe(4);

  await client.write('sys/stores/shop/main/suspend');
  await expect.poll(async () => (await engine.runDueJobs(), [...directory.accounts])).toEqual(kept);
});
