/** Each limit by itself, set low, in front of an engine that answers when the test lets it. */
import { once } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import type { ApiRequest } from '../../common/api/types.js';
import { HOUR } from '../../common/duration.js';
import { createLogger } from '../../common/logger.js';
import { createApp } from '../../operator/app.js';
import {
  DEFAULT_LIMITS,
  type Limits,
  type Resource,
  RESOURCES,
} from '../../operator/http/limits.js';
import { Load } from '../../operator/http/load.js';
import { serveApi } from '../../operator/http/server.js';
import { Metrics } from '../../operator/metrics.js';
import { http } from '../support/http.js';
import { head, rawClient, statusesIn, UPGRADE } from './raw.js';

const MIB = 2 ** 20;
/** More than the system's buffers take from a client that does not read. */
const HUGE = { text: 'x'.repeat(24 * MIB) };
const SUBSCRIBE = 'GET /v1/sys/events/subscribe/*?json=true';

async function setUp(limits: Partial<Limits>) {
  const logger = createLogger('silent');
  const load = new Load(logger, { ...DEFAULT_LIMITS, clientTimeout: HOUR, ...limits });
  const served: string[] = [];
  const listeners = new Set<(event: any) => void>();
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  const engine = {
    async handle({ path, data }: ApiRequest) {
      served.push(path);
      if (path === 'stalled' || data.stalled) await released;
      return { status: 200, body: path === 'huge' ? HUGE : { path } };
    },
    async subscribe(_request: unknown, listener: (event: any) => void) {
      listeners.add(listener);
      return {
        closed: new Promise<string>(() => undefined),
        close: () => listeners.delete(listener),
      };
    },
  };
  const isReady = async () => true;
  const { registry } = new Metrics({
    load,
    isReady,
    leading: () => undefined,
    expiries: () => ({}),
  });
  const fallback = createApp({ isReady, registry, webhooks: {} as any, logger });
  const server = await serveApi({
    engine,
    load,
    logger,
    fallback,
    listen: { host: '127.0.0.1', port: 0 },
  });
  onTestFinished(async () => {
    release();
    await server.close();
    // Whatever became of a client, all that it held is given back.
    await Promise.all(RESOURCES.map((resource) => uses(resource).toBe(0)));
  });
  const uses = (resource: Resource) => ({
    toBe: (count: number) =>
      waitFor(() => expect(load.budgets[resource].used, resource).toBe(count)),
    over: (count: number) =>
      waitFor(() => expect(load.budgets[resource].used).toBeGreaterThan(count)),
  });
  const { url } = server;
  const ask = async (line: string) =>
    (await rawClient(url, head(line, 'connection: close'))).closed;
  return { url, api: http(url), ask, load, uses, served, listeners, release };
}

const waitFor = (check: () => void) => vi.waitFor(check, { timeout: 100_000 });

test('requests beyond the limit get a 429, while health, probes and metrics answer', async () => {
  const { url, api, ask, uses, served, release } = await setUp({ maxRequests: 2 });
  const waiting = api.call('GET', 'stalled');
  const quitter = await rawClient(url, head('GET /v1/stalled'));
  await uses('requests').toBe(2);
  // The engine still has its request.
  quitter.socket.destroy();
  await uses('connections').toBe(1);

  expect(await ask('POST /v1/refused')).toMatch(
    /^HTTP\/1.1 429 .*retry-after: 1\r.*overloaded with requests/s,
  );
  expect(await (await rawClient(url, head(SUBSCRIBE, ...UPGRADE))).closed).toMatch(
    /^HTTP\/1.1 429 /,
  );
  expect(served).not.toContain('refused');
  for (const path of ['/v1/sys/health?standbyok=1', '/v1/sys/seal-status', '/livez', '/readyz']) {
    expect(statusesIn(await ask(`GET ${path}`))).toEqual([200]);
  }
  expect((await ask('GET /metrics')).split('\n')).toEqual(
    expect.arrayContaining([
      'keyturn_load{resource="requests"} 2',
      'keyturn_load_limit{resource="requests"} 2',
      'keyturn_overload_refusals_total{resource="requests"} 2',
    ]),
  );
  release();
  expect((await waiting).status).toBe(200);
  await api.must('GET', 'after');
});

