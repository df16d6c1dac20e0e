import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Database, startDatabase } from '../../support/databases.js';
import { podFor, resource, storeFor } from '../../support/operator.js';
import { startRestorable } from '../../support/restorable.js';
import { NOW, policyFor, sqlTarget, versionOf } from './support.js';

const TEXTS = Array.from({ length: 50 }, (_, id) => `row ${id}`);
const SOON = { timeout: 60_000, interval: 200 };

let db: Database;
let tables = 0;
beforeAll(async () => void (db = await startDatabase('postgres')));
afterAll(() => db.stop());

/** A table at version 1 under a policy, and one backup of that. */
async function startWithBackup({ declared }: { declared: boolean }) {
  const table = `t${++tables}`;
  await db.query(`CREATE TABLE ${table} (id BIGINT PRIMARY KEY, secret TEXT)`);
  const url = resource('KvSecret', 'db', { path: 'db/postgres', data: { url: { value: db.url } } });
  const spec = { rewrap: [sqlTarget('postgres', table)], retire: NOW };
  const key = resource('TransitKey', 'orders', {});
  const restorable = await startRestorable(storeFor(['orders']), key, url, podFor('a'));
  onTestFinished(() => restorable.close());
  if (declared) await restorable.root.write('sys/backup/config', { declared: true });
  const secrets = await restorable.encrypt('orders', TEXTS);
  await db.insert(table, [...secrets.entries()]);
  const edit = (changes: object, trigger = '') =>
    restorable.apply(policyFor('orders', { ...spec, ...changes }, trigger));
  const rotation = () => restorable.store.read<any>('rotation/status/orders');
  edit({});
  await expect.poll(rotation, SOON).toMatchObject({ targets: [{ state: 'Done' }] });
  expect(await restorable.backUp()).toMatchObject({ code: 0, stderr: '' });

  const stored = async () =>
    (await db.query(`SELECT secret FROM ${table} ORDER BY id`)).map(({ secret }) => secret);
  const usage = () => restorable.store.read<any>('transit/keys/orders/usage');
  return {
    ...{ restorable, edit, rotation, usage, stored },
    versions: async () => [...new Set((await stored()).map(versionOf))],
    blocked: (reason: string) =>
      expect
        .poll(async () => (await rotation()).blocked_by.map((it) => it.reason), SOON)
        .toContain(reason),
    retired: (floor: number) =>
      expect.poll(usage, SOON).toMatchObject({ min_decryption_version: floor }),
  };
}

test('a scheduled rotation waits for a backup, from which every row can then be read', async () => {
  const { restorable, edit, usage, versions, stored, blocked, retired } = await startWithBackup({
    declared: true,
  });
  edit({ interval: '2s' });
  await blocked('WaitingForBackup');
  expect(await usage()).toMatchObject({ latest_version: 1, prepared_version: 2 });
  expect((await restorable.encrypt('orders', ['new'])).map(versionOf)).toEqual([1]);
  expect(await versions()).toEqual([1]);

  expect(await restorable.backUp('api')).toMatchObject({ code: 0, stderr: '' });
  await retired(2);
  edit({});
  await restorable.loseStorage();
  await restorable.restore();
  expect(await restorable.decrypt('orders', await stored())).toEqual(TEXTS);
  await retired(2);
  expect(await usage()).toMatchObject({ latest_version: 2, backup: 'BackedUp' });
  expect(restorable.output()).not.toContain('DataLost');
});

test('a rotation by hand is immediate, and its rewrap waits unless told not to', async () => {
  const { restorable, edit, versions, blocked, retired } = await startWithBackup({
    declared: true,
  });
  edit({}, 'first');
  await blocked('NotBackedUp');
  expect((await restorable.encrypt('orders', ['new'])).map(versionOf)).toEqual([2]);
  expect(await restorable.status()).toContain('Version 2 is not backed up.');
  expect(await versions()).toEqual([1]);
  await restorable.backUp();
  await retired(2);
  expect(await restorable.status()).not.toContain('not backed up');

  await restorable.store.write('transit/keys/orders/rotate');
  await blocked('NotBackedUp');
  expect(await versions()).toEqual([2]);
  edit({ rewrapBeforeBackup: true }, 'first');
  await retired(3);
  expect(await restorable.status()).toContain('Version 3 is not backed up.');
});

test.each([false, true])(
  'a restore that loses a version is an alarm, and its number is not reused (new cluster: %s)',
  async (newCluster) => {
    const { restorable, edit, usage, rotation, blocked, retired } = await startWithBackup({
      declared: false,
    });
    expect(await restorable.status()).toContain('No backups are declared.');
    edit({}, 'first');
    await retired(2);
    await restorable.loseStorage();
    edit({ interval: '1s' }, 'first');
    await restorable.restore({ newCluster });

    expect((await rotation()).targets[0].state).not.toBe('Done');
    await blocked('RowsFailed');
    await blocked('LostVersion');
    expect(restorable.output()).toMatch(/RotationPolicy shop\/orders: .*reason=DataLost/);
    expect(await restorable.status()).toContain(
      'ALARM: The key once reached version 2, which is lost.',
    );
    await expect(restorable.store.write('transit/keys/orders/rotate')).rejects.toThrow(
      'would name two',
    );
    expect(await usage()).toMatchObject({ latest_version: 1, lost_version: 2 });

    edit({}, 'first');
    const { warnings } = await restorable.store.write('transit/keys/orders/rotate', {
      reuse_lost_version: true,
    });
    expect(warnings).toEqual([expect.stringContaining('that number now names another key')]);
    await expect
      .poll(async () => (await rotation()).targets[0].failures[0], SOON)
      .toContain('message authentication failed');
    expect(await usage()).toMatchObject({ min_decryption_version: 1 });
  },
);

test('a retirement that a restore has undone is made again', async () => {
  const { restorable, edit, retired } = await startWithBackup({ declared: true });
  edit({}, 'leak');
  await expect.poll(restorable.status, SOON).toContain('Version 2 is not backed up.');
  await restorable.backUp();
  await retired(2);
  await expect.poll(restorable.output, SOON).toContain('reason=Retired');
  edit({ retire: { ...NOW, keepVersions: 3 } }, 'leak');
  await expect.poll(restorable.status, SOON).toContain('keeps 3 versions');
  await restorable.loseStorage();
  await restorable.restore();
  await expect.poll(restorable.output, SOON).toContain('reason=RetirementUndone');
  await retired(2);
});
