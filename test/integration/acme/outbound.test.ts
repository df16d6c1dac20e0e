import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import type { AcmeClient } from '../../support/acme.js';
import { type AcmeServer, startAcmeServer } from './support.js';

/** The engine reads these at each connection. */
const outbound = { allowLoopback: true, etcd: [] as string[] };
let acme: AcmeServer;
beforeAll(async () => {
  acme = await startAcmeServer(outbound);
  await acme.client.write('sys/namespaces/shop');
});
beforeEach(() => void Object.assign(outbound, { allowLoopback: true, etcd: [] }));
afterAll(() => acme.close());

/** What the client is told of an http-01 challenge that the engine must not fetch. */
async function refusalFor(client: AcmeClient) {
  const [authorization] = (await client.order('a.test')).body.authorizations;
  const { url, token, http } = await acme.challenge(client, authorization, 'http-01');
  acme.pages.set(token, (_request, response) => response.end(http));
  await client.post(url, {});
  await acme.engine.runDueJobs();
  const error = async () => (await client.post(url)).body.error;
  await expect.poll(error).toBeDefined();
  return (await error()).detail;
}

test("a store's challenge does not reach etcd, and the client is not told the address", async () => {
  const client = await (await acme.mount({}, 'shop/')).account();
  await acme.ready(client, ['before.test'], 'http-01');
  outbound.etcd = [`http://127.0.0.1:${acme.port}`];
  const detail = await refusalFor(client);
  expect(detail).toContain("one of the engine's own");
  expect(detail).not.toMatch(/127\.0|etcd/);
});

test('only the root namespace may name a resolver on loopback', async () => {
  outbound.allowLoopback = false;
  await expect(acme.mount({}, 'shop/')).rejects.toMatchObject({
    status: 400,
    message: expect.stringMatching(
      /shop\/ may not connect to 127.0.0.1:\d+: it is the engine's own/,
    ),
  });
  await acme.ready(await (await acme.mount()).account(), ['root.test'], 'http-01');
});

test('a stored resolver that is closed is not asked, and does not keep ACME on', async () => {
  const pki = await acme.mount({}, 'shop/');
  outbound.allowLoopback = false;
  expect(await refusalFor(await pki.account())).toContain('cannot use its dns_resolver');
  expect(await pki.write('config/acme', { enabled: false })).toMatchObject({ enabled: false });
});
