/** A month of 100,000 clients, on a server whose heap is smaller than their export. */
import { get, type IncomingMessage } from 'node:http';
import { createInterface } from 'node:readline';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { ApiClient } from '../../../common/api/client.js';
import { createLogger } from '../../../common/logger.js';
import { Engine } from '../../../operator/engine/engine.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { http } from '../../support/http.js';
import { type Server, startServer } from '../../support/server.js';
import { seedMonth } from './seed.js';
import { COUNTERS, counts } from './support.js';

const CLIENTS = 100_000;
const HEAP_MIB = 64;
const token = 'root-token';
let etcd: Etcd;
let server: Server;

beforeAll(async () => {
  etcd = await startEtcd({ flags: ['--unsafe-no-fsync'] });
  const logger = createLogger('silent');
  const store = await openStore({ etcd: { endpoints: etcd.endpoints, prefix: 'scale' } }, logger);
  const engine = await Engine.start({ store, logger });
  const { shares } = await engine.initialize({ shares: 1, threshold: 1, rootToken: token });
  await new ApiClient(engine.handle).write('sys/unseal', { key: shares[0] });
  const teams = Array.from({ length: 400 }, (_, index) => [`team-${index}`, 25]);
  await seedMonth(engine, Date.now(), { root: CLIENTS - 10_000, ...Object.fromEntries(teams) });
  await engine.close();
  await store.close();

  const flags = ['--etcd', etcd.endpoints.join(), '--etcd-prefix', 'scale'];
  server = await startServer(flags, [`--max-old-space-size=${HEAP_MIB}`]);
  await http(server.url).must('PUT', 'sys/unseal', { key: shares[0] });
}, 300_000);

afterAll(async () => {
  await server?.stop('SIGKILL');
  await etcd?.stop();
});

async function download(format: string, idOf: (line: string) => string) {
  const url = `${server.url}/v1/${COUNTERS}/activity/export?start_time=0&format=${format}`;
  const response = await new Promise<IncomingMessage>((resolve, reject) =>
    get(url, { headers: { 'x-vault-token': token } }, resolve).on('error', reject),
  );
  const seen = { lines: 0, bytes: 0, ids: new Set<string>() };
  for await (const line of createInterface(response)) {
    seen.lines++;
    seen.bytes += line.length;
    seen.ids.add(idOf(line));
  }
  expect(response.complete, server.output()).toBe(true);
  return seen;
}

test('a report pages through the tallies', async () => {
  const query = 'start_time=0&limit_namespaces=300';
  const { data } = await http(server.url, { token }).must('GET', `${COUNTERS}/activity?${query}`);
  expect([data.total, data.by_namespace.length]).toEqual([counts(CLIENTS), 300]);
  expect(data.months.flatMap((month: any) => month.new_clients.namespaces)).toHaveLength(401);
});

test('both exports, side by side, have each client once', { timeout: 300_000 }, async () => {
  const [json, csv] = await Promise.all([
    download('json', (line) => JSON.parse(line).client_id),
    download('csv', (line) => line.split(',')[2]!),
  ]);
  expect([json.lines, json.ids.size]).toEqual([CLIENTS, CLIENTS]);
  expect([csv.lines, csv.ids.size]).toEqual([CLIENTS + 1, CLIENTS + 1]);
  expect(json.bytes).toBeGreaterThan(HEAP_MIB * 2 ** 20);
});
