import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { RESTART_ANNOTATION } from '../../../common/annotations/index.js';
import type { Transport } from '../../../common/api/types.js';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../../support/operator.js';
import { fileTarget, manage, NOW, policyFor, versionOf } from './support.js';

const secretWith = (user: string) =>
  resource('KvSecret', 'db', {
    path: 'db/main',
    data: { user: { value: user }, password: { generate: {} }, pin: { generate: { length: 8 } } },
  });
const SECRET = { targetRef: { kind: 'KvSecret', name: 'db' } };
const EMPTY = fileTarget(undefined, { allowEmpty: true });

let operator: TestOperator;
beforeEach(async () => {
  const key = resource('TransitKey', 'orders', {});
  operator = await startTestOperator(storeFor(['orders']), key, secretWith('app'), podFor('a'));
});
afterEach(() => operator.close());

const key = (): Promise<any> => operator.store.read('transit/keys/orders');
const secret = (): Promise<any> => operator.store.read('secret/data/db/main');

test('creating a policy does not rotate, whatever its annotation; an interval does', async () => {
  operator.apply(policyFor('orders', {}, 'from-git'));
  await operator.ready('RotationPolicy', 'orders');
  expect(operator.status('RotationPolicy', 'orders')).toMatchObject({
    phase: 'Idle',
    latestVersion: 1,
  });
  operator.apply(policyFor('orders', { interval: '1s' }, 'from-git'));
  await expect.poll(async () => (await key()).latest_version).toBeGreaterThan(2);
});

test('a controller whose copy of the policy is out of date does not rotate', async () => {
  const policy = await manage(operator, 'orders', {});
  await policy.rotate();
  const stale = operator.cluster.get('RotationPolicy', { namespace: 'shop', name: 'orders' });
  await policy.rotate();
  await operator.controllers.stop();

  const get = operator.cluster.get.bind(operator.cluster);
  vi.spyOn(operator.cluster, 'get').mockImplementation((kind, key) =>
    kind === 'RotationPolicy' ? stale : get(kind, key),
  );
  const writes = vi.spyOn(operator.cluster, 'writeStatus');
  operator.controllers = operator.runControllers();
  await expect.poll(() => writes.mock.settledResults.map(({ type }) => type)).toContain('rejected');
  expect((await key()).latest_version).toBe(3);
});

test('a trigger waits while the policy is suspended', async () => {
  const policy = await manage(operator, 'orders', { suspend: true, schedule: '0 0 1 1 *' });
  operator.apply(policyFor('orders', { suspend: true, schedule: '0 0 2 1 *' }, '1'));
  await policy.reaches({ observedGeneration: 2, latestVersion: 1 });
  expect(policy.status().nextRotationTime).toBeUndefined();
  operator.apply(policyFor('orders', { schedule: '0 0 2 1 *' }, '1'));
  await policy.reaches({
    latestVersion: 2,
    nextRotationTime: expect.stringContaining('-01-02T00'),
  });
});

describe.each([
  ['orders', {}, async () => (await key()).latest_version],
  ['db', SECRET, async () => (await secret()).metadata.version],
])('%s rotates once for each trigger', (name, spec, version) => {
  test('when the controller dies before or after any one of its writes', async () => {
    const policy = await manage(operator, name, spec);
    let expected = 1;
    for (const applied of [false, true]) {
      for (const fatal of [1, 2, 3]) {
        await operator.controllers.stop();
        let writes = 0;
        const dying: Transport = async (request) => {
          const counts =
            request.operation === 'write' && /^(rotation|transit|secret)\//.test(request.path);
          if (writes >= fatal) throw new Error('dead');
          if (!counts || ++writes < fatal) return operator.testEngine.engine.handle(request);
          if (applied) await operator.testEngine.engine.handle(request);
          throw new Error('dead');
        };
        operator.controllers = operator.runControllers(dying);
        const rotated = policy.rotate();
        await expect.poll(() => writes).toBe(fatal);
        await operator.controllers.stop();
        operator.controllers = operator.runControllers();
        await rotated;
        await policy.reaches({ phase: 'Idle', latestVersion: ++expected });
        expect(await version()).toBe(expected);
      }
    }
  });

  test('when three controllers all believe that they lead', async () => {
    const policy = await manage(operator, name, spec);
    const others = [operator.runControllers(), operator.runControllers()];
    for (let turn = 0; turn < 5; turn++) await policy.rotate();
    await Promise.all(others.map((controllers) => controllers.stop()));
    expect(await version()).toBe(6);
  });
});

test('a secret gets new generated values as one version, and its workload rolls once', async () => {
  const { metadata, spec } = podFor('web');
  const template = { metadata: { labels: { app: 'web' } }, spec };
  operator.apply({
    apiVersion: 'apps/v1',
    kind: 'Deployment',
    metadata: { ...metadata, annotations: {} },
    spec: { template },
  });
  const rolls: string[] = [];
  const roll = operator.cluster.rollWorkload.bind(operator.cluster);
  operator.cluster.rollWorkload = (workload, annotations) => {
    rolls.push(annotations[RESTART_ANNOTATION]!);
    return roll(workload, annotations);
  };
  const before = (await secret()).data;
  const policy = await manage(operator, 'db', {
    ...SECRET,
    restart: [{ kind: 'Deployment', name: 'web' }],
  });
  await policy.rotate();
  const { data, metadata: stored } = await secret();
  expect([stored.version, data.user]).toEqual([2, 'app']);
  expect(data.password).not.toBe(before.password);
  expect(data.pin).not.toBe(before.pin);
  await expect.poll(() => rolls).toHaveLength(1);

  const pending = async () => (await operator.store.read<any>('rotation/plans/db')).state.restarts;
  await operator.controllers.stop();
  operator.controllers = operator.runControllers();
  policy.edit({ interval: '30d' });
  await policy.reaches({ observedGeneration: 2 });
  expect([await pending(), rolls.length]).toEqual([[], 1]);
  operator.apply(secretWith('renamed'));
  await expect.poll(() => new Set(rolls).size).toBe(2);
});

