/** A replica's heartbeat. */
import { sleep } from '../../../../common/time.js';
import { makeFixture } from '../maker.js';

await makeFixture(async ({ engine, root, rootToken, probes }) => {
  engine.presence.start('keyturn-0:8200');
  while ((await root.read<any>('sys/replicas')).replicas.length === 0) await sleep(10);
  // As a replica that was killed leaves it.
  engine.presence.stop = async () => undefined;
  probes.push({
    operation: 'read',
    namespace: '',
    path: 'sys/replicas',
    data: {},
    token: rootToken,
  });
});
process.exit();
