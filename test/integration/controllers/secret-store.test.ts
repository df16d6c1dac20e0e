import { describe, expect, test } from 'vitest';
import { check } from '../../../crds/problems.js';
import { secretStore } from '../../../crds/secret-store.js';
import { useNamespacePerTest } from '../../support/operator.js';

const it = useNamespacePerTest();

async function grant(...access: object[]) {
  it.ns.apply('SecretStore', 'main', { access });
  await it.ns.reaches('SecretStore', 'main');
}
const app = (rest: object) => ({ serviceAccounts: ['app'], ...rest });
const allowed = async (client, operation, path, data = {}) =>
  (await client.send(operation, path, data)).status !== 403;

test('KV settings are applied, and go back to their defaults', async () => {
  const { ns } = it;
  const kv = { maxVersions: 3, casRequired: true, deleteVersionAfter: '30d' };
  ns.apply('SecretStore', 'main', { kv });
  await ns.reaches('SecretStore', 'main');
  expect(await ns.api.read('secret/config')).toMatchObject({
    max_versions: 3,
    cas_required: true,
    delete_version_after: '720h0m0s',
  });
  await grant();
  expect(await ns.api.read('secret/config')).toMatchObject({
    max_versions: 0,
    cas_required: false,
  });
});

test.each(['sys', 'secret', 'auth'])('the namespace %s can have a store', async (name) => {
  const ns = it.operator.namespace(name);
  ns.apply('SecretStore', 'main');
  ns.apply('TransitKey', 'k');
  await ns.reaches('TransitKey', 'k');
  expect(ns.get('SecretStore', 'main').status.engineNamespace).toBe(`${name}_/main/`);
});

describe('grants', () => {
  test('allow what they name and nothing else', async () => {
    const { ns } = it;
    ns.apply('TransitKey', 'orders');
    await ns.reaches('TransitKey', 'orders');
    await grant(app({ kv: { read: ['db/*'], write: ['drop'] }, transit: { encrypt: ['order*'] } }));
    const client = await ns.login('app');
    const outcomes = {};
    for (const call of [
      'read secret/data/db/main',
      'list secret/metadata/db/',
      'write secret/data/drop',
      'write transit/encrypt/orders',
      'read rotation/work',
      'read secret/data/dbx',
      'read secret/data/drop',
      'write secret/data/db/main',
      'write secret/destroy/drop',
      'write transit/decrypt/orders',
      'write transit/encrypt/orders-new',
      'write transit/keys/orders/rotate',
      'read transit/export/encryption-key/orders',
      'list sys/policies/acl/',
    ]) {
      const [operation, path] = call.split(' ');
      outcomes[call] = await allowed(client, operation, path, { data: {}, plaintext: '' });
    }
    const calls = Object.keys(outcomes);
    expect(calls.filter((call) => outcomes[call])).toEqual(calls.slice(0, 5));
  });

  test('add up, also where a narrow one lies inside a wide one', async () => {
    await grant(app({ kv: { read: ['*'] } }), app({ kv: { write: ['db/main'] } }));
    const client = await it.ns.login('app');
    await client.write('secret/data/db/main', { data: { a: 'b' } });
    expect(await client.read('secret/data/db/main')).toMatchObject({ data: { a: 'b' } });
  });

  test('let a reader hear of changes to its secrets only', async () => {
    const { ns, operator } = it;
    await grant(app({ kv: { read: ['db/*'] } }));
    const token = (await (await ns.login('app')).read('auth/token/lookup-self'))!.id as string;
    const heard: string[] = [];
    const subscription = await operator.testEngine.engine.subscribe(
      { namespace: `${ns.name}/main/`, token, eventType: '*' },
      ({ data }) => heard.push(data.event.metadata.path),
    );
    await ns.api.write('secret/data/private', { data: { a: 'b' } });
    await ns.api.write('secret/data/db/main', { data: { a: 'b' } });
    await ns.api.write('secret/destroy/db/main', { versions: [1] });
    await expect.poll(() => heard).toEqual(['secret/data/db/main', 'secret/destroy/db/main']);
    subscription.close();
  });

  test('are for the ServiceAccount of this namespace alone', async () => {
    await grant(app({ kv: { read: ['*'] } }));
    await expect(it.ns.login('app', 'elsewhere')).rejects.toMatchObject({ status: 403 });
    await expect(it.ns.login('other')).rejects.toThrow(/role/);
  });

  test('stop holding for a token already issued as soon as they are removed', async () => {
    await grant(app({ kv: { read: ['a', 'b'] } }));
    const client = await it.ns.login('app');
    const reads = () =>
      Promise.all(['a', 'b'].map((p) => allowed(client, 'read', `secret/data/${p}`)));
    expect(await reads()).toEqual([true, true]);
    await grant(app({ kv: { read: ['b'] } }));
    expect(await reads()).toEqual([false, true]);
    await grant();
    expect(await reads()).toEqual([false, false]);
    await expect(it.ns.login('app')).rejects.toThrow(/role/);
  });

  test.each([
    'a" { capabilities = ["sudo"] } path "*',
    'a\nb',
    'a\\',
    '{{identity.entity.id}}',
    '../sys/*',
    '*/a',
    '+/a',
    '',
  ])('cannot name the path or key %j', (text) => {
    for (const rest of [{ kv: { read: [text] } }, { transit: { decrypt: [text] } }]) {
      expect(check(secretStore.spec, { access: [app(rest)] }).problems).toHaveLength(1);
    }
  });

  test("leave an administrator's own policies and roles alone", async () => {
    const { api } = it.ns;
    await api.write('sys/policies/acl/mine', { policy: 'path "a" { capabilities = ["read"] }' });
    const bound = { bound_service_account_names: ['a'], bound_service_account_namespaces: ['b'] };
    await api.write('auth/kubernetes/role/mine', bound);
    await grant(app({}));
    await grant();
    expect(await api.list('sys/policies/acl/')).toContain('mine');
    expect(await api.list('auth/kubernetes/role/')).toEqual(['mine']);
  });
});

