/** The agreed time, and the heartbeat of a replica that checks its clock. */
import { sleep } from '../../../../common/time.js';
import { ClockGuard, SYSTEM_TIMERS } from '../../../../operator/engine/core/clock.js';
import { Presence } from '../../../../operator/engine/core/presence.js';
import { makeFixture } from '../maker.js';

await makeFixture(async ({ engine, clock, root, rootToken, probes, probe, write }) => {
  await write('sys/mounts/transit', { type: 'transit' });
  await write('transit/keys/orders');
  // A version that a wrong clock has dated, and the note that this was noticed.
  clock.now += 1e10;
  await write('transit/keys/orders/rotate');
  clock.now -= 1e10;
  await root.read('shop/main/transit/keys/orders/usage');
  probe('read', 'transit/keys/orders/usage');

  const { database, logger } = engine.presence as any;
  const guard = new ClockGuard(engine.clock, SYSTEM_TIMERS, logger);
  void guard.watch(database(), new AbortController().signal);
  await guard.firstVerdict();
  new Presence(database, guard.now, logger, guard).start('keyturn-0:8200');
  while ((await root.read<any>('sys/replicas')).replicas.length === 0) await sleep(10);
  probes.push({
    operation: 'read',
    namespace: '',
    path: 'sys/replicas',
    data: {},
    token: rootToken,
  });
});
process.exit();
