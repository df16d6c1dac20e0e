import { afterEach, beforeEach, expect, test } from 'vitest';
import { startEngine, type TestEngine } from '../../support/engine.js';

let kt: TestEngine;
beforeEach(async () => void (kt = await startEngine()));
afterEach(() => kt.close());

async function fill(mount: string) {
  await kt.client.write(`${mount.replace(/[^/]+$/, '')}sys/mounts/secret`, { type: 'kv-v2' });
  await Promise.all(
    Array.from({ length: 300 }, (_, n) => kt.client.write(`${mount}/data/s${n}`, { data: { n } })),
  );
}

test('removing a mount holds at once, and its records go in pages, on any replica', async () => {
  await kt.client.write('sys/mounts/kept', { type: 'kv' });
  await kt.client.write('kept/a', { a: 1 });
  const before = await kt.keys();
  await fill('secret');
  await kt.client.delete('sys/mounts/secret');
  await kt.client.write('sys/mounts/secret', { type: 'kv-v2' });
  expect(await kt.client.list('secret/metadata')).toEqual([]);

  await kt.engine.close();
  await (await kt.replica()).engine.runDueJobs();
  expect(await kt.keys()).toEqual(before);
});

test('deleting a namespace ends its tokens and leaves nothing for the next of that name', async () => {
  await kt.client.write('sys/namespaces/shop');
  await fill('shop/secret');
  const shop = kt.client.with({ namespace: 'shop' });
  const { id } = (await kt.client.read<{ id: string }>('sys/namespaces/shop'))!;
  const { auth } = await shop.write('auth/token/create', { policies: ['default'] });

  await kt.client.delete('sys/namespaces/shop');
  await expect(shop.read('secret/data/s1')).rejects.toThrow('namespace not found');
  await kt.client.write('sys/namespaces/shop');
  await expect(shop.read('secret/data/s1')).rejects.toThrow('no handler for route');
  await expect(
    shop.with({ token: auth!.client_token }).read('auth/token/lookup-self'),
  ).rejects.toThrow('permission denied');
  await kt.engine.runDueJobs();
  expect(await kt.keys(`data/ns/${id}/`)).toEqual([]);
});

test('a token with every grant in its namespace has none beside or above it', async () => {
  for (const path of ['sys/namespaces/shop', 'sys/namespaces/shop2', 'shop/sys/namespaces/main']) {
    await kt.client.write(path);
  }
  const shop = kt.client.with({ namespace: 'shop' });
  const capabilities = '["create", "read", "update", "delete", "list", "sudo"]';
  await shop.write('sys/policies/acl/all', {
    policy: `path "*" { capabilities = ${capabilities} }`,
  });
  const token = (await shop.write('auth/token/create', { policies: ['all'] })).auth!.client_token;
  const status = async (namespace: string, path: string, operation: 'read' | 'write' = 'read') =>
    (await kt.client.with({ token, namespace }).send(operation, path)).status;

  expect(await status('shop/main', 'sys/mounts')).toBe(200);
  expect(await status('/shop/', 'main/sys/mounts')).toBe(200);
  expect(await status('root', 'shop/main/sys/mounts')).toBe(200);
  expect(await status('', 'sys/mounts')).toBe(403);
  expect(await status('shop2', 'sys/mounts')).toBe(403);
  expect(await status('shop/..', 'sys/mounts')).toBe(404);
  expect(await status('shop', 'sys/seal', 'write')).toBe(400);
  expect(await status('shop', 'sys/rotate', 'write')).toBe(400);
  expect(await kt.engine.status()).toEqual({ initialized: true, sealed: false });
});

test('of a mount and a namespace that race for one name, one gets it', async () => {
  const other = await kt.replica();
  for (let n = 0; n < 10; n++) {
    const answers = await Promise.all([
      kt.client.send('write', `sys/mounts/name${n}/kv`, { type: 'kv' }),
      other.client.send('write', `sys/namespaces/name${n}`),
    ]);
    expect(answers.filter(({ status }) => status === 400)).toHaveLength(1);
  }
});

test('the routes for secrets engines cannot add or remove an auth method, which needs sudo', async () => {
  await kt.client.write('sys/auth/cluster', { type: 'kubernetes' });
  await expect(kt.client.delete('sys/mounts/auth/cluster')).rejects.toThrow('cannot unmount');
  await expect(kt.client.write('sys/mounts/auth/x', { type: 'kubernetes' })).rejects.toThrow(
    'cannot mount',
  );
  expect(await kt.client.read('sys/auth')).toHaveProperty(['cluster/']);
});

test('data without its seal record is never initialised over', async () => {
  await kt.engine.close();
  await kt.store.commit(
    [],
    [
      { key: 'core/seal', value: undefined },
      { key: 'epoch', value: Buffer.of(1) },
    ],
  );
  const { engine } = await kt.replica();
  await expect(engine.initialize({ shares: 1, threshold: 1 })).rejects.toThrow('no seal record');
});