test('an app that still decrypts from a place nobody declared blocks retirement', async () => {
  const [hidden] = await operator.encrypt('orders', ['kept in a cache']);
  const { api } = await operator.sidecar('a');
  const decrypt = () => api.call('POST', 'transit/decrypt/orders', { ciphertext: hidden });
  const retire = { keepVersions: 1, quietPeriod: '1h' };
  const policy = await manage(operator, 'orders', { rewrap: [EMPTY], retire });
  await policy.rotate();
  await policy.reaches({ phase: 'Verifying', retiringBelow: 2 });
  await expect
    .poll(async () => [(await decrypt()).status, policy.status().blockedBy[0].reason])
    .toEqual([200, 'OldVersionInUse']);
  expect(await policy.blocked('OldVersionInUse')).toContain('Version 1 was still used');

  policy.edit({ retire: { ...retire, quietPeriod: '2s' } });
  await policy.retired(2);
  expect((await decrypt()).status).toBe(400);
});

test('a leaked key is rotated, rewrapped and retired at once, and that can be undone', async () => {
  const [old] = await operator.encrypt('orders', ['card']);
  const file = join(operator.data('a'), 'order');
  writeFileSync(file, old!);
  await operator.sidecar('a');
  operator.apply(resource('TransitKey', 'orders', { minEncryptionVersion: 1 }));
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: {} });
  policy.edit({ retire: NOW });
  await policy.rotate();
  await policy.retired(2);
  expect(versionOf(readFileSync(file))).toBe(2);
  await expect(operator.store.write('transit/decrypt/orders', { ciphertext: old })).rejects.toThrow(
    'too old',
  );
  await operator.ready('TransitKey', 'orders');

  policy.edit({ suspend: true });
  await policy.reaches({ observedGeneration: 3 });
  operator.apply(resource('TransitKey', 'orders', { minDecryptionVersion: 1 }));
  await policy.reaches({ minDecryptionVersion: 1, blockedBy: [{ reason: 'Suspended' }] });
  expect(await operator.decrypt('orders', [old!])).toEqual(['card']);
});

test('a target with no pod blocks retirement, and the policy is Ready all the same', async () => {
  const target = fileTarget(undefined, { podSelector: { matchLabels: { app: 'none' } } });
  const policy = await manage(operator, 'orders', { rewrap: [target], retire: NOW });
  await policy.rotate();
  await policy.blocked('NoLivePod');
  expect(policy.status().conditions).toMatchObject([
    {
      status: 'True',
      message: expect.stringContaining('Rewrapping at version 2. Target files: No'),
    },
  ]);
});

test('a second policy for a key does nothing, and keeps the first from retiring', async () => {
  const policy = await manage(operator, 'orders', { retire: { ...NOW, allowEmpty: true } });
  operator.apply(
    policyFor('second', { targetRef: { kind: 'TransitKey', name: 'orders' }, interval: '1s' }),
  );
  await expect
    .poll(() => operator.status('RotationPolicy', 'second')?.conditions?.[0].reason)
    .toBe('ConflictingPolicy');
  await policy.rotate();
  await policy.blocked('ConflictingPolicy');
  operator.remove('RotationPolicy', 'second');
  await policy.retired(2);
  expect((await key()).latest_version).toBe(2);
});

test('an idle policy writes nothing, and a deleted one leaves nothing', async () => {
  await operator.sidecar('a');
  const policy = await manage(operator, 'orders', {
    rewrap: [EMPTY],
    retire: NOW,
    interval: '30d',
  });
  await policy.rotate();
  await policy.retired(2);
  await operator.controllers.stop();
  const requests: string[] = [];
  const resource = () =>
    operator.cluster.get('RotationPolicy', { namespace: 'shop', name: 'orders' });
  const before = resource();
  operator.controllers = operator.runControllers((request) => {
    requests.push(`${request.operation} ${request.path}`);
    return operator.testEngine.engine.handle(request);
  });
  await expect.poll(() => requests).toContain('read rotation/plans/orders');
  await operator.controllers.stop();
  expect(requests.filter((request) => !/^(read|list)/.test(request))).toEqual([]);
  expect(resource()).toBe(before);

  operator.remove('RotationPolicy', 'orders');
  await expect.poll(resource).toBeUndefined();
  operator.controllers = operator.runControllers();
  await expect.poll(() => operator.store.list('rotation/plans')).toEqual([]);
  await expect
    .poll(async () =>
      (await operator.testEngine.keys()).filter((name) => name.includes('progress/')),
    )
    .toEqual([]);
});
