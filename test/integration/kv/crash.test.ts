// A real server on a real etcd, ended by SIGKILL in the middle of its work.
import { setTimeout } from 'node:timers/promises';
import { Etcd3 } from 'etcd3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { type Http, http, initialize } from '../../support/http.js';
import { onEtcd, type Server, startServer } from '../../support/server.js';

let etcd: Etcd;
let flags: string[];
let server: Server;
let keys: Awaited<ReturnType<typeof initialize>>;
let api: Http;

beforeAll(async () => {
  etcd = await startEtcd();
  flags = onEtcd(etcd);
  server = await startServer(flags);
  keys = await initialize(server.url);
  api = http(server.url, { token: keys.rootToken });
});
afterAll(async () => {
  await server?.stop('SIGKILL');
  await etcd?.stop();
});

async function crashAndRestart(): Promise<void> {
  await server.stop('SIGKILL');
  server = await startServer(flags);
  api = http(server.url, { token: keys.rootToken });
  await api.must('PUT', 'sys/unseal', { key: keys.share });
}

test('an upgrade leaves each mount whole, and holds if it was acknowledged', async () => {
  const mounts = Array.from({ length: 10 }, (_, n) => `kv${n}`);
  const names = Array.from({ length: 20 }, (_, n) => `app/${n}`);
  for (const mount of mounts) {
    await api.must('POST', `sys/mounts/${mount}`, { type: 'kv' });
    await Promise.all(names.map((name) => api.must('POST', `${mount}/${name}`, { name })));
  }
  // Staggered, so that the kill finds some done, some under way and some not begun.
  const doomed = api;
  const tunes = mounts.map(async (mount, index) => {
    await setTimeout(index * 2);
    return doomed.must('POST', `sys/mounts/${mount}/tune`, { options: { version: '2' } });
  });
  const outcomes = Promise.allSettled(tunes);
  await Promise.any(tunes);
  await crashAndRestart();

  for (const [index, { status }] of (await outcomes).entries()) {
    const mount = mounts[index];
    const upgraded = (await api.must('GET', `sys/mounts/${mount}`)).data.options?.version === '2';
    if (status === 'fulfilled') expect(upgraded).toBe(true);
    for (const name of names) {
      const { data } = await api.must('GET', `${mount}/${upgraded ? 'data/' : ''}${name}`);
      expect(upgraded ? data.data : data).toEqual({ name });
    }
  }
});

test('the values of a deleted secret leave etcd all the same', async () => {
  const client = new Etcd3({ hosts: etcd.endpoints });
  const values = async (): Promise<number> =>
    (await client.getAll().keys()).filter((key) => key.includes('/values/')).length;
  const before = await values();
  await api.must('POST', 'sys/mounts/long', { type: 'kv-v2' });
  await api.must('POST', 'long/config', { max_versions: 200 });
  for (let n = 0; n < 200; n++) await api.must('POST', 'long/data/a', { data: { n } });
  expect(await values()).toBe(before + 200);

  await api.must('DELETE', 'long/metadata/a');
  await crashAndRestart();
  await expect.poll(values).toBe(before);
  client.close();
});
