import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import type { ApiRequest } from '../../../common/api/types.js';
import { DEFAULT_LIMITS } from '../../../operator/http/limits.js';
import { Load } from '../../../operator/http/load.js';
import { serveApi } from '../../../operator/http/server.js';
import { startEngine } from '../../support/engine.js';

test('a store that has taken all the slots that it can leaves others their share', async () => {
  const kt = await startEngine();
  const { logger, client } = kt;
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  const { subscribe, screen } = kt.engine;
  const handle = async (request: ApiRequest) => {
    if (request.data.slow) await released;
    return kt.engine.handle(request);
  };
  // The reserve is 16: four for a team, and two for a store.
  const load = new Load(logger, { ...DEFAULT_LIMITS, maxRequests: 128 });
  const listen = { host: '127.0.0.1', port: 0 };
  const server = await serveApi({ engine: { handle, subscribe, screen }, load, logger, listen });
  onTestFinished(async () => {
    release();
    await server.close();
    await kt.close();
  });
  const tokens: Record<string, string> = { stranger: '' };
  for (const path of ['noisy', 'noisy/a', 'noisy/b', 'noisy/c', 'quiet']) {
    await client.write(path.replace(/\w+$/, 'sys/namespaces/$&'));
    const { auth } = await client.write(`${path}/auth/token/create`, { policies: ['default'] });
    tokens[path] = auth!.client_token;
  }
  const call = async (store: string, path: string, body?: object, namespace = store) => {
    const headers = { 'x-vault-token': tokens[store]!, 'x-vault-namespace': namespace };
    const init = { headers, ...(body && { method: 'POST', body: JSON.stringify(body) }) };
    const response = await fetch(`${server.url}/v1/${path}`, init);
    await response.arrayBuffer();
    return response.status;
  };
  const SELF = 'auth/token/lookup-self';
  const { requests } = load.budgets;
  const held: Promise<number>[] = [];
  const hold = async (store: string, count: number) => {
    const used = requests.used + count;
    for (let n = 0; n < count; n++) held.push(call(store, `${SELF}?slow=1`));
    await expect.poll(() => requests.used).toBe(used);
  };

  await hold('noisy/a', 112);
  await hold('noisy/a', 2);
  expect(await call('noisy/a', SELF)).toBe(429);
  // The token decides whose share it is.
  expect(await call('noisy/a', SELF, undefined, 'quiet')).toBe(429);
  await hold('noisy/b', 2);
  expect(await call('noisy/c', SELF)).toBe(429);

  expect(await call('quiet', SELF)).toBe(200);
  expect(await call('quiet', 'cubbyhole/a', { a: 'x'.repeat(100_000) })).toBe(204);
  expect(await call('stranger', 'sys/internal/ui/mounts', undefined, 'quiet')).toBe(200);
  const socket = new WebSocket(`${server.url}/v1/sys/events/subscribe/*`, {
    headers: { 'x-vault-token': kt.rootToken },
  });
  await once(socket, 'open');
  socket.terminate();

  release();
  expect(new Set(await Promise.all(held))).toEqual(new Set([200]));
  expect([requests.used, await call('noisy/a', SELF)]).toEqual([0, 200]);
});
