import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ExactNumber } from '../../../common/json.js';
import { rotateKeyring } from '../../../operator/engine/core/seal/keyring.js';
import { compareKeys } from '../../../operator/engine/storage/keys.js';
import { defineTable, type Storage } from '../../../operator/engine/storage/table.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { ADAPTERS, emptyStore, numbers, replicasOf, tampered } from './stores.js';

let etcd: Etcd;
beforeAll(async () => void (etcd = await startEtcd()));
afterAll(() => etcd.stop());

const times = <T>(count: number, make: (n: number) => Promise<T>) =>
  Promise.all(Array.from({ length: count }, (_, n) => make(n)));

describe.each(ADAPTERS)('transactions on the %s store', (adapter) => {
  async function setUp() {
    const store = await emptyStore(adapter, etcd.endpoints);
    const replica = await replicasOf(store);
    return { store, replica, a: await replica(), b: await replica() };
  }

  test('lose no update when two replicas fight over a key', async () => {
    const { a, b } = await setUp();
    await times(100, (n) => (n % 2 ? a : b).increment());
    expect(await a.read()).toBe(100);
  });

  test('of independent writers share commits', async () => {
    const { store, replica } = await setUp();
    let commits = 0;
    const counted = await replica(
      tampered(store, { commit: (...args) => (commits++, store.commit(...args)) }),
    );
    await times(200, (n) => counted.run((storage) => storage.put(numbers, `${n}`, n)));
    expect(commits).toBe(2);
    expect(await counted.run((storage) => storage.list(numbers, ''))).toHaveLength(200);
  });

  test('read one snapshot while others commit', async () => {
    const { a, b } = await setUp();
    const set = (value: number) =>
      b.run((storage) =>
        ['x', 'y', `z${value}`].forEach((name) => storage.put(numbers, name, value)),
      );
    await set(1);
    const seen = await a.run(async (storage) => {
      const x = await storage.get(numbers, 'x');
      await set(2);
      await a.database.follower.fence();
      return [x, await storage.get(numbers, 'y'), await storage.children(numbers, '')];
    });
    expect(seen).toEqual([1, 1, ['x', 'y', 'z1']]);
    expect(await a.read('y')).toBe(2);
  });

  test.each<[string, (storage: Storage) => void, number]>([
    ['an entry appears', (storage) => storage.put(numbers, 'set/c', 4), 7],
    ['an entry changes', (storage) => storage.put(numbers, 'set/a', 5), 7],
    ['an entry goes', (storage) => storage.delete(numbers, 'set/a'), 2],
  ])('run again when %s in what they listed', async (_name, interfere, expected) => {
    const { a, b } = await setUp();
    await a.run((storage) =>
      ['a', 'b'].forEach((name, n) => storage.put(numbers, `set/${name}`, n + 1)),
    );
    let attempts = 0;
    await a.run(async (storage) => {
      const entries = await storage.list(numbers, 'set/');
      if (attempts++ === 0) await b.run(interfere);
      storage.put(
        numbers,
        'n',
        entries.reduce((sum, [, value]) => sum + value, 0),
      );
    });
    expect([attempts, await a.read()]).toEqual([2, expected]);
  });

  test('that read more than a commit can name still notice a change', async () => {
    const { a, b } = await setUp();
    await times(200, (n) => a.increment(`many/${n}`));
    let attempts = 0;
    await a.run(async (storage) => {
      const entries = await storage.list(numbers, 'many/');
      if (attempts++ === 0) await b.run((other) => other.delete(numbers, 'many/199'));
      storage.put(numbers, 'n', entries.length);
    });
    expect(await a.read()).toBe(199);
  });

  test('write nothing when they throw, or are too large', async () => {
    const { a } = await setUp();
    const text = defineTable<string>({ prefix: 'text/', format: 1 });
    const refused = (extra: (storage: Storage) => void) =>
      expect(a.run((storage) => (storage.put(numbers, 'n', 1), extra(storage)))).rejects;
    await refused(() => expect.fail('no')).toThrow('no');
    await refused((s) => s.put(text, 't', 'x'.repeat(1_400_000))).toMatchObject({ status: 413 });
    await refused((s) => s.put(text, 'x'.repeat(4000), '')).toMatchObject({ status: 400 });
    await refused((s) => s.put(text, '\ud800', '')).toMatchObject({ status: 400 });
    await refused((s) => {
      for (let n = 0; n < 127; n++) s.put(numbers, `${n}`, n);
    }).toMatchObject({ status: 413 });
    expect(await a.read()).toBeUndefined();
  });

  test('list as a sorted map does, with their own writes', async () => {
    const { a } = await setUp();
    const name = fc
      .array(fc.constantFrom('a', 'b', '/', '.', '0', '😀', '\uffff'), {
        minLength: 1,
        maxLength: 4,
      })
      .map((parts) => parts.join(''));
    const names = fc.array(name, { maxLength: 25 });
    const page = fc.record({ after: fc.option(name, { nil: undefined }), limit: fc.nat(4) });
    const folder = fc.constantFrom('', 'a/');
    let round = 0;
    await fc.assert(
      fc.asyncProperty(
        names,
        names,
        names,
        folder,
        page,
        async (stored, added, gone, at, paging) => {
          const prefix = `round${round++}/`;
          await a.run((root) => stored.forEach((key) => root.within(prefix).put(numbers, key, 1)));
          const model = [...new Set([...stored, ...added])]
            .filter((key) => !gone.includes(key) && key.startsWith(at))
            .sort(compareKeys);
          const paged = (items: string[]) =>
            items
              .filter((item) => !paging.after || compareKeys(item, paging.after) > 0)
              .slice(0, paging.limit || undefined);
          await a.run(async (root) => {
            const storage = root.within(prefix);
            added.forEach((key) => storage.put(numbers, key, 2));
            gone.forEach((key) => storage.delete(numbers, key));
            const listed = await storage.list(numbers, at, paging);
            expect(listed.map(([key]) => key)).toEqual(paged(model));
            const children = model.map((key) => key.slice(at.length).replace(/\/.*/su, '/'));
            expect(await storage.children(numbers, at, paging)).toEqual(
              paged([...new Set(children)]),
            );
          });
        },
      ),
      { seed: 3, numRuns: 80 },
    );
  });

  test('list past a folder that is larger than one read', async () => {
    const { a } = await setUp();
    await times(25, (page) =>
      a.run((storage) => {
        for (let n = 0; n < 100; n++) storage.put(numbers, `big/${page}-${n}`, n);
        storage.put(numbers, 'z', 0);
      }),
    );
    expect(await a.run((storage) => storage.children(numbers, ''))).toEqual(['big/', 'z']);
    expect(await a.run((storage) => storage.children(numbers, 'big/'))).toHaveLength(2500);
  });

  test('upgrade an earlier format, and refuse a later one', async () => {
    const { a, b, replica } = await setUp();
    const second = defineTable<unknown>({ ...numbers, format: 2, upgrade: (old) => ({ old }) });
    await a.increment('old');
    await a.run((storage) => storage.put(second, 'new', new ExactNumber('9007199254740993')));
    expect(await b.run((storage) => storage.list(second, ''))).toEqual([
      ['new', new ExactNumber('9007199254740993')],
      ['old', { old: 1 }],
    ]);
    await expect((await replica()).read('new')).rejects.toThrow('written by a later version');
  });

  test('refuse a value that was moved or altered', async () => {
    const { store, a, replica } = await setUp();
    await a.increment('mine');
    const { value } = (await store.get('data/numbers/mine')).entry!;
    const altered = Buffer.from(value);
    altered[20]! ^= 1;
    await store.commit(
      [],
      [
        { key: 'data/numbers/yours', value },
        { key: 'data/numbers/mine', value: altered },
      ],
    );
    const fresh = await replica();
    await expect(fresh.read('yours')).rejects.toThrow('data/numbers/yours is damaged');
    await expect(fresh.read('mine')).rejects.toThrow('data/numbers/mine is damaged');
  });

  test('use a new keyring term on every replica, and still read the old', async () => {
    const { store, a, b, replica } = await setUp();
    await a.increment('before');
    await Promise.all(
      [a, b].map(({ database }) =>
        database.transact((transaction) => rotateKeyring(transaction, 1)),
      ),
    );
    await b.increment('after');
    expect((await store.get('data/numbers/after')).entry!.value.readUInt32BE(1)).toBe(3);
    for (const reader of [a, await replica()]) {
      expect([await reader.read('before'), await reader.read('after')]).toEqual([1, 1]);
    }
  });
});
