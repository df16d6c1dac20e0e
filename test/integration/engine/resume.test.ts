/** What resuming costs is counted in watches on etcd. */
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import type { ApiEvent, SubscribeRequest } from '../../../common/api/types.js';
import type { Engine } from '../../../operator/engine/engine.js';
import { field } from '../../../operator/engine/sdk/fields.js';
import { type BackendType, route } from '../../../operator/engine/sdk/route.js';
import { defineTable } from '../../../operator/engine/sdk/storage.js';
import { StoreError } from '../../../operator/engine/storage/store.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';

vi.mock('../../../operator/engine/core/events/log.js', async (original) => ({
  ...(await original<object>()),
  MAX_REVISIONS_BACK: 1500,
}));

const marks = defineTable<{ count: number }>({ prefix: 'marks/', format: 1 });
const emit = route({
  pattern: '{name}',
  summary: '',
  fields: { count: field.integer('', 1) },
  handlers: {
    write({ storage, emit }, { name, count }) {
      storage.put(marks, name, { count });
      for (let n = 0; n < count; n++) emit(name, { path: `${n}` });
    },
  },
});
const noise: BackendType = { type: 'noise', class: 'secret', backend: () => ({ routes: [emit] }) };

let etcd: Etcd;
let kt: TestEngine;
/** Before all events, and in the middle of them. */
let start: number;
let middle: number;
const revision = async () => (await kt.store.get('head')).revision;

beforeAll(async () => {
  etcd = await startEtcd();
  const storage = { etcd: { endpoints: etcd.endpoints, prefix: 'resume' } };
  kt = await startEngine({ storage, backends: [noise] });
  for (const name of ['busy', 'quiet']) {
    await kt.client.write(`sys/namespaces/${name}`);
    await kt.client.write(`${name}/sys/mounts/n`, { type: 'noise' });
  }
  start = (await revision()) + 1;
  // The first replica has a subscriber throughout, so it remembers what it hears.
  await resume(kt.engine, { fromRevision: undefined });
  await kt.client.write('quiet/n/first');
  await kt.client.write('busy/n/rare');
  // More commits than etcd sends to a watch at once.
  for (let n = 0; n < 1250; n++) {
    await kt.client.write('busy/n/common', { count: 40 });
    if (n !== 600) continue;
    middle = (await revision()) + 1;
    await kt.client.write('quiet/n/second');
  }
  await kt.client.write('busy/n/rare');
  await kt.client.write('quiet/n/third');
}, 600_000);
afterAll(async () => {
  await kt.close();
  await etcd.stop();
});

async function resume(engine: Engine, request: Partial<SubscribeRequest> = {}) {
  const events: ApiEvent[] = [];
  await engine.subscribe(
    { namespace: 'quiet', token: kt.rootToken, eventType: '*', fromRevision: start, ...request },
    (event) => events.push(event),
  );
  return events.map(({ data }) => data.event_type);
}

function spyOnWatches() {
  const watch = vi.spyOn(kt.store, 'watch');
  onTestFinished(() => watch.mockRestore());
  return watch;
}

const ALL = ['first', 'second', 'third'];
const crowd = <T>(work: (n: number) => Promise<T>) =>
  Promise.all(Array.from({ length: 50 }, (_, n) => work(n)));

test("50 subscribers resume across another store's 50,000 events with no watch", async () => {
  const watch = spyOnWatches();
  expect(await crowd(() => resume(kt.engine))).toEqual(Array(50).fill(ALL));
  await expect(resume(kt.engine, { namespace: 'busy' })).rejects.toMatchObject({ status: 410 });
  expect(watch).not.toHaveBeenCalled();
});

test('on a new replica they share a read of the history, and later ones need none', async () => {
  const { engine } = await kt.replica();
  const watch = spyOnWatches();
  const heard = await crowd((n) => resume(engine, { fromRevision: n % 2 ? start : middle }));
  expect(heard).toEqual(heard.map((_, n) => (n % 2 ? ALL : ALL.slice(1))));
  // One from each of the two revisions, at most.
  expect(watch.mock.calls.length).toBeLessThanOrEqual(2);
  watch.mockClear();
  for (let n = 0; n < 5; n++) expect(await resume(engine)).toEqual(ALL);
  expect(watch).not.toHaveBeenCalled();
  expect(kt.logs.join()).not.toContain('lost the change feed');
});

test('events that memory has dropped are read again, and each reader gets its own answer', async () => {
  const watch = spyOnWatches();
  const both = { namespace: '', namespaces: ['*'], eventType: '*r*' };
  const heard = await crowd((n) =>
    resume(kt.engine, n % 2 ? both : { namespace: 'busy', eventType: 'rare' }),
  );
  expect(heard).toEqual(
    heard.map((_, n) => (n % 2 ? ['first', 'rare', 'rare', 'third'] : ['rare', 'rare'])),
  );
  expect(watch.mock.calls.length).toBeLessThanOrEqual(2);
});

test('a read of the history that fails refuses its readers, and the next one is whole', async () => {
  const { engine } = await kt.replica();
  const ended = Promise.resolve(new StoreError('unavailable', 'cut off'));
  spyOnWatches().mockReturnValueOnce({ ended, close() {} });
  await expect(resume(engine)).rejects.toMatchObject({ status: 503 });
  expect(await resume(engine)).toEqual(ALL);
});

test('a revision that only storage has, and is too far back, is refused with no watch', async () => {
  while ((await revision()) <= start + 1500) await kt.client.write('busy/n/common');
  const { engine } = await kt.replica();
  const watch = spyOnWatches();
  await expect(resume(engine)).rejects.toMatchObject({
    status: 410,
    message: expect.stringContaining('over 1500 revisions'),
  });
  expect(await resume(kt.engine)).toEqual(ALL);
  expect(watch).not.toHaveBeenCalled();
});