describe('a raw policy', () => {
  test('joins the grants, in HCL or JSON', async () => {
    const rule = { capabilities: ['update'], allowed_parameters: { format: ['hex'] } };
    await grant(
      app({
        kv: { read: ['*'] },
        policy: 'path "secret/data/x" { capabilities = ["deny"] } # end',
      }),
      app({ policy: JSON.stringify({ path: { 'transit/random': rule } }) }),
    );
    const client = await it.ns.login('app');
    expect([
      await allowed(client, 'read', 'secret/data/y'),
      await allowed(client, 'read', 'secret/data/x'),
      await allowed(client, 'write', 'transit/random', { format: 'hex' }),
      await allowed(client, 'write', 'transit/random', { format: 'base64' }),
    ]).toEqual([true, false, true, false]);
  });

  test('cannot reach out of its store', async () => {
    const { ns, operator } = it;
    const other = operator.namespace('victim');
    other.apply('SecretStore', 'main');
    await other.reaches('SecretStore', 'main');
    await grant(app({ policy: 'path "*" { capabilities = ["read", "update", "sudo"] }' }));
    const client = await ns.login('app');
    expect([
      await allowed(client, 'read', 'secret/data/a'),
      await allowed(client.with({ namespace: 'victim/main/' }), 'read', 'secret/data/a'),
      await allowed(client.with({ namespace: '' }), 'write', 'keyturn_manifests/decrypt/values'),
    ]).toEqual([true, false, false]);
  });

  test('that is wrong shuts out its own accounts, and holds up nothing else', async () => {
    const { ns } = it;
    await grant({ serviceAccounts: ['app', 'gone', 'fine'], kv: { read: ['*'] } });
    const clients = await Promise.all(['app', 'gone', 'fine'].map((account) => ns.login(account)));
    const access = [
      app({ policy: 'path "a" {' }),
      { serviceAccounts: ['fine'], kv: { read: ['*'] } },
    ];
    ns.apply('SecretStore', 'main', { access });
    expect(await ns.reaches('SecretStore', 'main', 'InvalidPolicy')).toContain(
      'spec.access[0].policy',
    );
    const reads = await Promise.all(clients.map((c) => allowed(c, 'read', 'secret/data/a')));
    expect(reads).toEqual([false, false, true]);
    ns.apply('TransitKey', 'k');
    await ns.reaches('TransitKey', 'k');
  });
});

