import { once } from 'node:events';
import { ClientRequest, createServer, request, type ServerResponse } from 'node:http';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { listen } from '../../../common/address.js';
import { Endpoint } from '../../../common/api/endpoint.js';
import { LANES } from '../../../common/api/http.js';
import { webSocketSubscribe } from '../../../common/api/websocket.js';
import { MINUTE, SECOND } from '../../../common/duration.js';
import { http } from '../../support/http.js';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../../support/operator.js';

type Fault = (response: ServerResponse, forward: () => Promise<unknown>) => unknown;

const FAULTS: Record<string, Fault> = {
  'is lost after the engine has acted': async (response, forward) => {
    await forward();
    response.destroy();
  },
  'is cut off halfway': async (response, forward) => {
    await forward();
    response.writeHead(200, { 'content-length': 99 }).write('{', () => response.destroy());
  },
  'is 504': async (response, forward) => {
    await forward();
    response.writeHead(504).end('{"errors": ["unknown outcome"]}');
  },
};
const ENCRYPT = ['POST', 'transit/encrypt/orders', { plaintext: '' }] as const;
const WRITE = ['POST', 'secret/data/db/main', { data: { a: 'b' } }] as const;

let operator: TestOperator;
let engine: Endpoint;
let address: string;
/** What becomes of the app's next calls, on their way from the sidecar to the engine. */
let faults: Fault[];

const relay = createServer(async (incoming, response) => {
  const body = Buffer.concat(await incoming.toArray());
  const { method = '', url: target = '', headers } = incoming;
  const forward = () => engine.send({ method, target, headers, body });
  const fault = /^\/v1\/(transit|secret)\//.test(target) && faults.shift();
  if (fault) return fault(response, forward);
  const answer = await forward().catch(() => undefined);
  return answer ? response.writeHead(answer.status).end(answer.body) : response.destroy();
}).on('upgrade', (_request, socket) => socket.destroy());

beforeEach(async () => {
  const store = storeFor(['orders'], { kv: { read: ['db/*'], write: ['db/*'] } });
  operator = await startTestOperator(store, resource('TransitKey', 'orders', {}), podFor('a'));
  engine = new Endpoint({ address: operator.server.url });
  address = `http://127.0.0.1:${(await listen(relay, { host: '127.0.0.1', port: 0 })).port}`;
  faults = [];
});
afterEach(async () => {
  await operator.close();
  engine.close();
  relay.closeAllConnections();
  await new Promise((resolve) => relay.close(resolve));
});

const versions = async () =>
  (await operator.store.read<any>('secret/data/db/main')).metadata.version;
const refuse: Fault = (response) => response.writeHead(503).end('{"errors": ["no quorum"]}');

test('when the app hangs up on a slow call, the sidecar hangs up on the engine', async () => {
  const { url, api } = await operator.sidecar('a', { address });
  const reached = new Promise<ServerResponse>((resolve) => (faults = [resolve]));
  const call = request(`${url}/v1/transit/keys/slow`, { method: 'POST' });
  call.on('error', () => undefined).end('{}');
  const closed = once(await reached, 'close');
  const destroy = vi.spyOn(ClientRequest.prototype, 'destroy');
  onTestFinished(() => destroy.mockRestore());
  call.destroy();
  await closed;
  expect(destroy.mock.calls.flat().map(String)).toContain('Error: nobody waits for it');
  expect((await api.call(...ENCRYPT)).status).toBe(200);
});

describe.each(Object.keys(FAULTS))('when the answer %s', (name) => {
  const fault = FAULTS[name]!;

  test('an encryption is repeated', async () => {
    const { api } = await operator.sidecar('a', { address });
    faults = [fault, fault];
    expect((await api.call(...ENCRYPT)).status).toBe(200);
  });

  test('a KV write gets its answer, and is applied once', async () => {
    const { api } = await operator.sidecar('a', { address });
    for (const cas of [0, 1]) {
      faults = [fault, fault];
      const { data } = await api.must('POST', WRITE[1], { ...WRITE[2], options: { cas } });
      expect([data.version, await versions(), faults]).toEqual([cas + 1, cas + 1, []]);
    }
  });

  test("a write with the app's own token is not repeated", async () => {
    const { url } = await operator.sidecar('a', { address });
    faults = [fault];
    const { text } = await http(url, { token: operator.testEngine.rootToken }).call(...WRITE);
    expect(text).toMatch(/may have been applied|unknown outcome/);
    expect(await versions()).toBe(1);
  });

  test('refusals of the later copies do not pass for "nothing was written"', async () => {
    const { api, ready } = await operator.sidecar('a', { address, deadline: 300 });
    await ready;
    faults = [fault, ...Array(1000).fill(refuse)];
    expect(await api.call(...WRITE)).toMatchObject({
      status: 502,
      text: expect.stringContaining('the write may have been applied'),
    });
  });
});

