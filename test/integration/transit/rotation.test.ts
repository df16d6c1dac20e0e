import { expect, test } from 'vitest';
import type { ApiEvent } from '../../../common/api/types.js';
import { DAY, HOUR } from '../../../common/duration.js';
import { PORTABLE } from '../../support/transit.js';
import { orders, startTransit } from './support.js';

test('of racing rotations with one cas, exactly one happens', async () => {
  const { client, replica, key } = await startTransit();
  const clients = [client, (await replica()).client];
  const answers = await Promise.all(
    Array.from({ length: 20 }, (_, index) =>
      clients[index % 2]!.send('write', 'transit/keys/orders/rotate', { cas: 1 }),
    ),
  );
  expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(19).fill(409)]);
  expect((await key.describe()).latest_version).toBe(2);
  await expect(key.change('rotate', { cas: 0 })).rejects.toMatchObject({ status: 409 });
});

test('racing rotations each keep their own version', async () => {
  const { client, replica, key } = await startTransit({ exportable: true });
  const keys = [orders(client), orders((await replica()).client)];
  const seen = await Promise.all(
    Array.from({ length: 20 }, async (_, index) => {
      const { latest_version: version } = await keys[index % 2]!.change('rotate');
      return (await key.read(`export/encryption-key/orders/${version}`)).keys;
    }),
  );
  const { keys: all } = await key.read('export/encryption-key/orders');
  expect(Object.keys(all)).toHaveLength(21);
  expect(Object.assign({ 1: all[1] }, ...seen)).toEqual(all);
});

test('a key rotates once when it is due, whatever the replicas and the periods missed', async () => {
  const { engine, replica, advance, key } = await startTransit({ auto_rotate_period: '24h' });
  const engines = [engine, (await replica()).engine, (await replica()).engine];
  const versionAfter = async (milliseconds: number) => {
    advance(milliseconds);
    await Promise.all(engines.map((each) => each.runDueJobs()));
    return (await key.describe()).latest_version;
  };
  expect(await versionAfter(DAY - 1)).toBe(1);
  expect(await versionAfter(1)).toBe(2);
  expect(await versionAfter(10 * DAY)).toBe(3);

  // A rotation by hand starts the period again.
  advance(23 * HOUR);
  await key.change('rotate');
  expect(await versionAfter(2 * HOUR)).toBe(4);
  await key.change('config', { auto_rotate_period: '1h' });
  expect(await versionAfter(0)).toBe(5);
  await key.change('config', { auto_rotate_period: 0 });
  expect(await versionAfter(10 * DAY)).toBe(5);
});

test('a deleted key leaves no record, and its successor inherits nothing', async () => {
  const { engine, client, advance, key, keys } = await startTransit();
  const before = (await keys()).length;
  await key.change('config', { auto_rotate_period: '1h', deletion_allowed: true });
  const { ciphertext } = await key.call('encrypt', { plaintext: '' });
  await key.change('rotate');
  await key.call('decrypt', { ciphertext });

  await client.delete('transit/keys/orders');
  await key.write('keys/orders');
  await engine.runDueJobs();
  expect(await keys()).toHaveLength(before);
  advance(DAY);
  await engine.runDueJobs();
  expect((await key.describe()).latest_version).toBe(1);
  await expect(key.call('decrypt', { ciphertext })).rejects.toThrow('authentication failed');
});

test('rotations and changes are announced, and what changes nothing is not', async () => {
  const { engine, client, rootToken: token, advance, key } = await startTransit(PORTABLE);
  const events: ApiEvent[] = [];
  await engine.subscribe({ namespace: '', token, eventType: 'transit/*' }, (e) => events.push(e));
  const settings = { min_decryption_version: 2, min_encryption_version: 2 };
  await key.change('rotate');
  await key.change('config', { ...settings, auto_rotate_period: '1h', deletion_allowed: true });
  await key.change('config', settings);
  await key.change('trim', { min_available_version: 2 });
  advance(HOUR);
  await engine.runDueJobs();
  const backup = await key.read('backup/orders');
  await client.delete('transit/keys/orders');
  await key.write('keys/orders');
  await key.call('restore', { ...backup, force: true });

  const event = (type: string, operation: string, latest: string, minimum: string) => ({
    event_type: `transit/${type}`,
    event: {
      metadata: {
        path: 'transit/keys/orders',
        name: 'orders',
        operation,
        modified: 'true',
        latest_version: latest,
        min_decryption_version: minimum,
      },
    },
  });
  await expect
    .poll(() => events.map(({ data }) => data))
    .toMatchObject([
      event('rotate', 'rotate', '2', '1'),
      event('config', 'config', '2', '2'),
      event('config', 'trim', '2', '2'),
      event('rotate', 'rotate', '3', '2'),
      event('delete', 'delete', '3', '2'),
      event('create', 'create', '1', '1'),
      event('create', 'restore', '3', '2'),
    ]);
});
