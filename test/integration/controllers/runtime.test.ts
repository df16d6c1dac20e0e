import { expect, test } from 'vitest';
import { FINALIZER } from '../../../crds/definition.js';
import { KINDS } from '../../../crds/index.js';
import { useNamespacePerTest } from '../../support/operator.js';

const it = useNamespacePerTest();

const SPECS = {
  SecretStore: {
    kv: { deleteVersionAfter: '30d' },
    access: [{ serviceAccounts: ['app'], kv: { read: ['*'] }, transit: { sign: ['main'] } }],
  },
  TransitKey: { minDecryptionVersion: 1, minEncryptionVersion: 1 },
  KvSecret: {
    path: 'a',
    data: { a: { generate: {} }, b: { value: '1.10' } },
    syncTo: { name: 'a' },
  },
  RotationPolicy: { targetRef: { kind: 'TransitKey', name: 'main' }, interval: '30d' },
};

const orders = (items: string[]): string[][] =>
  items.length === 0
    ? [[]]
    : items.flatMap((first) =>
        orders(items.filter((i) => i !== first)).map((rest) => [first, ...rest]),
      );

test('the four kinds become Ready in every order of arrival, with their specs untouched', async () => {
  for (const [index, order] of orders(KINDS).entries()) {
    const ns = it.operator.namespace(`order-${index}`);
    for (const kind of order as typeof KINDS) {
      ns.apply(kind, 'main', SPECS[kind]);
      await expect
        .poll(() => ns.get(kind, 'main').status?.observedGeneration, { interval: 5 })
        .toBe(1);
    }
    for (const kind of KINDS) {
      await ns.reaches(kind, 'main');
      expect({ ...ns.get(kind, 'main').spec, storeRef: undefined }).toEqual(SPECS[kind]);
    }
  }
});

test('a reconcile of unchanged resources writes nothing anywhere', async () => {
  const { ns, operator } = it;
  for (const kind of KINDS) ns.apply(kind, 'main', SPECS[kind]);
  for (const kind of KINDS) await ns.reaches(kind, 'main');

  const changes: unknown[] = [];
  await operator.whileStopped(() => {
    operator.requests.length = 0;
    operator.cluster.watch((change) => changes.push(change));
  });
  const paths = () =>
    operator.requests.filter((r) => r.namespace === `${ns.name}/main/`).map((r) => r.path);
  await expect
    .poll(paths)
    .toEqual(expect.arrayContaining(['secret/config', 'transit/keys/main', 'secret/data/a']));
  await expect.poll(paths).toContainEqual(expect.stringMatching(/^rotation\//));
  await operator.whileStopped(() => {
    expect(
      operator.requests.filter((r) => r.operation !== 'read' && r.operation !== 'list'),
    ).toEqual([]);
    expect(changes).toEqual([]);
  });
});

test("a store in another namespace is not this namespace's store", async () => {
  const stranger = it.operator.namespace('stranger');
  stranger.apply('TransitKey', 'k');
  expect(await stranger.reaches('TransitKey', 'k', 'StoreNotFound')).toContain(
    'namespace stranger',
  );
  expect(await it.ns.api.list('transit/keys/')).toEqual([]);
});

test('a failing engine shows in status and is tried again, and is not taken for a loss', async () => {
  const { ns, operator } = it;
  ns.apply('TransitKey', 'k');
  await ns.reaches('TransitKey', 'k');
  operator.hooks.intercept = ({ path }) =>
    path === 'transit/keys/k' ? { status: 503, body: { errors: ['no quorum'] } } : undefined;
  ns.apply('TransitKey', 'k', { exportable: true });
  expect(await ns.reaches('TransitKey', 'k', 'EngineError')).toContain('no quorum');
  operator.hooks.intercept = () => undefined;
  await ns.reaches('TransitKey', 'k');
});

test('a finalizer stays until the data is really gone', async () => {
  const { ns, operator } = it;
  ns.apply('TransitKey', 'k', { deletionPolicy: 'Delete' });
  await ns.reaches('TransitKey', 'k');
  operator.hooks.intercept = ({ operation }) =>
    operation === 'delete' ? { status: 503 } : undefined;
  const removed = ns.remove('TransitKey', 'k');
  await ns.reaches('TransitKey', 'k', 'EngineError');
  operator.hooks.intercept = () => undefined;
  await removed;
  expect(await ns.api.read('transit/keys/k')).toBeUndefined();
});

test('a spec that the API server let through is checked again, and can still be deleted', async () => {
  const { ns, operator } = it;
  const spec = { kv: { deleteVersionAfter: '999999999d' } };
  const manifest = { kind: 'SecretStore', namespace: ns.name, name: 'bad', spec, fixed: {} } as any;
  operator.cluster.apply({ manifest, file: 'test', lineOf: () => 1 });
  expect(await ns.reaches('SecretStore', 'bad', 'InvalidSpec')).toBe(
    'spec.kv.deleteVersionAfter: a duration can be at most 292 years',
  );
  await operator.cluster.writeFinalizers(ns.get('SecretStore', 'bad'), [FINALIZER]);
  await ns.remove('SecretStore', 'bad');
});
