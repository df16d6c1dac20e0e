import { expect, onTestFinished, test } from 'vitest';
import type { AutoSeal } from '../../../operator/engine/core/seal/auto.js';
import { decodeToken } from '../../../operator/engine/core/seal/generation.js';
import { RecoveryEngine } from '../../../operator/engine/system/recovery/engine.js';
import { caller, newKeySeal, openReplicaSet, ROOT, type ReplicaSet } from './support.js';

const BASE = 'sys/generate-recovery-token';

async function recover({ store, logger }: ReplicaSet, autoSeal?: AutoSeal) {
  const engine = new RecoveryEngine({ store, logger, autoSeal });
  onTestFinished(() => engine.close());
  const call = caller(engine.handle);
  const { nonce, otp } = await call('write', `${BASE}/attempt`);
  const tokenFor = async ([one, two]: readonly string[]) => {
    await call('write', `${BASE}/update`, { key: one, nonce });
    return decodeToken(
      (await call('write', `${BASE}/update`, { key: two, nonce })).encoded_token,
      otp,
    );
  };
  return { engine, call, tokenFor };
}

test.each([
  ['unseal', undefined],
  ['recovery', newKeySeal()],
])('a quorum of %s shares gets a token that is never stored', async (_kind, autoSeal) => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize({ autoSeal });
  const { revision } = await replicaSet.store.get('head');
  const { engine, call, tokenFor } = await recover(replicaSet, autoSeal);
  await expect(call('list', 'sys/raw')).rejects.toThrow('permission denied');
  await expect(tokenFor([shares[0]!, 'ab'.repeat(33)])).rejects.toThrow('invalid key');

  const token = await tokenFor(shares);
  expect((await caller(engine.handle, token)('list', 'sys/raw')).data.keys).toEqual([
    'core/',
    'data/',
    'head',
  ]);
  expect((await replicaSet.store.get('head')).revision).toBe(revision);
  await expect(call('write', `${BASE}/attempt`)).rejects.toThrow('restart for a new one');
  await expect(caller(engine.handle, ROOT)('list', 'sys/raw')).rejects.toThrow('denied');
  await expect(caller(engine.handle, token)('read', 'kv/before')).rejects.toThrow('recovery mode');
  await expect(caller(first.engine.handle, token)('read', 'kv/before')).rejects.toThrow('denied');
  await expect(first.root('list', 'sys/raw')).rejects.toThrow('unsupported path');

  const restarted = await recover(replicaSet, autoSeal);
  await restarted.tokenFor(shares);
  await expect(caller(restarted.engine.handle, token)('list', 'sys/raw')).rejects.toThrow('denied');
  expect(replicaSet.logs.join()).not.toContain(token);
});

test('mends a damaged record, and keeps away from the seal', async () => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize();
  const { engine, tokenFor } = await recover(replicaSet);
  const raw = caller(engine.handle, await tokenFor(shares));
  const key = 'data/token-keys/current';
  const { value } = (await raw('read', `sys/raw/${key}`, { encoding: 'base64' })).data;

  await replicaSet.store.commit([], [{ key, value: Buffer.of(1, 2, 3) }]);
  await expect.poll(() => first.get('before').catch(String)).toContain(`${key} is damaged`);
  await raw('delete', `sys/raw/${key}`);
  await expect(raw('read', `sys/raw/${key}`)).rejects.toMatchObject({ status: 404 });
  await expect(raw('write', `sys/raw/${key}`, { value: '{}' })).rejects.toThrow('[format, record]');
  await raw('write', `sys/raw/${key}`, { value, encoding: 'base64' });
  expect(await first.get('before')).toBe('before');

  for (const operation of ['read', 'write', 'delete'] as const) {
    for (const path of ['core/seal', 'core/keyring', 'head']) {
      await expect(raw(operation, `sys/raw/${path}`, { value: '[1,1]' })).rejects.toThrow(
        'cannot access',
      );
    }
  }
});
