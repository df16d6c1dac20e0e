import { expect, test, vi } from 'vitest';
import { DAY, HOUR, MINUTE, SECOND } from '../../../common/duration.js';
import { StoreError } from '../../../operator/engine/storage/store.js';
import { PORTABLE } from '../../support/transit.js';
import { orders, plaintext, startTransit } from './support.js';

const RETIRE = { min_decryption_version: 2, quiet_period: '1h' };

/** A ciphertext of version 1, which version 2 superseded a day ago. */
async function withOldCiphertext() {
  const transit = await startTransit(PORTABLE);
  const { ciphertext } = await transit.key.call('encrypt', { plaintext });
  await transit.key.change('rotate');
  const rotated = transit.clock();
  transit.advance(DAY);
  return { ...transit, ciphertext, rotated };
}

test('the latest version costs no write, and an old one costs one for each lead', async () => {
  const { key, store, advance, clock, ciphertext } = await withOldCiphertext();
  const commit = vi.spyOn(store, 'commit');
  const latest = await key.call('rewrap', { ciphertext });
  await key.call('encrypt', { plaintext });
  await key.call('decrypt', { ciphertext: latest.ciphertext });
  expect(commit).not.toHaveBeenCalled();

  for (let second = 0; second < 180; second += 5, advance(5 * SECOND)) {
    await Promise.all([1, 2, 3].map(() => key.call('decrypt', { ciphertext })));
    const ahead = (await key.lastUse(1)) - clock();
    expect(ahead).toBeGreaterThanOrEqual(0);
    expect(ahead).toBeLessThanOrEqual(MINUTE);
  }
  expect(commit).toHaveBeenCalledTimes(3);
});

test('only what succeeded counts as a use', async () => {
  const { key, clock, advance } = await startTransit({ type: 'rsa-2048' });
  const input = plaintext;
  const { ciphertext } = await key.call('encrypt', { plaintext });
  const { signature } = await key.call('sign', { input });
  const { hmac } = await key.call('hmac', { input });
  await key.change('rotate');
  const unused = await key.lastUse(1);
  advance(DAY);

  await key.call('verify', { input: '', signature });
  await key.call('verify', { input: '', hmac });
  await key.call('sign', { input });
  await expect(key.call('decrypt', { ciphertext: 'vault:v1:AAAA' })).rejects.toThrow('decrypt');
  expect(await key.lastUse(1)).toBe(unused);

  const uses = [
    ['verify', { input, signature }],
    ['sign', { input, key_version: 1 }],
    ['hmac', { input, key_version: 1 }],
    ['encrypt', { plaintext, key_version: 1 }],
    ['datakey/wrapped', { key_version: 1 }],
    ['verify', { batch_input: [{ input, hmac }] }],
    ['decrypt', { batch_input: [{ ciphertext }] }],
  ] as const;
  for (const [action, body] of uses) {
    advance(HOUR);
    await key.call(action, body);
    expect(await key.lastUse(1)).toBeGreaterThanOrEqual(clock());
  }
});

test('retirement waits out the quiet period after a use on another replica', async () => {
  const { key, replica, advance, ciphertext } = await withOldCiphertext();
  await orders((await replica()).client).call('decrypt', { ciphertext });
  advance(HOUR - SECOND);
  await expect(key.change('config', { ...RETIRE, deletion_allowed: true })).rejects.toMatchObject({
    status: 409,
    message: expect.stringMatching(/^key version 1 may have been in use until 2030-01-02T00:01/),
  });
  expect(await key.describe()).toMatchObject({
    min_decryption_version: 1,
    deletion_allowed: false,
  });

  advance(2 * MINUTE);
  await key.change('config', RETIRE);
  await expect(key.call('decrypt', { ciphertext })).rejects.toThrow('too old');
  await key.change('config', { ...RETIRE, min_decryption_version: 1 });
  expect(await key.call('decrypt', { ciphertext })).toEqual({ plaintext });
});

