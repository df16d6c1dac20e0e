/** The record of use, with real processes on a real etcd. */
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { http, initialize } from '../../support/http.js';
import { onEtcd, startServer } from '../../support/server.js';
import { plaintext } from './support.js';

let etcd: Etcd;
beforeAll(async () => void (etcd = await startEtcd()));
afterAll(() => etcd.stop());

/** Two replicas, and a ciphertext of a version that has been out of use for a while. */
async function twoReplicas() {
  const flags = onEtcd(etcd);
  const servers = await Promise.all([startServer(flags), startServer(flags)]);
  onTestFinished(async () => void (await Promise.all(servers.map((each) => each.stop('SIGKILL')))));
  const { rootToken: token, share } = await initialize(servers[0].url);
  const [a, b] = [http(servers[0].url, { token }), http(servers[1].url, { token })];
  await b.must('PUT', 'sys/unseal', { key: share });
  await a.must('POST', 'sys/mounts/transit', { type: 'transit' });
  const { ciphertext } = (await a.must('POST', 'transit/encrypt/orders', { plaintext })).data;
  await a.must('POST', 'transit/keys/orders/rotate');
  const lastUse = async () =>
    Date.parse((await a.must('GET', 'transit/keys/orders/usage')).data.last_used[1]);
  await expect.poll(async () => (await lastUse()) < Date.now()).toBe(true);
  const decryptOnB = async () =>
    (await b.must('POST', 'transit/decrypt/orders', { ciphertext })).data.plaintext;
  return { a, decryptOnB, killB: () => servers[1].stop('SIGKILL'), lastUse };
}

async function setOutOfSpace(action: 'ACTIVATE' | 'DEACTIVATE'): Promise<void> {
  const post = async (path: string, body: object): Promise<any> => {
    const options = { method: 'POST', body: JSON.stringify(body) };
    return (await fetch(`${etcd.endpoints[0]}/v3/maintenance/${path}`, options)).json();
  };
  const memberID = (await post('status', {})).header.member_id;
  expect((await post('alarm', { action, memberID, alarm: 'NOSPACE' })).alarms).toHaveLength(1);
}

test('a use that was answered survives kill -9', async () => {
  const { decryptOnB, killB, lastUse } = await twoReplicas();
  const used = Date.now();
  await decryptOnB();
  await killB();
  expect(await lastUse()).toBeGreaterThanOrEqual(used);
});

test('with etcd out of space, an old version decrypts and its use is recorded later', async () => {
  const { a, decryptOnB, lastUse } = await twoReplicas();
  await setOutOfSpace('ACTIVATE');
  const used = Date.now();
  expect(await decryptOnB()).toBe(plaintext);
  const retire = { min_decryption_version: 2, quiet_period: 0 };
  expect((await a.call('POST', 'transit/keys/orders/config', retire)).status).toBeGreaterThan(500);
  expect(await lastUse()).toBeLessThan(used);

  await setOutOfSpace('DEACTIVATE');
  await expect.poll(lastUse).toBeGreaterThanOrEqual(used);
});
