import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Registry } from 'prom-client';
import { expect, onTestFinished, test } from 'vitest';
import { DAY } from '../../../common/duration.js';
import { createApp } from '../../../operator/app.js';
import { serveApi } from '../../../operator/http/server.js';
import { startEngine } from '../../support/engine.js';
import { startEtcd } from '../../support/etcd.js';
import { http, initialize } from '../../support/http.js';
import { temporaryFolder } from '../../support/process.js';
import { onEtcd, startServer } from '../../support/server.js';

/** Each SIGUSR2 moves the process's system clock 400 days ahead, or back again. */
const WRONG_CLOCK = `
  const now = Date.now;
  let error = 0;
  Date.now = () => now() + error;
  process.on('SIGUSR2', () => (error = error ? 0 : ${400 * DAY}));
`;

test('a server that runs 400 days ahead for a while deletes no token and rotates no key', async () => {
  const etcd = await startEtcd();
  const folder = temporaryFolder();
  const preload = join(folder, 'clock.cjs');
  writeFileSync(preload, WRONG_CLOCK);
  const flags = onEtcd(etcd);
  const [right, wrong] = [await startServer(flags), await startServer(flags, ['-r', preload])];
  onTestFinished(async () => {
    await Promise.all([right.stop(), wrong.stop()]);
    await etcd.stop();
    rmSync(folder, { recursive: true });
  });
  const { rootToken: token, share } = await initialize(right.url);
  const [api, other] = [http(right.url, { token }), http(wrong.url, { token })];
  await other.must('PUT', 'sys/unseal', { key: share });
  await other.must('POST', 'sys/mounts/transit', { type: 'transit' });
  await api.must('POST', 'transit/keys/k', { auto_rotate_period: '24h' });
  const { auth } = await api.must('POST', 'auth/token/create', { ttl: '1h' });
  const clocks = async () =>
    (await api.must('GET', 'sys/replicas')).data.replicas.map(({ clock }) => clock).sort();

  wrong.signal('SIGUSR2');
  // It has served nothing, so its own jobs have noticed.
  await expect.poll(wrong.output).toContain('jumped ahead by 9600h');
  await expect.poll(clocks).toEqual(['jumped', 'trusted']);
  expect(await other.call('GET', 'sys/health')).toMatchObject({ status: 503 });

  wrong.signal('SIGUSR2');
  await expect.poll(clocks).toEqual(['trusted', 'trusted']);
  await other.must('GET', 'auth/token/lookup-self', undefined, { token: auth.client_token });
  expect((await other.must('GET', 'transit/keys/k')).data.latest_version).toBe(1);
});

test('the readiness probe says what is wrong with the clock', async () => {
  const { engine, logger, close } = await startEngine();
  const fallback = createApp({
    isReady: async () => false,
    clockDoubt: () => 'it has jumped',
    registry: new Registry(),
    webhooks: {} as any,
    logger,
  });
  const server = await serveApi({
    engine,
    logger,
    fallback,
    listen: { host: '127.0.0.1', port: 0 },
  });
  onTestFinished(() => server.close().then(close));
  const response = await fetch(`${server.url}/readyz`);
  expect([response.status, await response.text()]).toEqual([503, 'it has jumped']);
});
