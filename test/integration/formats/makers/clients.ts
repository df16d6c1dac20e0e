/** Client counts: two months, and a third that was discarded and has yet to be removed. */
import { DAY } from '../../../../common/duration.js';
import { COUNTERS, enableLogins } from '../../activity/support.js';
import { makeFixture } from '../maker.js';

await makeFixture(async ({ clock, root, rootToken, shop, probes, probe, write }) => {
  await write('sys/mounts/kv', { type: 'kv' });
  await enableLogins(shop);
  await root.write(`${COUNTERS}/config`, { retention_months: 50, default_report_months: 6 });
  const beActive = async (policy: string) => {
    await write('auth/kubernetes/login', { role: 'any', jwt: 'checkout' });
    await write('auth/token/create', { policies: [policy], type: 'batch' });
    await write(`${COUNTERS}/secret-syncs/kv/db`);
  };
  await beActive('first');
  clock.now += 31 * DAY;
  await beActive('discarded');
  for (const enabled of ['disable', 'enable']) await root.write(`${COUNTERS}/config`, { enabled });
  await beActive('second');

  // Were this client not known from the first month, it would be a new one in the reports.
  probe('write', `${COUNTERS}/secret-syncs/kv/db`);
  probe('read', `${COUNTERS}/secret-syncs/kv/db`);
  probe('read', `${COUNTERS}/activity`);
  probe('read', `${COUNTERS}/activity/monthly`);
  const path = `${COUNTERS}/config`;
  probes.push({ operation: 'read', namespace: '', path, data: {}, token: rootToken });
});
