/** Rows that a PostgreSQL transaction has written, and has yet to commit when a pass begins. */
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { type Database, startDatabase } from '../../../support/databases.js';
import { versionOf } from '../support.js';
import { startCases } from './cases.js';

let db: Database;
beforeAll(async () => void (db = await startDatabase('postgres')));
afterAll(() => db?.stop());

async function begin(sql: string) {
  const app = await db.session();
  await app.query(`BEGIN; ${sql}`);
  return async (ending = 'COMMIT') => {
    await app.query(ending);
    app.release();
  };
}

test('an open transaction blocks retirement, and its rows are rewrapped once it ends', async () => {
  const { secret, table, rotate } = await startCases(db);
  const names = ['plain', 'parted', 'prepared', 'locked'];
  for (const name of ['plain', 'prepared', 'locked']) await table(name);
  await db.query(`CREATE TABLE parted (id INT PRIMARY KEY, secret TEXT) PARTITION BY RANGE (id);
    CREATE TABLE part PARTITION OF parted DEFAULT`);
  await db.insert('parted', [[1, secret]]);
  await db.insert('locked', [[0, null]]);
  // The new row lies before any place that a pass could go on from.
  const insert = (name: string) => begin(`INSERT INTO ${name} VALUES (0, '${secret}')`);
  const ends = [await insert('plain'), await insert('part')];
  ends.push(await begin('SELECT FROM locked WHERE id = 0 FOR UPDATE'));
  const prepare = await insert('prepared');
  await prepare("PREPARE TRANSACTION 'late'");
  const versions = () =>
    Promise.all(
      names.map(async (name) => {
        const rows = await db.query(`SELECT secret FROM ${name} WHERE secret IS NOT NULL`);
        return rows.map((row) => versionOf(row.secret));
      }),
    );

  const blocks = /an open transaction \(process \d+\) has written to table/;
  const policy = await rotate({
    plain: { blocks },
    parted: { blocks },
    prepared: { blocks: /an open transaction \(prepared; see pg_prepared_xacts\)/ },
    locked: {},
  });
  expect(await versions()).toEqual([[2], [2], [2], [2]]);

  for (const end of ends) await end();
  await db.query("COMMIT PREPARED 'late'");
  await policy.retired(2);
  expect(await versions()).toEqual([[2, 2], [2, 2], [2, 2], [2]]);
});

test('a table that always has a short transaction open does not block', async () => {
  const { table, rotate } = await startCases(db);
  await table('busy');
  let isStopped = false;
  let end = await begin('INSERT INTO busy VALUES (2, NULL)');
  const writing = (async () => {
    for (let id = 3; !isStopped; id++) {
      const next = await begin(`INSERT INTO busy VALUES (${id}, NULL); SELECT pg_sleep(0.1)`);
      await end();
      end = next;
    }
    await end();
  })();
  onTestFinished(() => {
    isStopped = true;
    return writing;
  });
  const policy = await rotate({ busy: {} });
  expect(policy.status().minDecryptionVersion).toBe(2);
});
