import { rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MAX_KEY_BYTES } from '../../../operator/engine/storage/keys.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import { type Change, MAX_OPERATIONS, type Store } from '../../../operator/engine/storage/store.js';
import { MAX_COMMIT_BYTES } from '../../../operator/engine/storage/table.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { temporaryFolder } from '../../support/process.js';
import { ADAPTERS, emptyStore, logger } from './stores.js';

let etcd: Etcd;
beforeAll(async () => void (etcd = await startEtcd()));
afterAll(() => etcd.stop());

const writes = (values: Record<string, string | undefined>) =>
  Object.entries(values).map(([key, text]) => ({
    key,
    value: text === undefined ? undefined : Buffer.from(text),
  }));
const put = async (store: Store, values: Record<string, string | undefined>) =>
  (await store.commit([], writes(values)))!;
const shown = (items: readonly Change[]) => items.map(({ key, value }) => `${key}=${value}`);
const all = async (store: Store, revision?: number) =>
  shown(await store.range({ prefix: '' }, { limit: 1000, revision }));

describe.each(ADAPTERS)('the %s store', (adapter) => {
  const open = () => emptyStore(adapter, etcd.endpoints);

  test('gives back bytes with the revision that wrote them', async () => {
    const store = await open();
    const value = Buffer.from([0, 255, 1]);
    const first = await store.commit([], [{ key: 'a', value }]);
    const second = await put(store, { empty: '' });
    expect(second).toBeGreaterThan(first!);
    expect(await store.get('a')).toEqual({
      entry: { key: 'a', value, revision: first },
      revision: second,
    });
    expect((await store.get('empty')).entry?.value).toHaveLength(0);
    expect((await store.get('absent')).entry).toBeUndefined();
  });

  test('orders keys by their UTF-8 bytes, within bounds and a limit', async () => {
    const store = await open();
    await put(store, { 'p/😀': '4', 'p/\uffff': '3', 'p/b': '2', 'p/a': '1', p0: 'x', p: 'x' });
    const keys = async (range: object, limit = 9) =>
      (await store.range({ prefix: 'p/', ...range }, { limit })).map(({ key }) => key);
    expect(await keys({})).toEqual(['p/a', 'p/b', 'p/\uffff', 'p/😀']);
    expect(await keys({ from: 'p/b' }, 2)).toEqual(['p/b', 'p/\uffff']);
    expect(await keys({ from: 'a', before: 'p/b' })).toEqual(['p/a']);
    expect(await keys({ from: 'q' })).toEqual([]);
    expect(shown(await store.range({ prefix: 'p/' }, { limit: 1, keysOnly: true }))).toEqual([
      'p/a=',
    ]);
  });

  test('tells when a key was written to a caller that needs no value', async () => {
    const store = await open();
    const revision = await put(store, { a: '1' });
    await put(store, { b: '2' });
    expect((await store.get('a', { keysOnly: true })).entry).toMatchObject({ key: 'a', revision });
  });

  test('gives each of many concurrent reads its own key, at its own revision', async () => {
    const store = await open();
    const keys = Array.from({ length: 120 }, (_, n) => `k${n}`);
    const write = (mark: string) => put(store, Object.fromEntries(keys.map((k) => [k, k + mark])));
    const revisions = { old: await write('old'), new: await write('new') };
    const asked = ['k0', 'absent', ...keys, ...keys].flatMap((key) =>
      Object.entries(revisions).map(([mark, revision]) => ({ key, mark, revision })),
    );
    const answers = await Promise.all(
      asked.map(({ key, revision }) => store.get(key, { revision })),
    );
    expect(answers.map(({ entry }) => entry?.value.toString())).toEqual(
      asked.map(({ key, mark }) => (key === 'absent' ? undefined : key + mark)),
    );
  });

  test('reads the past', async () => {
    const store = await open();
    const revision = await put(store, { a: '1', b: '1', c: '1' });
    await put(store, { a: undefined, aa: '2', b: '2' });
    await put(store, { b: '3' });
    expect(await all(store, revision)).toEqual(['a=1', 'b=1', 'c=1']);
    expect(shown(await store.range({ prefix: '' }, { limit: 2, revision }))).toEqual([
      'a=1',
      'b=1',
    ]);
    expect((await store.get('aa', { revision })).entry).toBeUndefined();
    expect((await store.get('b', { revision })).entry).toMatchObject({ revision });
    expect(await all(store)).toEqual(['aa=2', 'b=3', 'c=1']);
  });

  test('writes nothing unless every condition holds', async () => {
    const store = await open();
    const revision = await put(store, { a: '1' });
    const later = await put(store, { 'r/x': '1' });
    const good = [
      { key: 'a', revision },
      { key: 'absent', revision: 0 },
      { range: { prefix: 'r/' }, noNewerThan: later },
      { range: { prefix: 'r/', before: 'r/x' }, noNewerThan: 1 },
    ];
    for (const bad of [
      { key: 'a', revision: 0 },
      { key: 'a', revision: later },
      { key: 'absent', revision },
      { range: { prefix: 'r/' }, noNewerThan: revision },
    ]) {
      expect(await store.commit([...good, bad], writes({ a: undefined, b: '2' }))).toBeUndefined();
    }
    expect(await all(store)).toEqual(['a=1', 'r/x=1']);
    expect(await store.commit(good, writes({ a: undefined, b: '2' }))).toBeGreaterThan(later);
    expect(await all(store)).toEqual(['b=2', 'r/x=1']);
  });

  test('lets one of racing commits win', async () => {
    const store = await open();
    const race = Array.from({ length: 20 }, (_, n) =>
      store.commit([{ key: 'a', revision: 0 }], writes({ a: `${n}` })),
    );
    expect((await Promise.all(race)).filter(Boolean)).toHaveLength(1);
  });

  test('takes a commit that is at every limit', async () => {
    const store = await open();
    const keys = Array.from({ length: MAX_OPERATIONS }, (_, n) =>
      `${n}`.padEnd(MAX_KEY_BYTES, '.'),
    );
    const value = Buffer.alloc(MAX_COMMIT_BYTES / MAX_OPERATIONS - 2 * MAX_KEY_BYTES);
    await store.commit(
      keys.map((key) => ({ key, revision: 0 })),
      keys.map((key) => ({ key, value })),
    );
    expect(await store.range({ prefix: '' }, { limit: 1000 })).toHaveLength(MAX_OPERATIONS);
  });

  test('reports past and new changes in order, and none after a close', async () => {
    const store = await open();
    await put(store, { 'w/old': '0' });
    const from = await put(store, { 'w/a': '1', other: '1' });
    const heard: Change[] = [];
    const watch = store.watch({ prefix: 'w/' }, from, (changes) => heard.push(...changes));
    const last = await put(store, { 'w/a': undefined, 'w/b': '2', 'w/never': undefined });
    await expect.poll(() => shown(heard)).toEqual(['w/a=1', 'w/a=undefined', 'w/b=2']);
    expect(heard.map(({ revision }) => revision)).toEqual([from, last, last]);

    watch.close();
    await watch.ended;
    const control: Change[] = [];
    store.watch({ prefix: 'w/' }, await put(store, { 'w/c': '3' }), (c) => control.push(...c));
    await expect.poll(() => control).toHaveLength(1);
    expect(heard).toHaveLength(3);
  });

  test('ends watches and refuses calls once closed', async () => {
    const store = await open();
    const watch = store.watch({ prefix: '' }, await put(store, { a: '1' }), () => undefined);
    await store.close();
    expect(await watch.ended).toMatchObject({ fault: 'unavailable' });
    await expect(store.get('a')).rejects.toMatchObject({ fault: 'unavailable' });
    await expect(put(store, { a: '2' })).rejects.toMatchObject({ fault: 'unavailable' });
  });

  test('keeps its data, and says so when it no longer has a revision', async () => {
    const dataDir = temporaryFolder();
    const options = adapter === 'etcd' ? { etcd: { ...etcd, prefix: dataDir } } : { dataDir };
    let store = await openStore(options, logger);
    const first = await put(store, { a: '1' });
    const second = await put(store, { a: '2' });
    await store.close();
    if (adapter === 'etcd') await etcd.compact();

    store = await openStore(options, logger);
    expect((await store.get('a')).entry).toMatchObject({ revision: second });
    await expect(store.get('a', { revision: first })).rejects.toMatchObject({ fault: 'compacted' });
    const watch = store.watch({ prefix: '' }, first, () => undefined);
    expect(await watch.ended).toMatchObject({ fault: 'compacted' });
    expect(await put(store, { a: '3' })).toBeGreaterThan(second);
    await store.close();
    rmSync(dataDir, { recursive: true });
  });
});

test('etcd prefixes that start alike share nothing', async () => {
  const short = await emptyStore('etcd', etcd.endpoints, 'team');
  await put(await emptyStore('etcd', etcd.endpoints, 'team2'), { a: '1' });
  expect(await all(short)).toEqual([]);
});
