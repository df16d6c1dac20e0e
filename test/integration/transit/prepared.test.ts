import { expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../../common/duration.js';
import { plaintext, startTransit } from './support.js';

async function withBackups(settings = {}) {
  const transit = await startTransit(settings);
  const { client, key } = transit;
  await client.write('sys/backup/config', { declared: true });
  const revision = async () => (await client.read<any>('sys/backup/config')).revision;
  return {
    ...transit,
    revision,
    usage: () => key.read('keys/orders/usage'),
    saved: async (at?: number, fields = {}) =>
      client.read('sys/backup', { saved: true, revision: at ?? (await revision()), ...fields }),
  };
}

test('a backup that began before the version was prepared does not activate it', async () => {
  const { key, usage, revision, saved } = await withBackups();
  const before = await revision();
  await key.change('rotate', { after_backup: true });
  await saved(before);
  expect(await key.change('rotate', { after_backup: true })).toMatchObject({ latest_version: 1 });
  await expect(key.call('encrypt', { plaintext, key_version: 2 })).rejects.toThrow('higher than');

  await saved();
  await key.change('rotate', { after_backup: true });
  expect(await usage()).toMatchObject({ latest_version: 2, backup: 'BackedUp' });
});

test('a rotation by hand keeps a prepared version, and does not encrypt with it', async () => {
  const { key, usage, saved } = await withBackups();
  await key.change('rotate', { after_backup: true });
  await saved();
  const { prepared_keys: prepared } = await key.describe();
  expect(await key.change('rotate')).toMatchObject({ latest_version: 3, prepared_keys: prepared });
  expect(await usage()).toMatchObject({ backup: 'NotBackedUp', skipped_versions: [2] });
});

test('auto_rotate_period waits for a backup too', async () => {
  const { engine, advance, usage, saved } = await withBackups({ auto_rotate_period: '1h' });
  const after = async (time: number) => {
    advance(time);
    await engine.runDueJobs();
    return usage();
  };
  expect(await after(HOUR)).toMatchObject({ latest_version: 1, prepared_version: 2 });
  expect(await after(5 * HOUR)).toMatchObject({ latest_version: 1, prepared_version: 2 });
  await saved();
  expect(await after(MINUTE)).toMatchObject({ latest_version: 2, backup: 'BackedUp' });
  expect(await after(HOUR)).toMatchObject({ latest_version: 2, prepared_version: 3 });
});

test('a backup of another store, or of a revision yet to come, does not count', async () => {
  const { usage, revision, saved } = await withBackups();
  await expect(saved((await revision()) + 100)).rejects.toMatchObject({ status: 400 });
  await expect(saved(undefined, { restore: 'another' })).rejects.toMatchObject({ status: 409 });
  expect(await usage()).toMatchObject({ backup: 'NotBackedUp' });
});

test('what the operator declares cannot be withdrawn through the API, nor the reverse', async () => {
  const { client, usage } = await withBackups();
  await client.write('sys/backup/config', { declared_by_operator: false });
  expect(await usage()).toMatchObject({ backup: 'NotBackedUp' });
  await client.write('sys/backup/config', { declared_by_operator: true });
  await expect(client.write('sys/backup/config', { declared: false })).rejects.toThrow('chart');
});