test('a write is not sent again with a new token, which would have no receipt', async () => {
  const { api } = await operator.sidecar('a', { address });
  faults = [
    async (response, forward) => {
      await forward();
      const token = String(response.req.headers['x-vault-token']);
      await operator.store.with({ token }).write('auth/token/revoke-self');
      // This makes the sidecar log in again.
      await api.must('GET', 'auth/token/lookup-self');
      response.destroy();
    },
  ];
  expect((await api.call(...WRITE)).text).toContain('may have been applied');
  expect(await versions()).toBe(1);
});

test('a copy of a write that arrives after later writes is refused', async () => {
  const { api } = await operator.sidecar('a', { address });
  let deliver: () => Promise<any>;
  faults = [(response, forward) => ((deliver = forward), response.destroy())];
  await api.must(...WRITE);
  await api.must(...WRITE);
  expect((await deliver!()).status).toBe(409);
  expect(await versions()).toBe(2);
});

test('with every lane taken, a further write is sent once', async () => {
  const { url } = await operator.sidecar('a', { address });
  const held: (() => unknown)[] = [];
  faults = Array(LANES + 1).fill(((response, forward) => {
    held.push(() => forward().then(() => response.destroy()));
    if (held.length === LANES + 1) for (const release of held) release();
  }) satisfies Fault);
  const write = { method: 'POST', body: JSON.stringify(WRITE[2]) };
  const answers = await Promise.all(
    faults.map(async (_, n) => (await fetch(`${url}/v1/secret/data/db/${n}`, write)).json()),
  );
  expect(answers.filter(({ data }) => data?.version === 1)).toHaveLength(LANES);
  expect(answers.filter(({ errors }) => errors)).toHaveLength(1);
});

test('a write that the engine turned away is repeated', async () => {
  const { api } = await operator.sidecar('a', { address });
  faults = [refuse, refuse, refuse];
  expect((await api.call(...WRITE)).status).toBe(200);
  expect([faults, await versions()]).toEqual([[], 1]);
});

test('a replica that says nothing is given up for another', async () => {
  const { api } = await operator.sidecar('a', { address });
  faults = [() => undefined];
  expect((await api.call(...ENCRYPT)).status).toBe(200);
});

test("at the deadline the app gets the engine's own answer", async () => {
  const { api, ready } = await operator.sidecar('a', { address, deadline: 300 });
  await ready;
  faults = Array(1000).fill(refuse);
  expect(await api.call(...ENCRYPT)).toMatchObject({
    status: 503,
    body: { errors: ['no quorum'] },
  });
});

test('a stream that misses its pings is ended', async () => {
  const request = { namespace: '', token: operator.testEngine.rootToken, eventType: '*' };
  const stream = await webSocketSubscribe(engine, 100)(request, () => undefined);
  expect(await stream.closed).toBe('the engine fell silent');
});

test('of its idle connections, a sidecar keeps one from each resync to the next', async () => {
  const endpoint = new Endpoint({ address: operator.server.url, staysConnected: true });
  const call = () => endpoint.send({ method: 'GET', target: '/v1/sys/health', headers: {} });
  const timeouts = () =>
    Object.values(endpoint.agent.freeSockets).flatMap((idle) => idle!.map((each) => each.timeout));
  for (const count of [3, 1, 3]) {
    await Promise.all(Array.from({ length: count }, call));
    await expect.poll(timeouts).toEqual([6 * MINUTE, 30 * SECOND, 30 * SECOND]);
  }
  endpoint.close();
});
