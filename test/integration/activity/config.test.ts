/** Settings, the billing year and retention. */
import { expect, test } from 'vitest';
import { MAX_CLIENTS_PER_MONTH, sizes } from '../../../operator/engine/system/activity/records.js';
import { inStorage } from './seed.js';
import { COUNTERS, countingEngine, counts, createToken, exportRows, logIn } from './support.js';

test('a write changes only what it names, and refuses what is out of range', async () => {
  const { client, config, configure, goTo } = await countingEngine();
  const defaults = {
    ...{ enabled: 'default-enabled', retention_months: 48, minimum_retention_months: 48 },
    ...{ default_report_months: 12, billing_start_timestamp: '2030-01-01T00:00:00Z' },
    ...{ queries_available: false, reporting_enabled: false },
  };
  expect(await config()).toEqual(defaults);
  await configure({ enabled: 'enable' });
  await configure({ retention_months: '60' });
  for (const [name, value] of [
    ['enabled', 'yes'],
    ['retention_months', 47],
    ['retention_months', 61],
    ['default_report_months', -1],
    ['billing_start_timestamp', '2030-02-30T00:00:00Z'],
  ] as const) {
    await expect(configure({ enabled: 'disable', [name]: value })).rejects.toThrow(name);
  }
  await logIn(client, 'ada');
  expect(await config()).toEqual({ ...defaults, enabled: 'enable', retention_months: 60 });
  goTo('2030-02-01T00:00:00Z');
  expect((await config()).queries_available).toBe(true);
});

test('the billing year begins with the first client, rolls over, and can be set', async () => {
  const { client, config, configure, goTo, activity } = await countingEngine();
  const covered = async (query = {}) => {
    const { months } = await activity(query);
    return [months[0].timestamp.slice(0, 7), months.length];
  };
  goTo('2030-03-20T00:00:00Z');
  await logIn(client, 'ada');
  goTo('2031-02-28T23:59:59Z');
  expect(await covered()).toEqual(['2030-03', 12]);
  goTo('2031-03-01T00:00:00Z');
  expect(await covered()).toEqual(['2031-03', 1]);
  expect((await config()).billing_start_timestamp).toBe('2031-03-01T00:00:00Z');
  expect(await covered({ end_time: '2030-12-01T00:00:00Z' })).toEqual(['2030-03', 10]);

  await configure({ billing_start_timestamp: '2020-12-01T00:00:00Z' });
  expect(await covered()).toEqual(['2030-12', 4]);
  expect((await configure({ default_report_months: 2 })).warnings![0]).toMatch('deprecated');
  expect(await covered()).toEqual(['2031-02', 2]);
  expect(await covered({ current_billing_period: true })).toEqual(['2030-12', 4]);
  await configure({ default_report_months: 0 });
  expect(await covered()).toEqual(['2030-12', 4]);
});

test('disabling discards the current month on every replica, and keeps the earlier', async () => {
  const testEngine = await countingEngine();
  const { client, configure, goTo, activity, monthly, revision } = testEngine;
  const other = (await testEngine.replica()).client;
  await logIn(client, 'ada');
  goTo('2030-02-01T00:00:00Z');
  await logIn(other, 'ada');
  const { api: bob } = await logIn(other, 'bob');
  await logIn(other, 'cy');
  await bob.read('auth/token/lookup-self');

  await configure({ enabled: 'disable' });
  expect([(await monthly()).clients, (await activity()).total]).toEqual([0, counts(1)]);
  await testEngine.engine.runDueJobs();
  const before = await revision();
  await bob.read('auth/token/lookup-self');
  await createToken(other, { policies: ['a'], type: 'batch' });
  expect(await revision()).toBe(before);

  await configure({ enabled: 'default' });
  await bob.read('auth/token/lookup-self');
  expect(await monthly()).toMatchObject(counts(1));
  goTo('2030-03-01T00:00:00Z');
  for (const name of ['ada', 'bob', 'cy']) await logIn(client, name);
  const { months } = await activity();
  expect(months.map((month: any) => month.new_clients.counts.clients)).toEqual([1, 1, 1]);
});

test('a month that is enabled again at once is not touched by the removal of the old', async () => {
  const { client, engine, configure, monthly, keys } = await countingEngine();
  await logIn(client, 'ada');
  await configure({ enabled: 'disable' });
  await configure({ enabled: 'enable' });
  await logIn(client, 'ada');
  await engine.runDueJobs();
  await logIn(client, 'ada');
  expect(await monthly()).toMatchObject(counts(1));
  expect(await keys('data/activity/sightings/')).toHaveLength(1);
});

test('retention removes a month of any size, and in the end all but the settings', async () => {
  const { client, engine, configure, goTo, activity, keys, logs } = await countingEngine();
  const create = (name: string) => createToken(client, { policies: [name], type: 'batch' });
  await Promise.all(Array.from({ length: 230 }, (_, index) => create(`p${index}`)));
  goTo('2030-02-01T00:00:00Z');
  await create('p0');
  const total = async () => (await activity({ start_time: 0 })).total.clients;

  goTo('2034-01-31T23:59:59Z');
  await engine.runDueJobs();
  expect(await total()).toBe(230);
  goTo('2034-02-01T00:00:00Z');
  expect(await total()).toBe(1);
  await engine.runDueJobs();
  expect(await keys('data/activity/')).toHaveLength(5);

  // The month that is gone does not come back, and its client is new in the one after it.
  await configure({ retention_months: 60 });
  expect([await total(), (await exportRows(client, { start_time: 0 })).length]).toEqual([1, 1]);
  await configure({ retention_months: 48 });
  goTo('2034-03-01T00:00:00Z');
  await engine.runDueJobs();
  expect(await keys('data/activity/')).toEqual(['data/activity/ledger']);
  expect(await keys('data/jobs/')).toEqual([]);
  expect(logs.join('')).not.toContain('job failed');
});

test('a month that is full counts no more, and its reports say so', async () => {
  const { client, engine } = await countingEngine();
  await logIn(client, 'ada');
  await inStorage(engine, (root) => root.put(sizes, '1', MAX_CLIENTS_PER_MONTH - 1));
  await Promise.all(['bob', 'cy', 'di'].map((name) => logIn(client, name)));
  const { body } = await client.send('read', `${COUNTERS}/activity/monthly`);
  expect(body).toMatchObject({
    data: counts(2),
    warnings: [expect.stringMatching(/^2030-01 reached/)],
  });
});
