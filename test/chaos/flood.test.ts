/** Crowds against the default limits. */
import { Agent, request } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { head, rawClient, statusesIn, UPGRADE } from './raw.js';
import { useSmallHeap } from './small-heap.js';

const MIB = 2 ** 20;
const smallHeap = useSmallHeap();

/** All at once, each on a connection of its own. Gives a list that fills with their statuses. */
function crowd(size: number, method: string, path: string, body?: Buffer | string) {
  const agent = new Agent();
  onTestFinished(() => agent.destroy());
  const statuses: (number | string)[] = [];
  const options = {
    method,
    agent,
    headers: { 'x-vault-token': smallHeap.token, connection: 'keep-alive' },
  };
  for (let n = 0; n < size; n++) {
    let status: number | string = 'no answer';
    request(`${smallHeap.server.url}/v1/${path}`, options, (answer) => {
      status = answer.resume().on('error', () => undefined).statusCode!;
    })
      .on('error', () => undefined)
      .on('close', () => statuses.push(status))
      .end(body);
  }
  return statuses;
}

async function outcomesOf(...args: Parameters<typeof crowd>) {
  const statuses = crowd(...args);
  await expect.poll(() => statuses.length).toBe(args[0]);
  return new Set(statuses);
}

/** In groups, so that the system's queue of connections does not overflow. */
async function connectMany(count: number, first: string, options = {}) {
  const clients = [];
  while (clients.length < count) {
    const group = Array.from({ length: 250 }, () =>
      rawClient(smallHeap.server.url, first, options),
    );
    clients.push(...(await Promise.all(group)));
    await smallHeap.api.call('GET', 'sys/leader');
  }
  return clients;
}

function stallEtcd() {
  const { process } = smallHeap.etcd.members[0]!;
  process.signal('SIGSTOP');
  onTestFinished(() => void process.signal('SIGCONT'));
  return () => process.signal('SIGCONT');
}

test('10,000 subscribers and 1,000 callers at once are all served', async () => {
  const line = 'GET /v1/sys/events/subscribe/kv*?json=true';
  const subscribers = await connectMany(
    10_000,
    head(line, `x-vault-token: ${smallHeap.token}`, ...UPGRADE),
  );
  const heard = (text: string) => subscribers.filter((each) => each.heard().includes(text)).length;
  await expect.poll(() => heard('HTTP/1.1 101')).toBe(10_000);
  expect(await outcomesOf(1000, 'POST', 'transit/encrypt/k', '{"plaintext": "aGk="}')).toEqual(
    new Set([200]),
  );
  await smallHeap.api.must('POST', 'secret/data/announced', { data: {} });
  await expect.poll(() => heard('announced')).toBe(10_000);
});

test('requests do not pile up behind a stalled etcd', async () => {
  const clients = await connectMany(6000, head('GET /v1/sys/leader'));
  await expect.poll(() => clients.every(({ heard }) => heard())).toBe(true);
  const resume = stallEtcd();
  const read = head('GET /v1/secret/data/kept', `x-vault-token: ${smallHeap.token}`);
  for (const { socket } of clients) socket.write(read);
  const statuses = () => clients.flatMap(({ heard }) => statusesIn(heard()).slice(1));
  // A request that waited for etcd in vain gets a 503, which makes room for another.
  await expect.poll(() => statuses().length).toBeGreaterThanOrEqual(6000 - 4096);
  expect(statuses()).toContain(429);
  resume();
  await expect.poll(() => statuses().length).toBe(6000);
  expect(statuses().filter((status) => ![200, 429, 503].includes(status))).toEqual([]);
});

test.each([
  ['text', 20, `{"data":{"a":"€${'x'.repeat(30 * MIB)}"}}`],
  ['empty objects', 200, `{"data":{"a":[${'{},'.repeat(60_000)}0]}}`],
])('bodies of %s that would fill the heap many times do not', async (_what, size, body) => {
  const resume = stallEtcd();
  const statuses = crowd(size, 'POST', 'sys/capabilities-self', Buffer.from(body));
  await expect.poll(() => statuses.length).toBeGreaterThanOrEqual(size * 0.8);
  resume();
  await expect.poll(() => statuses.length).toBe(size);
  expect(statuses).toContain(429);
  expect(statuses).not.toContain(500);
});

test('clients that read no answers to 1 MiB reads leave the rest served', async () => {
  await smallHeap.api.must('POST', 'secret/data/large', { data: { a: 'x'.repeat(MIB - 100) } });
  const read = head('GET /v1/secret/data/large', `x-vault-token: ${smallHeap.token}`);
  await connectMany(250, read.repeat(12), { reads: false });
  await expect.poll(() => smallHeap.server.output()).toContain('overloaded with large answers');
  await smallHeap.api.must('GET', 'secret/data/kept');
});
