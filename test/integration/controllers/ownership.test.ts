import { describe, expect, test } from 'vitest';
import { useNamespacePerTest } from '../../support/operator.js';

const it = useNamespacePerTest();
const root = () => it.operator.testEngine.client;
const READER = { access: [{ serviceAccounts: ['app'], kv: { read: ['*'] } }] };
const deletionPolicy = 'Delete';

/** An administrator's `<name>/main/`, with all the mounts of a store, a secret, a key and a policy. */
async function administrators(name = `${it.ns.name}-finance`) {
  const ns = it.operator.namespace(name);
  await root().write(`sys/namespaces/${name}`, { custom_metadata: { by: 'ann' } });
  await root().write(`${name}/sys/namespaces/main`);
  await ns.api.write('sys/mounts/secret', { type: 'kv-v2' });
  for (const type of ['transit', 'rotation']) await ns.api.write(`sys/mounts/${type}`, { type });
  await ns.api.write('sys/auth/kubernetes', { type: 'kubernetes' });
  await ns.api.write('secret/data/a', { data: { a: 'theirs' } });
  await ns.api.write('transit/keys/k');
  await ns.api.write('sys/policies/acl/serviceaccount-own', {
    policy: 'path "secret/*" { capabilities = ["read"] }',
  });
  const { auth } = await ns.api.write('auth/token/create-orphan', {
    policies: ['serviceaccount-own'],
  });
  return { ns, user: ns.api.with({ token: auth!.client_token }) };
}

const changesIn = (name: string) =>
  it.operator.requests
    .filter(({ operation }) => operation !== 'read' && operation !== 'list')
    .map(({ namespace, path }) => namespace + path)
    .filter((path) => path.includes(`${name}/`));

function applyAll(ns) {
  ns.apply('SecretStore', 'main', { ...READER, deletionPolicy });
  ns.apply('TransitKey', 'k', { deletionPolicy });
  ns.apply('KvSecret', 's', { deletionPolicy, path: 'a', data: { a: { value: 'ours' } } });
  ns.apply('RotationPolicy', 'p', { targetRef: { kind: 'TransitKey', name: 'k' }, interval: '1d' });
}

async function removeAll(ns) {
  await ns.remove('RotationPolicy', 'p');
  await ns.remove('KvSecret', 's');
  await ns.remove('TransitKey', 'k');
  await ns.remove('SecretStore', 'main');
  await it.operator.whileStopped();
}

