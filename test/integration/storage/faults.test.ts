import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { rotateKeyring } from '../../../operator/engine/core/seal/keyring.js';
import { type Store, StoreError } from '../../../operator/engine/storage/store.js';
import { defineTable } from '../../../operator/engine/storage/table.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { emptyStore, replicasOf, tampered } from './stores.js';

let etcd: Etcd;
beforeAll(async () => void (etcd = await startEtcd()));
afterAll(() => etcd.stop());

async function setUp(endpoints = etcd.endpoints) {
  const prefix = randomUUID();
  const store = await emptyStore('etcd', endpoints, prefix);
  return { store, prefix, replica: await replicasOf(store) };
}

async function ownEtcd(options: Parameters<typeof startEtcd>[0]) {
  const cluster = await startEtcd(options);
  onTestFinished(() => cluster.stop());
  return cluster;
}

/** Stands between a replica and etcd, and can hold back etcd's answers or cut the line. */
async function startRelay(target: string) {
  const sockets = new Set<Socket>();
  const muted = new Set<Socket>();
  const relay = {
    url: '',
    mute: false,
    /** Later connections get their answers. */
    muteOpenConnections: () => sockets.forEach((socket) => muted.add(socket)),
    cut: () => sockets.forEach((socket) => socket.destroy()),
  };
  const server = createServer((client) => {
    const upstream = connect(Number(new URL(target).port), '127.0.0.1');
    for (const socket of [client, upstream]) sockets.add(socket.on('error', () => undefined));
    client.pipe(upstream);
    upstream.on('data', (chunk) => relay.mute || muted.has(client) || client.write(chunk));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => (relay.cut(), void server.close()));
  relay.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return relay;
}

test('a commit whose answer is lost is applied once, and acknowledged', async () => {
  const { prefix, replica } = await setUp();
  const relay = await startRelay(etcd.endpoints[0]!);
  const relayed = await emptyStore('etcd', [relay.url], prefix);
  let isFirst = true;
  const commit: Store['commit'] = (...args) => {
    if (isFirst) relay.mute = true;
    isFirst = false;
    return relayed.commit(...args);
  };
  const [direct, distant] = [await replica(), await replica(tampered(relayed, { commit }))];

  const increment = distant.increment();
  await expect.poll(() => direct.read()).toBe(1);
  relay.mute = false;
  relay.cut();
  await increment;
  expect(await direct.read()).toBe(1);
});

test('a commit that was given up cannot land later', async () => {
  const { store, replica } = await setUp();
  let late: (() => Promise<unknown>) | undefined;
  const commit: Store['commit'] = (...args) => {
    if (late) return store.commit(...args);
    late = () => store.commit(...args);
    return Promise.reject(new StoreError('uncertain', 'no answer'));
  };
  const writer = await replica(tampered(store, { commit }));
  const text = defineTable<string>({ prefix: 'text/', format: 1 });
  // It reads nothing, so no condition of its own would stop it.
  await writer.run((storage) => storage.put(text, 't', 'first'));
  await writer.run((storage) => storage.put(text, 't', 'second'));
  expect(await late!()).toBeUndefined();
  expect(await writer.run((storage) => storage.get(text, 't'))).toBe('second');
});

test('a replica whose feed has gone quiet never serves what it has cached', async () => {
  const { store, replica } = await setUp();
  let quiet = false;
  const watch: Store['watch'] = (range, from, onChanges) => {
    quiet = false;
    return store.watch(range, from, (changes) => quiet || onChanges(changes));
  };
  const [writer, reader] = [await replica(), await replica(tampered(store, { watch }))];
  await writer.increment();
  expect(await reader.read()).toBe(1);
  quiet = true;
  await writer.increment();
  expect(await reader.read()).toBe(2);
});

test('a busy replica gives a new feed the time to start', async () => {
  const { store, replica } = await setUp();
  let watches = 0;
  const watch: Store['watch'] = (range, from, onChanges) => {
    const begun = watches++ === 0 ? new Promise(() => undefined) : setTimeout(300);
    let live = true;
    const inner = store.watch(range, from, (changes) =>
      begun.then(() => live && onChanges(changes)),
    );
    void inner.ended.then(() => (live = false));
    return inner;
  };
  const [writer, reader] = [await replica(), await replica(tampered(store, { watch }))];
  await writer.increment();
  const reads = [];
  for (let n = 0; n < 500 && !reader.database.follower.cache.get('data/numbers/n'); n++) {
    reads.push(reader.read().catch(() => 'refused'));
    await setTimeout(20);
  }
  expect(new Set(await Promise.all(reads))).toEqual(new Set([1]));
});

test('a replica whose feed was compacted away starts afresh', async () => {
  const { prefix, replica } = await setUp();
  const relay = await startRelay(etcd.endpoints[0]!);
  const [writer, reader] = [
    await replica(),
    await replica(await emptyStore('etcd', [relay.url], prefix)),
  ];
  await writer.increment();
  expect(await reader.read()).toBe(1);

  relay.mute = true;
  await writer.database.transact((transaction) => rotateKeyring(transaction, 0));
  await writer.increment();
  await writer.increment();
  await etcd.compact();
  const gap = once(reader.database.follower, 'gap');
  relay.mute = false;
  relay.cut();
  expect(await reader.read()).toBe(3);
  await gap;
});

test('a replica that slept through a restore forgets the keyring terms that the backup lacks', async () => {
  const [lost, restored] = [await emptyStore('embedded', []), await emptyStore('embedded', [])];
  const replica = await replicasOf(lost);
  const backup = await lost.range({ prefix: '' }, { limit: 10 });
  let store = lost;
  const sleeper = await replica(
    tampered(lost, {
      get: (...args) => store.get(...args),
      commit: (...args) => store.commit(...args),
      watch: (...args) => store.watch(...args),
    }),
  );
  await sleeper.database.transact((transaction) => rotateKeyring(transaction, 0));
  await sleeper.increment('lost');

  // The new store has been in use, and has passed the revision at which the old one ended.
  await restored.commit([], backup);
  const awake = await replica(restored);
  for (let n = 0; n < 5; n++) await awake.increment();
  store = restored;
  await lost.close();
  await sleeper.increment();
  expect(await awake.read()).toBe(6);
});

test('an idle replica reads on after others made etcd compact past its last commit', async () => {
  const idle = await (await setUp()).replica();
  const busy = await (await setUp()).replica();
  await busy.increment();
  await etcd.compact();
  expect(await idle.read('never read before')).toBeUndefined();
});

test('no call fails while any one member is down, and all do without a quorum', async () => {
  const cluster = await ownEtcd({ size: 3 });
  const writer = await (await setUp(cluster.endpoints)).replica();
  let acknowledged = 0;
  let stop = false;
  const load = Promise.all(
    [1, 2, 3, 4].map(async () => {
      while (!stop) await writer.increment().then(() => acknowledged++);
    }),
  );
  const progress = async () => {
    const goal = acknowledged + 20;
    await Promise.race([load, expect.poll(() => acknowledged).toBeGreaterThan(goal)]);
  };
  for (const member of cluster.members) {
    await progress();
    await member.process.stop('SIGKILL');
    await progress();
    member.restart();
    await member.ready();
  }
  stop = true;
  await load;
  expect(await writer.read()).toBe(acknowledged);

  const lost = cluster.members.slice(1);
  await Promise.all(lost.map((member) => member.process.stop('SIGKILL')));
  await expect(writer.read()).rejects.toMatchObject({ fault: 'unavailable' });
  lost.forEach((member) => member.restart());
  await expect.poll(() => writer.read().catch(() => 0), { timeout: 90_000 }).toBe(acknowledged);
});

test('reads and writes go on when a connection falls silent', async () => {
  const { prefix, replica } = await setUp();
  const relays = [await startRelay(etcd.endpoints[0]!), await startRelay(etcd.endpoints[0]!)];
  const urls = relays.map(({ url }) => url);
  const writer = await replica(await emptyStore('etcd', urls, prefix));
  // Whichever one it began with, it has to move at least once.
  for (const silent of relays) {
    for (const relay of relays) relay.mute = relay === silent;
    await writer.increment();
  }
  expect(await writer.read()).toBe(2);
});

test('a read leaves its silent connection while the same member answers fences', async () => {
  const relay = await startRelay(etcd.endpoints[0]!);
  const store = await emptyStore('etcd', [relay.url]);
  await store.get('a');
  relay.muteOpenConnections();
  await store.commit([], [{ key: 'a', value: Buffer.from('value') }]);
  let stop = false;
  const fences = [1, 2, 3, 4].map(async () => {
    while (!stop) await store.get('head', { keysOnly: true });
  });
  const read = store.get('a').finally(() => (stop = true));
  const [{ entry }] = await Promise.all([read, ...fences]);
  expect(String(entry?.value)).toBe('value');
});

test("a range comes whole when it is larger than gRPC's default of 4 MiB", async () => {
  const store = await emptyStore('etcd', etcd.endpoints);
  const value = Buffer.alloc(2 ** 20, 'x');
  for (const key of 'abcdef') await store.commit([], [{ key, value }]);
  const entries = await store.range({ prefix: '' }, { limit: 10 });
  expect(entries.map((entry) => entry.value.equals(value))).toEqual(Array(6).fill(true));
});

test('a full etcd refuses writes, says why, and goes on reading', async () => {
  const small = await ownEtcd({ flags: ['--quota-backend-bytes', String(2 ** 21)] });
  const writer = await (await setUp(small.endpoints)).replica();
  const text = defineTable<string>({ prefix: 'text/', format: 1 });
  let stored = 0;
  const fill = async () => {
    for (; stored < 1000; stored++) {
      await writer.run((storage) => storage.put(text, `${stored}`, 'x'.repeat(100_000)));
    }
  };
  await expect(fill()).rejects.toMatchObject({
    fault: 'full',
    message: expect.stringMatching(/quota/),
  });
  expect(await writer.run((storage) => storage.list(text, ''))).toHaveLength(stored);
});
