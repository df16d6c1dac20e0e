import { createServer, type ServerResponse } from 'node:http';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { listen } from '../../../common/address.js';
import { Endpoint } from '../../../common/api/endpoint.js';
import { webSocketSubscribe } from '../../../common/api/websocket.js';
import { podFor, resource, type Site, startSite, storeFor } from '../../support/site.js';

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

let site: Site;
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
  site = await startSite(store, resource('TransitKey', 'orders', {}), podFor('a'));
  engine = new Endpoint({ address: site.server.url });
  address = `http://127.0.0.1:${(await listen(relay, { host: '127.0.0.1', port: 0 })).port}`;
  faults = [];
});
afterEach(async () => {
  await site.close();
  engine.close();
  relay.closeAllConnections();
  await new Promise((resolve) => relay.close(resolve));
});

const versions = async () => (await site.store.read<any>('secret/data/db/main')).metadata.version;
const refuse: Fault = (response) => response.writeHead(503).end('{"errors": ["no quorum"]}');

test.each(Object.keys(FAULTS))(
  'when the answer %s, an encryption is repeated and a write is not',
  async (name) => {
    const { api } = await site.sidecar('a', { address });
    faults = [FAULTS[name]!, FAULTS[name]!];
    expect((await api.call(...ENCRYPT)).status).toBe(200);
    faults = [FAULTS[name]!];
    expect((await api.call(...WRITE)).text).toMatch(/may have been applied|unknown outcome/);
    expect(await versions()).toBe(1);
  },
);

test('a write that the engine turned away is repeated', async () => {
  const { api } = await site.sidecar('a', { address });
  faults = [refuse, refuse, refuse];
  expect((await api.call(...WRITE)).status).toBe(200);
  expect([faults, await versions()]).toEqual([[], 1]);
});

test('a replica that says nothing is given up for another', async () => {
  const { api } = await site.sidecar('a', { address });
  faults = [() => undefined];
  expect((await api.call(...ENCRYPT)).status).toBe(200);
});

test("at the deadline the app gets the engine's own answer", async () => {
  const { api, ready } = await site.sidecar('a', { address, deadline: 300 });
  await ready;
  faults = Array(1000).fill(refuse);
  expect(await api.call(...ENCRYPT)).toMatchObject({
    status: 503,
    body: { errors: ['no quorum'] },
  });
});

test('a stream that misses its pings is ended', async () => {
  const request = { namespace: '', token: site.kit.rootToken, eventType: '*' };
  const stream = await webSocketSubscribe(engine, 100)(request, () => undefined);
  expect(await stream.closed).toBe('the engine fell silent');
});
