/** What keeps a rotation safe: backups, prepared and lost versions, refusals, and roll calls. */
import { HOUR } from '../../../../common/duration.js';
import { sleep } from '../../../../common/time.js';
import { Presence } from '../../../../operator/engine/core/presence.js';
import { makeFixture } from '../maker.js';

await makeFixture(async ({ engine, clock, root, shop, probe, write }) => {
  // A replica that is killed, and one of the same name that finds it so.
  const killed = engine.presence as any;
  killed.start('keyturn-0:8200');
  while ((await root.read<any>('sys/replicas')).replicas.length === 0) await sleep(10);
  killed.deferred.add({});
  await killed.stop();
  clock.now += HOUR;
  const successor = new Presence(killed.database, killed.clock, killed.logger);
  successor.start('keyturn-0:8200');

  for (const type of ['transit', 'rotation']) await write(`sys/mounts/${type}`, { type });
  await root.write('sys/backup/config', { declared: true });
  await write('transit/keys/orders');
  const { data } = await write('transit/encrypt/orders', { plaintext: 'aGk=' });
  await write('transit/keys/orders/rotate');
  clock.now += 2 * HOUR;
  await write('transit/keys/orders/config', { min_decryption_version: 2, quiet_period: '1h' });
  await shop.send('write', 'transit/decrypt/orders', { ciphertext: data.ciphertext });
  const { revision } = await root.read<any>('sys/backup/config');
  await root.read('sys/backup', { revision, saved: true });
  await write('transit/keys/orders/rotate', { after_backup: true });
  await write('transit/keys/orders/lost', { witness: 'TransitKey', version: 5 });
  const target = { name: 'people', mongodb: { collection: 'people' }, ignoreUnreadable: false };
  const rounds = [{ id: 'round', version: 2, target, pods: ['pod-uid'] }];
  await write('rotation/plans/orders', { cas: 0, plan: { key: 'orders', otherKeys: [], rounds } });
  await successor.stop();

  probe('read', 'transit/keys/orders');
  probe('read', 'rotation/plans/orders');
  probe('write', 'transit/keys/orders/rotate');
});
process.exit();
