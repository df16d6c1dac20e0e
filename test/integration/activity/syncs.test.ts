/** A KvSecret with `syncTo`, under the real controllers. */
import { expect, onTestFinished, test } from 'vitest';
import { HOUR } from '../../../common/duration.js';
import { startTestOperatorAt } from '../../support/operator.js';
import { COUNTERS, counts } from './support.js';

const data = { user: { value: 'app' } };

async function setUp(clock = Date.now) {
  const operator = await startTestOperatorAt(clock, []);
  onTestFinished(() => operator.close());
  const team = operator.namespace('shop');
  team.apply('SecretStore', 'main');
  await team.reaches('SecretStore', 'main');
  return {
    operator,
    team,
    monthly: () => team.api.read<any>(`${COUNTERS}/activity/monthly`),
    apply(name: string, syncTo?: string) {
      team.apply('KvSecret', name, {
        path: `db/${name}`,
        data,
        syncTo: syncTo && { name: syncTo },
      });
      return team.reaches('KvSecret', name);
    },
  };
}

test('a secret is one client in each month in which it is synced, changed or not', async () => {
  let now = Date.UTC(2030, 0, 10);
  const { operator, team, monthly, apply } = await setUp(() => now);
  await apply('plain');
  expect(await monthly()).toMatchObject(counts(0));
  await apply('stays', 'first');
  await apply('stays', 'second');
  await apply('leaves', 'third');
  expect((await monthly()).by_namespace).toMatchObject([
    { namespace_path: 'shop/main/', mounts: [{ mount_path: 'secret/', counts: counts(0, 0, 2) }] },
  ]);
  await apply('leaves');

  // The controllers start in the month's last second, and then nothing wakes them but its end.
  const asked = () => operator.requests.filter(({ path }) => path.includes('secret-syncs'));
  await operator.whileStopped(() => {
    now = Date.UTC(2030, 1, 1) - 1;
    operator.requests.length = 0;
  });
  await expect.poll(() => asked().length).toBeGreaterThan(2);
  expect(asked().filter(({ operation }) => operation !== 'read')).toEqual([]);
  now += HOUR;
  await expect.poll(monthly).toMatchObject(counts(0, 0, 1));
  expect((await team.api.read<any>(`${COUNTERS}/activity`)).total).toEqual(counts(0, 0, 2));
});

test('a secret is synced although it cannot be counted', async () => {
  const { operator, team, apply } = await setUp();
  operator.hooks.intercept = ({ path }) =>
    path.includes('secret-syncs') ? { status: 500, body: { errors: ['broken'] } } : undefined;
  await apply('main', 'mirror');
  expect((await team.readSecret('mirror'))!.data.user!.toString()).toBe('app');
  expect(operator.testEngine.logs.join('')).toContain('cannot count the synced secret');
});
