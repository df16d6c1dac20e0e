/** Counting while etcd is in trouble. */
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { startEtcd } from '../../support/etcd.js';
import { policyOf } from '../access/support.js';
import { COUNTERS, countingEngine, counts, logIn } from './support.js';

async function onEtcd() {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const { endpoints } = etcd;
  return {
    etcd,
    ...(await countingEngine({ storage: { etcd: { endpoints, prefix: 'faults' } } })),
  };
}

test('while etcd is full, decryption goes on, and its clients are counted afterwards', async () => {
  const { etcd, client, goTo, monthly, activity, logs } = await onEtcd();
  const call = async (route: string, body = {}) => {
    const options = { method: 'POST', body: JSON.stringify(body) };
    return (await fetch(`${etcd.endpoints[0]}/v3/maintenance/${route}`, options)).json();
  };
  const memberID = (await call('status')).header.member_id;
  const alarm = (action: string) => call('alarm', { action, memberID, alarm: 'NOSPACE' });

  await client.write('sys/policies/acl/app', { policy: policyOf({ 'transit/*': 'update' }) });
  await client.write('sys/mounts/transit', { type: 'transit' });
  const { data } = await client.write<any>('transit/encrypt/k', { plaintext: 'aGk=' });
  goTo('2030-01-31T00:00:00Z');
  const pods = [await logIn(client, 'ada'), await logIn(client, 'bob')];

  await alarm('ACTIVATE');
  await expect(client.write('transit/keys/other')).rejects.toThrow('quota');
  for (const time of ['2030-02-28T00:00:00Z', '2030-03-01T00:00:00Z']) {
    goTo(time);
    for (const { api } of [...pods, ...pods]) {
      const { ciphertext } = data;
      expect((await api.write('transit/decrypt/k', { ciphertext })).data.plaintext).toBe('aGk=');
    }
  }
  expect(await monthly()).toMatchObject(counts(0));
  expect(logs.filter((line) => line.includes('cannot store client counts'))).toHaveLength(1);

  await alarm('DEACTIVATE');
  await expect.poll(monthly).toMatchObject(counts(2));
  const { months, total } = await activity();
  expect([months.map((month: any) => month.counts.clients), total]).toEqual([[2, 2, 2], counts(2)]);
});

test('an export whose snapshot was compacted fails, and says why', async () => {
  const { etcd, client } = await onEtcd();
  await logIn(client, 'ada');
  const { stream } = await client.send('read', `${COUNTERS}/activity/export`);
  await logIn(client, 'bob');
  await etcd.compact();
  await expect(text(stream!.chunks)).rejects.toThrow('no longer has the revision');
});
