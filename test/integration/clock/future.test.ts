/** What a wrong clock has stored, on a replica that did not check it. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../../common/duration.js';
import { restoredRecord } from '../../../operator/engine/core/backup/receipts.js';
import { bareHead, HEAD_KEY } from '../../../operator/engine/storage/head.js';
import { podFor, resource, startTestOperatorAt, storeFor } from '../../support/operator.js';
import { fileTarget, manage, versionOf } from '../rotation/support.js';
import { orders, plaintext, startTransit } from '../transit/support.js';

const FAR = 400 * DAY;
const RETIRE = { min_decryption_version: 2, quiet_period: '1h' };

async function withCiphertext(settings = {}) {
  const transit = await startTransit(settings);
  const { ciphertext } = await transit.key.call('encrypt', { plaintext });
  async function ahead(work: () => Promise<unknown>) {
    transit.advance(FAR);
    await work();
    transit.advance(-FAR);
  }
  return { ...transit, ciphertext, ahead };
}

const causes: Record<string, (transit: Awaited<ReturnType<typeof withCiphertext>>) => any> = {
  creation: ({ key, ahead }) => ahead(() => key.change('rotate')),
  async 'last use'({ key, ahead, ciphertext }) {
    await key.change('rotate');
    await ahead(() => key.call('decrypt', { ciphertext }));
  },
  async restore({ key, store, clock }) {
    await key.change('rotate');
    await store.commit([], [restoredRecord(clock() + FAR), { key: HEAD_KEY, value: bareHead() }]);
  },
};

test.each(Object.keys(causes))('a %s in the future costs one full quiet period', async (cause) => {
  const transit = await withCiphertext();
  const { key, advance } = transit;
  await causes[cause]!(transit);
  advance(DAY);
  await expect(key.change('config', RETIRE)).rejects.toThrow('in use until 2030-01-02');
  advance(HOUR - MINUTE);
  await expect(key.change('config', RETIRE)).rejects.toThrow('in use until 2030-01-02');
  advance(3 * MINUTE);
  expect(await key.change('config', RETIRE)).toMatchObject({ min_decryption_version: 2 });
});

test('each replica records uses again after a mark was lowered', async () => {
  const { key, replica, ahead, advance, clock, ciphertext } = await withCiphertext();
  const other = orders((await replica()).client);
  await key.change('rotate');
  await ahead(() => key.call('decrypt', { ciphertext }));
  await other.call('decrypt', { ciphertext });
  await key.lastUse(1);
  for (const user of [other, key]) {
    advance(2 * HOUR);
    await user.call('decrypt', { ciphertext });
    const lead = (await key.lastUse(1)) - clock();
    expect(lead).toBeGreaterThanOrEqual(0);
    expect(lead).toBeLessThanOrEqual(MINUTE);
  }
});

test('a key that was rotated in the future rotates by itself again', async () => {
  const transit = await withCiphertext({ auto_rotate_period: '24h' });
  const { key, engine, ahead, advance, ciphertext } = transit;
  await ahead(() => engine.runDueJobs());
  await key.call('decrypt', { ciphertext });
  advance(DAY);
  await engine.runDueJobs();
  expect(await key.describe()).toMatchObject({ latest_version: 3 });
});

test('redating a key leaves it backed up', async () => {
  const { key, client, ahead } = await withCiphertext();
  await client.write('sys/backup/config', { declared: true });
  await ahead(() => key.change('rotate'));
  const { revision } = await client.read<any>('sys/backup/config');
  await client.read('sys/backup', { revision, saved: true });
  await key.lastUse(1);
  expect(await key.read('keys/orders/usage')).toMatchObject({ backup: 'BackedUp' });
});

test('a policy that rotated in the future retires and rotates again', async () => {
  let error = 0;
  const manifests = [storeFor(['orders']), resource('TransitKey', 'orders', {}), podFor('a')];
  const operator = await startTestOperatorAt(() => Date.now() + error, manifests);
  onTestFinished(() => operator.close());
  const file = join(operator.data('a'), 'card');
  writeFileSync(file, (await operator.encrypt('orders', ['4111']))[0]!);
  const retire = { keepVersions: 1, quietPeriod: '1h' };
  const policy = await manage(operator, 'orders', {
    interval: '30d',
    rewrap: [fileTarget()],
    retire,
  });

  await operator.whileStopped(() => (error = FAR));
  const sidecar = await operator.sidecar('a');
  await policy.reaches({ latestVersion: 2, phase: 'Verifying' });
  expect(versionOf(readFileSync(file))).toBe(2);
  await sidecar.close();

  await operator.whileStopped(() => (error = 0));
  const next = () => Date.parse(policy.status().nextRotationTime) - Date.now();
  await expect.poll(next).toBeLessThanOrEqual(30 * DAY);
  expect(operator.testEngine.logs.join()).toContain('a time in the future');
  await policy.blocked('QuietPeriod');

  // The pass from the future is no proof for this quiet period.
  await operator.whileStopped(() => (error = 2 * HOUR));
  await expect.poll(() => policy.status().blockedBy).toMatchObject([{ reason: 'NoReport' }]);
  await operator.sidecar('a');
  await policy.retired(2);
  await operator.whileStopped(() => (error = 31 * DAY));
  await policy.reaches({ latestVersion: 3 });
});