test('health checks have a limit of their own, beyond which they get a 503', async () => {
  const { url, api, ask, uses } = await setUp({});
  for (let n = 0; n < 256; n++) await rawClient(url, head('GET /v1/sys/health?stalled=1'));
  await uses('health_checks').toBe(256);
  expect(await ask('GET /v1/sys/health')).toMatch(/^HTTP\/1.1 503 .*retry-after: 1\r/s);
  await api.must('GET', 'other');
});

test('large bodies share a budget, which small ones and mere announcements do not touch', async () => {
  const { url, api, uses } = await setUp({ maxBufferMib: 1, maxRequests: 1 });
  const large = { text: 'x'.repeat(MIB / 2) };
  const slow = await rawClient(url, `${head('POST /v1/slow', `content-length: ${2 * MIB}`)}{`);
  await uses('connections').toBe(1);
  await api.must('POST', 'large', large);

  slow.socket.write(' '.repeat(MIB));
  await uses('body_bytes').toBe(MIB + 1);
  expect(await api.call('POST', 'large', large)).toMatchObject({
    status: 429,
    text: expect.stringContaining('overloaded with large requests'),
  });
  // Few bytes, but much memory once parsed.
  expect((await api.call('POST', 'dense', { list: Array(2000).fill({}) })).status).toBe(429);
  await api.must('POST', 'small', { text: 'x'.repeat(4000) });

  // Alone, a body may be larger than the budget.
  slow.socket.write(`${' '.repeat(MIB - 2)}}`);
  await expect.poll(() => statusesIn(slow.heard())).toEqual([200]);
  await api.must('POST', 'large', large);
});

test('bodies sent to the webhooks have a budget too', async () => {
  const { url, api, uses } = await setUp({ maxBufferMib: 1 });
  const start = head(
    'POST /webhook/pods',
    'content-type: application/json',
    `content-length: ${2 * MIB}`,
  );
  await rawClient(url, start + ' '.repeat(MIB));
  await uses('webhook_bytes').over(MIB);
  expect(await (await rawClient(url, start + ' '.repeat(MIB))).closed).toBe('');
  await api.must('POST', 'large', { text: 'x'.repeat(MIB / 2) });
});

test('unread answers refuse large reads, and leave room for answers to writes', async () => {
  const { url, api, uses, load } = await setUp({ maxBufferMib: 30 });
  const deaf = await rawClient(url, head('GET /v1/huge'), { reads: false });
  await uses('answer_bytes').over(MIB);
  expect((await api.call('GET', 'huge')).text).toContain('overloaded with large answers');
  await api.must('GET', 'small');
  expect((await api.must('POST', 'huge')).text).toHaveLength(HUGE.text.length);

  await rawClient(url, head('POST /v1/huge'), { reads: false });
  await uses('answer_bytes').over(40 * MIB);
  await expect(api.call('POST', 'huge')).rejects.toMatchObject({ code: 'ECONNRESET' });
  expect(load.budgets.answer_bytes.refusals).toBe(2);
  deaf.socket.resume();
  await expect.poll(() => load.budgets.answer_bytes.used).toBeLessThan(30 * MIB);
});

test('a client that is too slow to send or to read is disconnected', async () => {
  const { url, uses, served } = await setUp({ clientTimeout: 1000 });
  const senders = await Promise.all(
    ['', 'GET /v1/slow HTTP/1.1\r\nhost: a', head('POST /v1/slow', 'content-length: 999999')].map(
      (start) => rawClient(url, start),
    ),
  );
  const trickle = setInterval(
    () => senders.slice(1).forEach(({ socket }) => socket.write(' ')),
    100,
  );
  onTestFinished(() => clearInterval(trickle));
  await Promise.all(senders.map(({ closed }) => closed));
  expect(served).toEqual([]);

  await expect
    .poll(async () => (await rawClient(url, head('GET /v1/huge'), { reads: false }), served), {
      interval: 1000,
    })
    .toContain('huge');
  await uses('connections').toBe(0);
});

