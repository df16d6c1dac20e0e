import { expect, onTestFinished, test } from 'vitest';
import { DAY } from '../../../common/duration.js';
import {
  KeyringKeeper,
  keyStatus,
  MOST_OPERATIONS,
  putRotationSettings,
  REPORT_AFTER,
} from '../../../operator/engine/core/seal/keyring.js';
import { readSealRecord } from '../../../operator/engine/core/seal/record.js';
import { tryUnwrap } from '../../../operator/engine/core/seal/unlock.js';
import { Barrier } from '../../../operator/engine/storage/barrier.js';
import { Database } from '../../../operator/engine/storage/database.js';
import { startEngine } from '../../support/engine.js';
import { newKeySeal, openReplicaSet } from './support.js';

/** Two replicas, whose counts the test raises in place of making billions of writes. */
async function twoCounters() {
  const replicaSet = await openReplicaSet();
  const autoSeal = newKeySeal();
  const { first } = await replicaSet.initialize({ autoSeal });
  const rootKey = await tryUnwrap((await readSealRecord(replicaSet.store))!, autoSeal);
  const counter = async () => {
    const database = await Database.open(
      replicaSet.store,
      new Barrier(rootKey!),
      replicaSet.logger,
    );
    const keeper = new KeyringKeeper(database, Date.now, replicaSet.logger);
    onTestFinished(() => (keeper.stop(), database.close()));
    return {
      database,
      encrypt(count: number) {
        database.barrier.encryptions += count;
        return keeper.check();
      },
      status: () => database.transact(keyStatus),
    };
  };
  return { first, a: await counter(), b: await counter() };
}

test('the encryptions of all replicas add up to one rotation, at half the bound', async () => {
  const { first, a, b } = await twoCounters();
  await a.encrypt(REPORT_AFTER);
  expect(await b.status()).toMatchObject({ term: 1, encryptions: REPORT_AFTER });
  await Promise.all([a.encrypt(2 ** 30), b.encrypt(2 ** 29)]);
  expect((await a.status()).term).toBe(1);

  await Promise.all([a.encrypt(2 ** 29), b.encrypt(2 ** 29)]);
  expect(await a.status()).toMatchObject({ term: 2, encryptions: 0 });
  await first.put('after');
  expect([await first.get('before'), await first.get('after')]).toEqual(['before', 'after']);
  expect(await first.root('read', 'sys/key-status')).toMatchObject({ term: 2 });
});

test('with automatic rotation off, the key is still replaced before the bound', async () => {
  const { a } = await twoCounters();
  const off = { enabled: false, maxOperations: 1_000_000, interval: 0 };
  await a.database.transact(async (transaction) => putRotationSettings(transaction, off));
  await a.encrypt(2 ** 31);
  expect((await a.status()).term).toBe(1);
  await a.encrypt(MOST_OPERATIONS - 2 ** 31);
  expect((await a.status()).term).toBe(2);
});

test('an idle store is not written to, and an old key is replaced after the next write', async () => {
  const { engine, client, store, advance, close } = await startEngine();
  onTestFinished(close);
  const status = async () => (await client.read('sys/key-status'))!;
  await client.write('sys/rotate/config', { interval: '24h' });
  await engine.runDueJobs();
  const { revision } = await store.get('head');
  const { encryptions } = await status();

  advance(2 * DAY);
  await engine.runDueJobs();
  expect((await store.get('head')).revision).toBe(revision);
  expect(await status()).toMatchObject({ term: 1, encryptions });

  await client.write('cubbyhole/note', { a: 'b' });
  await engine.runDueJobs();
  expect(await status()).toMatchObject({ term: 2, encryptions: 0 });
});
