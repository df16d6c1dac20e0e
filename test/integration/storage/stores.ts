import { randomBytes, randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { createLogger } from '../../../common/logger.js';
import { Barrier, KEYRING_KEY } from '../../../operator/engine/storage/barrier.js';
import { Database } from '../../../operator/engine/storage/database.js';
import { HEAD_KEY, headValue, newCommitId } from '../../../operator/engine/storage/head.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import type { Store } from '../../../operator/engine/storage/store.js';
import { defineTable, type Storage } from '../../../operator/engine/storage/table.js';
import { View } from '../../../operator/engine/storage/view.js';
import { temporaryFolder } from '../../support/process.js';

export const logger = createLogger('silent');
export const ADAPTERS = ['etcd', 'embedded'] as const;
export const numbers = defineTable<number>({ prefix: 'numbers/', format: 1 });

/** An empty store, closed when the test ends. */
export async function emptyStore(
  adapter: (typeof ADAPTERS)[number],
  endpoints: string[],
  prefix: string = randomUUID(),
) {
  const dataDir = adapter === 'embedded' ? temporaryFolder() : undefined;
  const store = await openStore(dataDir ? { dataDir } : { etcd: { endpoints, prefix } }, logger);
  onTestFinished(async () => {
    await store.close();
    if (dataDir) rmSync(dataDir, { recursive: true });
  });
  return store;
}

/** Gives the store a keyring. Each call of the result opens a replica, on it or on a stand-in. */
export async function replicasOf(store: Store) {
  const rootKey = randomBytes(32);
  const barrier = new Barrier(rootKey);
  await store.commit(
    [],
    [
      { key: KEYRING_KEY, value: barrier.rotated(0) },
      { key: HEAD_KEY, value: headValue(barrier, newCommitId(), []) },
    ],
  );
  return async (through: Store = store) => {
    const database = await Database.open(through, new Barrier(rootKey), logger);
    onTestFinished(() => database.close());
    const run = <T>(work: (storage: Storage) => T | Promise<T>) =>
      database.transact(async (transaction) => work(new View(transaction)));
    const increment = (name = 'n') =>
      run(async (storage) =>
        storage.put(numbers, name, ((await storage.get(numbers, name)) ?? 0) + 1),
      );
    const read = (name = 'n') => run((storage) => storage.get(numbers, name));
    return { database, run, increment, read };
  };
}

/** The store, with some of its operations replaced. */
export function tampered(store: Store, replacements: Partial<Store>): Store {
  return {
    type: store.type,
    get: store.get.bind(store),
    range: store.range.bind(store),
    commit: store.commit.bind(store),
    watch: store.watch.bind(store),
    close: store.close.bind(store),
    ...replacements,
  };
}