test('beyond the limit a connection gets one answer, and silent ones make way', async () => {
  const { url, ask, uses, load } = await setUp({ maxConnections: 2 });
  const oldest = await rawClient(url);
  const [first, second] = [
    await rawClient(url, head('GET /v1/a')),
    await rawClient(url, head('GET /v1/a')),
  ];
  await uses('connections').toBe(2);
  expect(await (await rawClient(url, head('GET /v1/a'))).closed).toMatch(
    / 429 .*overloaded with connections/s,
  );

  for (let n = 0; n < 300; n++) await rawClient(url);
  expect(await oldest.closed).toBe('');
  for (const path of ['/livez', '/v1/sys/health']) {
    expect(statusesIn(await (await rawClient(url, head(`GET ${path}`))).closed)).toEqual([200]);
  }
  expect(load.budgets.connections.refusals).toBeGreaterThan(300 - 256);
  first.socket.write(head('GET /v1/a'));
  await expect.poll(() => statusesIn(first.heard())).toEqual([200, 200]);
  second.socket.destroy();
  await uses('connections').toBe(1);
  expect(statusesIn(await ask('GET /v1/a'))).toEqual([200]);
});

test('pipelined requests are served in turn, and too many end the connection', async () => {
  const { url, served, release } = await setUp({ maxRequests: 10 });
  const stalled = head('GET /v1/stalled');
  const flood = await rawClient(url, stalled + head('GET /v1/flood').repeat(1000));
  expect(await flood.closed).toBe('');

  const post = `${head('POST /v1/b', 'content-length: 2')}{}`;
  const orderly = await rawClient(url, stalled + post.repeat(8) + head('GET /livez'));
  await expect.poll(() => served).toEqual(['stalled', 'stalled']);
  release();
  await expect.poll(() => statusesIn(orderly.heard())).toEqual(Array(10).fill(200));
  expect(served).not.toContain('flood');
});

test('subscribers beyond the limit get a 429, until one leaves', async () => {
  const { url, api, uses } = await setUp({ maxSubscribers: 1 });
  const subscribe = () => rawClient(url, head(SUBSCRIBE, ...UPGRADE));
  const first = await subscribe();
  await expect.poll(() => statusesIn(first.heard())).toEqual([101]);
  expect(await (await subscribe()).closed).toMatch(
    / 429 .*retry-after: 1\r.*overloaded with subscribers/s,
  );
  await api.must('GET', 'other');
  first.socket.destroy();
  await uses('subscribers').toBe(0);
  const next = await subscribe();
  await expect.poll(() => statusesIn(next.heard())).toEqual([101]);
});

test('subscribers that fall behind share a budget, and one that keeps up stays', async () => {
  const { url, listeners, load } = await setUp({ maxBufferMib: 1 });
  for (let n = 0; n < 4; n++) await rawClient(url, head(SUBSCRIBE, ...UPGRADE), { reads: false });
  const reader = new WebSocket(`${url}/v1/sys/events/subscribe/*?json=true`);
  await once(reader, 'open');
  await expect.poll(() => listeners.size).toBe(5);
  const budget = load.budgets.event_bytes;
  while (budget.refusals < 3) {
    const event = { text: 'x'.repeat(50_000) };
    for (const listener of listeners) listener(event);
    await once(reader, 'message');
    expect(budget.used).toBeLessThan(1.2 * MIB);
  }
  // The last to lag may stay, since one that is alone always fits.
  await expect.poll(() => listeners.size).toBeLessThanOrEqual(2);
  expect(reader.readyState).toBe(WebSocket.OPEN);
  reader.terminate();
});

test('a subscriber that pings and reads no pong is dropped', async () => {
  const { url, listeners } = await setUp({});
  const { socket } = await rawClient(url, head(SUBSCRIBE, ...UPGRADE), { reads: false });
  await expect.poll(() => listeners.size).toBe(1);
  const ping = Buffer.concat([Buffer.of(0x89, 0x80 + 125), Buffer.alloc(4 + 125)]);
  const pings = Buffer.concat(Array(1000).fill(ping));
  for (let sent = 0; listeners.size > 0; sent += pings.length) {
    expect(sent).toBeLessThan(200 * MIB);
    await new Promise((resolve) => socket.write(pings, () => setImmediate(resolve)));
  }
});