test('a version is in use until it is superseded, and only retired versions matter', async () => {
  const { key, clock, rotated } = await withOldCiphertext();
  await key.change('rotate');
  expect(await key.read('keys/orders/usage')).toEqual({
    latest_version: 3,
    min_decryption_version: 1,
    min_available_version: 0,
    backup: 'NotDeclared',
    refusals: [],
    upgrading: false,
    now: new Date(clock()).toISOString(),
    last_used: {
      1: new Date(rotated + SECOND).toISOString(),
      2: new Date(clock() + SECOND).toISOString(),
    },
  });
  const both = key.change('config', { ...RETIRE, min_decryption_version: 3 });
  await expect(both).rejects.toThrow('key version 2');
  expect(await key.change('config', RETIRE)).toMatchObject({ min_decryption_version: 2 });
  expect(await key.read('keys/absent/usage')).toBeUndefined();
});

test('a restored key counts as in use until its restore', async () => {
  const { key } = await withOldCiphertext();
  await key.call('restore', { ...(await key.read('backup/orders')), force: true });
  await expect(key.change('config', RETIRE)).rejects.toMatchObject({ status: 409 });
});

test('a use while a retirement is being decided refuses it', async () => {
  const { key, store, ciphertext } = await withOldCiphertext();
  const commit = store.commit.bind(store);
  let use: Promise<unknown> | undefined;
  vi.spyOn(store, 'commit').mockImplementationOnce((...args) => {
    use = key.call('decrypt', { ciphertext });
    return commit(...args);
  });
  await expect(key.change('config', RETIRE)).rejects.toMatchObject({ status: 409 });
  expect(await use).toEqual({ plaintext });
});

/** A second replica, with a heartbeat, on a store that has begun to refuse writes. */
async function inOutage() {
  const transit = await withOldCiphertext();
  const { engine, client, store, replica } = transit;
  const second = await replica();
  engine.presence.start('first');
  second.engine.presence.start('second');
  await expect.poll(() => client.read('sys/replicas')).toMatchObject({ replicas: [{}, {}] });
  const commit = vi.spyOn(store, 'commit').mockRejectedValue(new StoreError('unavailable', 'no'));
  return { ...transit, second, other: orders(second.client), end: () => commit.mockRestore() };
}

test('decryption outlives refused writes, and its use is stored when they end', async () => {
  const { key, other, end, advance, clock, ciphertext } = await inOutage();
  expect(await other.call('decrypt', { ciphertext })).toEqual({ plaintext });
  advance(2 * HOUR);
  expect(await other.call('decrypt', { ciphertext })).toEqual({ plaintext });
  await expect(key.change('config', RETIRE)).rejects.toMatchObject({ status: 503 });

  advance(2 * HOUR);
  end();
  await expect(key.change('config', RETIRE)).rejects.toMatchObject({ status: 409 });
  expect(await key.lastUse(1)).toBeGreaterThanOrEqual(clock());
});

test('a use is not forgotten when its replica dies before storage is back', async () => {
  const { key, other, second, end, advance, clock, ciphertext } = await inOutage();
  expect(await other.call('decrypt', { ciphertext })).toEqual({ plaintext });
  const used = clock();
  await second.engine.close();
  end();
  await expect(key.change('config', RETIRE)).rejects.toThrow('a replica has not confirmed');

  advance(MINUTE);
  await expect(key.change('config', RETIRE)).rejects.toThrow('may have been in use');
  expect(await key.lastUse(1)).toBeGreaterThanOrEqual(used);
  advance(HOUR + MINUTE);
  expect(await key.change('config', RETIRE)).toMatchObject({ min_decryption_version: 2 });
});

test('a replica that starts and dies during an outage loses no use either', async () => {
  const { key, second, replica, end, advance, clock, ciphertext } = await inOutage();
  advance(MINUTE);
  const late = await replica();
  expect(await orders(late.client).call('decrypt', { ciphertext })).toEqual({ plaintext });
  await late.engine.close();
  // It misses a heartbeat, as every replica does within ten seconds.
  await expect.poll(() => (second.engine.presence as any).mayHaveLoss).toBe(true);
  end();
  await expect(key.change('config', RETIRE)).rejects.toThrow('may have been in use');
  expect(await key.lastUse(1)).toBeGreaterThanOrEqual(clock());
});

test('a replica whose death nobody would notice does not answer without a mark', async () => {
  const { key, store, ciphertext } = await withOldCiphertext();
  const commit = vi.spyOn(store, 'commit').mockRejectedValue(new StoreError('unavailable', 'no'));
  await expect(key.call('decrypt', { ciphertext })).rejects.toMatchObject({ status: 503 });
  commit.mockRestore();
});