describe("an administrator's namespace", () => {
  test('is not read, changed or destroyed by the resources of its name', async () => {
    const { ns, user } = await administrators();
    applyAll(ns);
    expect(await ns.reaches('SecretStore', 'main', 'NamespaceNotOwned')).toContain(
      `bao write -f sys/stores/${ns.name}/main`,
    );
    await ns.reaches('TransitKey', 'k', 'StoreNotReady');
    await ns.reaches('KvSecret', 's', 'StoreNotReady');
    await expect(ns.login('app')).rejects.toThrow(/role/);

    await removeAll(ns);
    expect(changesIn(ns.name)).toEqual([]);
    expect(await user.read('secret/data/a')).toMatchObject({ data: { a: 'theirs' } });
  });

  test('is safe from resources whose status says that it is theirs', async () => {
    const { ns, operator } = it;
    applyAll(ns);
    await ns.reaches('KvSecret', 's');
    await ns.reaches('RotationPolicy', 'p');
    const { user } = await operator.whileStopped(async () => {
      await root().delete(`${ns.name}/sys/namespaces/main`);
      operator.requests.length = 0;
      return administrators(ns.name);
    });
    await ns.reaches('SecretStore', 'main', 'NamespaceNotOwned');
    await ns.reaches('KvSecret', 's', 'StoreNotReady');
    await removeAll(ns);
    expect(changesIn(ns.name)).toEqual([]);
    expect(await user.read('secret/data/a')).toMatchObject({ data: { a: 'theirs' } });
  });

  test('is not taken if it appears just after the controller has looked', async () => {
    const ns = it.operator.namespace('raced');
    it.operator.hooks.intercept = async ({ path }) => {
      if (path === 'sys/stores/raced/main/claim') await administrators('raced');
    };
    ns.apply('SecretStore', 'main', READER);
    await ns.reaches('SecretStore', 'main', 'NamespaceNotOwned');
    expect(await ns.api.list('auth/kubernetes/role/')).toEqual([]);
  });

  test('can be handed over with its tokens, and taken back once the SecretStore is gone', async () => {
    const { ns, user } = await administrators();
    const route = `sys/stores/${ns.name}/main`;
    await root().write(route);
    await it.operator.whileStopped();
    ns.apply('SecretStore', 'main', READER);
    await ns.reaches('SecretStore', 'main');
    const pod = await ns.login('app');
    expect(await pod.read('secret/data/a')).toMatchObject({ data: { a: 'theirs' } });
    expect(await user.read('auth/token/lookup-self')).toBeDefined();
    await expect(root().delete(route)).rejects.toThrow('delete that resource first');

    await ns.remove('SecretStore', 'main');
    await expect.poll(() => ns.api.read('sys/ownership')).toMatchObject({ suspension: 'complete' });
    await root().delete(route);
    await ns.api.write('auth/token/create-orphan', { policies: ['default'] });
    await expect(pod.read('auth/token/lookup-self')).rejects.toMatchObject({ status: 403 });
    ns.apply('SecretStore', 'main');
    await ns.reaches('SecretStore', 'main', 'NamespaceNotOwned');
  });

  test('keeps its tokens and metadata when a store comes and goes below it', async () => {
    const { ns, user } = await administrators();
    const parent = root().with({ namespace: ns.name });
    const { auth } = await parent.write('auth/token/create', { policies: ['default'] });
    ns.apply('SecretStore', 'other', { deletionPolicy });
    await ns.reaches('SecretStore', 'other');
    await ns.remove('SecretStore', 'other');
    expect(await parent.list('sys/namespaces/')).toEqual(['main/']);
    expect(await root().read(`sys/namespaces/${ns.name}`)).toMatchObject({
      custom_metadata: { by: 'ann' },
    });
    for (const client of [user, parent.with({ token: auth!.client_token })]) {
      expect(await client.read('auth/token/lookup-self')).toBeDefined();
    }
  });
});

test('no token below the root namespace can change whose a namespace is', async () => {
  const { ns } = await administrators();
  const parent = root().with({ namespace: ns.name });
  const policy = 'path "*" { capabilities = ["create", "read", "update", "delete", "sudo"] }';
  for (const place of [parent, ns.api]) {
    await place.write('sys/policies/acl/all', { policy });
    const { auth } = await place.write('auth/token/create', { policies: ['all'] });
    const team = place.with({ token: auth!.client_token });
    for (const ending of ['', '/claim', '/suspend']) {
      const path = `sys/stores/${ns.name}/main${ending}`;
      await expect(team.write(path, { claimant: 'x' })).rejects.toThrow('root namespace');
      await expect(team.with({ namespace: '' }).write(path)).rejects.toMatchObject({ status: 403 });
    }
  }
  await parent.write('sys/namespaces/main', {
    owner: 'store',
    custom_metadata: { owner: 'store' },
  });
  expect(await ns.api.read('sys/ownership')).toMatchObject({ owner: 'administrator' });
});

test("a store stays its own when its namespace's metadata is replaced", async () => {
  const { ns } = it;
  await root().write(`${ns.name}/sys/namespaces/main`, { custom_metadata: { team: 'a' } });
  ns.apply('SecretStore', 'main', READER);
  await ns.reaches('SecretStore', 'main');
});

test('a store is found again when the controller died just after making it', async () => {
  const { operator } = it;
  const ns = operator.namespace('crashed');
  operator.hooks.intercept = async (request) => {
    if (request.path !== 'sys/stores/crashed/main/claim') return undefined;
    await operator.testEngine.engine.handle(request);
    return { status: 503 };
  };
  ns.apply('SecretStore', 'main');
  await ns.reaches('SecretStore', 'main');
});

test.each([
  ['sys/stores/no/such', {}, 404],
  ['sys/stores/no/such/suspend', {}, 404],
  ['sys/stores/no/such/claim', {}, 400],
  ['sys/stores/no/sys/claim', { claimant: 'x' }, 400],
  ['sys/stores/team-1/main/claim', { claimant: 'another' }, 409],
])('%s with %j is refused, and makes nothing', async (path, data, status) => {
  await expect(root().write(path, data)).rejects.toMatchObject({ status });
  expect(await root().read('sys/namespaces/no')).toBeUndefined();
});
