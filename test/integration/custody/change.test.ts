import { expect, test } from 'vitest';
import { StoreError } from '../../../operator/engine/storage/store.js';
import { tampered } from '../storage/stores.js';
import { newKeySeal, openReplicaSet, vote } from './support.js';

test('from unseal shares to a seal key and back, while other replicas serve', async () => {
  const replicaSet = await openReplicaSet();
  const { first, shares } = await replicaSet.initialize();
  const autoSeal = newKeySeal();
  await expect(replicaSet.replica({ autoSeal })).rejects.toThrow('this store has a shamir seal');
  await expect((await replicaSet.replica()).unseal(shares, true)).rejects.toThrow(
    'not started with an old seal',
  );

  const changer = await replicaSet.replica({ autoSeal, oldSeal: 'shamir' });
  const waiting = await replicaSet.replica({ autoSeal, oldSeal: 'shamir' });
  expect(await changer.call('read', 'sys/seal-status')).toMatchObject({
    sealed: true,
    migration: true,
  });
  await expect(changer.unseal(shares)).rejects.toThrow('unseal with -migrate');
  await changer.unseal(shares.slice(1), true);
  await first.put('automatic');
  expect(await waiting.call('read', 'sys/seal-status')).toMatchObject({
    type: 'static',
    sealed: false,
    migration: false,
    recovery_seal: true,
    t: 2,
    n: 3,
  });
  expect(await (await replicaSet.replica({ autoSeal })).get('automatic')).toBe('automatic');
  await expect((await replicaSet.replica()).unseal(shares)).rejects.toThrow('--seal-key-file');
  const { nonce } = await first.call('write', 'sys/generate-root/attempt');
  expect(
    await vote([first, waiting], 'sys/generate-root/update', nonce, shares.slice(1)),
  ).toMatchObject({ complete: true });

  const back = await replicaSet.replica({ oldSeal: autoSeal });
  await expect(back.unseal([shares[0]!, 'ab'.repeat(33)], true)).rejects.toThrow('invalid key');
  await back.unseal(shares.slice(0, 2), true);
  await waiting.put('manual');
  expect(await (await (await replicaSet.replica()).unseal(shares.slice(1))).get('manual')).toBe(
    'manual',
  );
  await expect(replicaSet.replica({ autoSeal })).rejects.toThrow('this store has a shamir seal');
});

test('from one seal key to another, by replicas that start together', async () => {
  const replicaSet = await openReplicaSet();
  const [oldSeal, autoSeal] = [newKeySeal(), newKeySeal()];
  const { first } = await replicaSet.initialize({ autoSeal: oldSeal });
  await expect(replicaSet.replica({ autoSeal, oldSeal: newKeySeal() })).rejects.toThrow(
    'not the one',
  );

  const replicas = await Promise.all(
    [1, 2, 3].map(() => replicaSet.replica({ autoSeal, oldSeal })),
  );
  await first.put('after');
  for (const replica of replicas) {
    await expect.poll(() => replica.get('after')).toBe('after');
  }
  expect(await first.root('read', 'sys/key-status')).toMatchObject({ term: 2 });
  await expect(replicaSet.replica({ autoSeal: oldSeal })).rejects.toThrow('not the one');
  expect(await (await replicaSet.replica({ autoSeal })).get('before')).toBe('before');
});

test('a change that cannot be stored leaves the old seal working', async () => {
  const replicaSet = await openReplicaSet();
  const oldSeal = newKeySeal();
  await replicaSet.initialize({ autoSeal: oldSeal });
  const store = tampered(replicaSet.store, {
    commit: () => Promise.reject(new StoreError('unavailable', 'no')),
  });
  const changer = await replicaSet.replica({ store, autoSeal: newKeySeal(), oldSeal });
  expect((await changer.engine.status()).sealed).toBe(true);
  expect(await (await replicaSet.replica({ autoSeal: oldSeal })).get('before')).toBe('before');
});
