import { expect, onTestFinished, test } from 'vitest';
import { sleep } from '../../common/time.js';
import { policyFor, sqlTarget, versionOf } from '../integration/rotation/support.js';
import { startDatabase } from '../support/databases.js';
import { podFor, resource, storeFor } from '../support/operator.js';
import { startRestorable } from '../support/restorable.js';
import { randomFor } from './random.js';
import { LENGTH, SEED, TIMEOUT } from './settings.js';

const ROWS = 3000;
const DISASTERS = 4 * LENGTH;

test(
  `no row is ever unreadable while etcd is lost and restored under rotations (seed ${SEED})`,
  { timeout: TIMEOUT },
  async () => {
    const db = await startDatabase('postgres');
    onTestFinished(() => db.stop());
    await db.query('CREATE TABLE t (id BIGINT PRIMARY KEY, secret TEXT)');
    const url = resource('KvSecret', 'db', {
      path: 'db/postgres',
      data: { url: { value: db.url } },
    });
    const key = resource('TransitKey', 'orders', {});
    const restorable = await startRestorable(storeFor(['orders']), key, url, podFor('a'));
    onTestFinished(() => restorable.close());
    const usage = () => restorable.store.read<any>('transit/keys/orders/usage');

    await restorable.root.write('sys/backup/config', { declared: true });
    const texts = Array.from({ length: ROWS }, (_, id) => `${id}: first value`);
    await db.insert('t', [...(await restorable.encrypt('orders', texts)).entries()]);
    expect(await restorable.backUp()).toMatchObject({ code: 0 });
    restorable.apply(
      policyFor('orders', {
        interval: '1s',
        rewrap: [sqlTarget('postgres', 't', { rowsPerSecond: 2000 })],
        retire: { keepVersions: 3, quietPeriod: '0s' },
      }),
    );

    // The app and the backup job know nothing of disasters: they fail, and try again.
    let isOver = false;
    const repeat = async (step: () => Promise<unknown>) => {
      while (!isOver) await step().catch(() => sleep(100));
    };
    const writes = randomFor('writes');
    const backups = randomFor('backups');
    const background = [
      repeat(async () => {
        const id = writes.below(ROWS);
        const text = `${id}: value ${writes.below(1e9)}`;
        const [secret] = await restorable.encrypt('orders', [text]);
        await db.query('UPDATE t SET secret = ? WHERE id = ?', [secret, id]);
        texts[id] = text;
        await sleep(20);
      }),
      repeat(async () => {
        await restorable.backUp(backups.pick(['api', 'etcd'] as const));
        await sleep(backups.below(2000));
      }),
    ];
    onTestFinished(async () => {
      isOver = true;
      await Promise.all(background);
    });

    const versionsSeen = new Set<number>();
    const readAll = async () => {
      const stored = (await db.query('SELECT secret FROM t ORDER BY id')).map((row) => row.secret);
      for (const secret of stored) versionsSeen.add(versionOf(secret));
      const values = await restorable.decrypt('orders', stored);
      expect(values.filter((value, id) => !value.startsWith(`${id}: `))).toEqual([]);
      return values;
    };

    const faults = randomFor('disasters');
    for (let disaster = 0; disaster < DISASTERS; disaster++) {
      // Each disaster comes at a drawn moment after a new version has begun to encrypt.
      const { latest_version: version } = await usage();
      await expect.poll(async () => (await usage()).latest_version).toBeGreaterThan(version);
      await sleep(faults.below(2500));
      await restorable.loseStorage();
      await restorable.restore({ newCluster: faults.below(2) === 0 });
      await readAll();
      expect(restorable.output()).not.toContain('DataLost');
    }

    await expect.poll(async () => (await usage()).min_decryption_version).toBeGreaterThan(2);
    isOver = true;
    await Promise.all(background);
    expect(await readAll()).toEqual(texts);
    expect(versionsSeen.size).toBeGreaterThan(2);
    expect((await usage()).lost_version).toBeUndefined();
  },
);