describe('deleting a store', () => {
  test.each(['seen', 'unseen'])('keeps its data and revokes its grants (%s)', async (how) => {
    const { ns, operator } = it;
    await grant(app({ kv: { read: ['*'] } }));
    const client = await ns.login('app');
    await ns.api.write('secret/data/a', { data: { a: 'b' } });
    expect(ns.get('SecretStore', 'main').metadata.finalizers).toEqual([]);

    const remove = () => ns.remove('SecretStore', 'main');
    await (how === 'seen' ? remove() : operator.whileStopped(remove));
    await expect.poll(() => allowed(client, 'read', 'secret/data/a')).toBe(false);
    await grant(app({ kv: { read: ['*'] } }));
    expect(await allowed(client, 'read', 'secret/data/a')).toBe(false);
    const successor = await ns.login('app');
    expect(await successor.read('secret/data/a')).toMatchObject({ data: { a: 'b' } });
  });

  test("does not reach into an administrator's own namespaces", async () => {
    const { ns, operator } = it;
    const own = ns.api.with({ namespace: `${ns.name}/own/` });
    await ns.api.with({ namespace: ns.name }).write('sys/namespaces/own');
    const path = 'sys/policies/acl/serviceaccount-mine';
    await own.write(path, { policy: 'path "a" { capabilities = ["read"] }' });
    await operator.whileStopped();
    await expect
      .poll(() => operator.requests.some(({ namespace }) => namespace === `${ns.name}/own/`))
      .toBe(true);
    await operator.whileStopped();
    expect(await own.read(path)).toBeDefined();
  });

  test('with Delete removes the data, and its resources can still go afterwards', async () => {
    const { ns, operator } = it;
    const deletionPolicy = 'Delete';
    ns.apply('SecretStore', 'main', { deletionPolicy });
    ns.apply('TransitKey', 'k', { deletionPolicy });
    ns.apply('KvSecret', 's', { deletionPolicy, path: 's', data: { a: { generate: {} } } });
    await ns.reaches('SecretStore', 'main');
    await ns.reaches('TransitKey', 'k');
    await ns.reaches('KvSecret', 's');

    await ns.remove('SecretStore', 'main');
    expect(
      await operator.testEngine.client.with({ namespace: ns.name }).list('sys/namespaces/'),
    ).toEqual([]);
    await ns.remove('TransitKey', 'k');
    await ns.remove('KvSecret', 's');
  });
});

test.each(['sys/mounts/transit', 'sys/namespaces/main'])(
  'a lost %s is not made again',
  async (path) => {
    const { ns, operator } = it;
    const owner = path.includes('mounts') ? ns.api : ns.api.with({ namespace: ns.name });
    await operator.whileStopped(() => owner.delete(path));
    await ns.reaches('SecretStore', 'main', 'DataLost');
    expect((await ns.api.send('list', 'transit/keys/')).body?.errors).not.toEqual([]);
    ns.apply('TransitKey', 'k');
    expect(await ns.reaches('TransitKey', 'k', 'StoreNotReady')).toContain('DataLost');

    await ns.remove('SecretStore', 'main');
    ns.apply('SecretStore', 'main');
    await ns.reaches('TransitKey', 'k');
  },
);
