/** Keys for which a database's ORDER BY and its `>` can disagree, so that paging would skip rows. */
import { expect, onTestFinished, test } from 'vitest';
import * as mysql from '../../../sidecar/rewrap/sql/mysql.js';
import * as postgres from '../../../sidecar/rewrap/sql/postgres.js';
import { type Database, type Driver, startDatabase } from '../../support/databases.js';
import { sqlTarget } from './support.js';

const ROWS = Array.from({ length: 200 }, (_, at) => at);

async function database(driver: Driver) {
  const db = await startDatabase(driver);
  onTestFinished(() => db.stop());
  return db;
}

/** Pages through a table and changes each row. Gives the values that it read, in numeric order. */
async function visit({ driver, url }: Database, name: string, primaryKey = ['id']) {
  const { sql } = sqlTarget(driver, name, { primaryKey });
  const table = await { mysql, postgres }[driver].openTable({ url: new URL(url) }, sql as any);
  const seen: number[] = [];
  try {
    let rows = await table.read(undefined, 30);
    for (
      ;
      rows.length > 0 && seen.length <= ROWS.length;
      rows = await table.read(rows.at(-1)!.key, 30)
    ) {
      seen.push(...rows.map(({ cells }) => Number(cells[0])));
      const changes = rows.map(({ key, cells }) => ({
        key,
        before: cells[0]!,
        after: Buffer.from('new'),
      }));
      expect(await table.update('secret', changes)).toBe(rows.length);
    }
  } finally {
    await table.close();
  }
  return seen.sort((a, b) => a - b);
}

test("postgres: a key whose type is in a schema off the user's search path", async () => {
  const db = await database('postgres');
  await db.query(`CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext;
    CREATE DOMAIN email AS ext.citext;
    CREATE TABLE plain (id ext.citext PRIMARY KEY, secret TEXT);
    CREATE TABLE wrapped (id email PRIMARY KEY, secret TEXT)`);
  for (const name of ['plain', 'wrapped']) {
    await db.insert(
      name,
      ROWS.map((at) => [`${'aBcD'[at % 4]}${at}`, String(at)]),
    );
    expect(await visit(db, name)).toEqual(ROWS);
  }
  await db.query(
    'REVOKE pg_read_all_data, pg_write_all_data FROM app; GRANT ALL ON wrapped TO app',
  );
  await expect(visit(db, 'wrapped')).rejects.toThrow('needs USAGE on schema ext');
});

test('mysql: keys with a long common prefix, and keys too long to sort whole', async () => {
  const db = await database('mysql');
  // An index of mixed directions makes the server sort.
  await db.query(
    `CREATE TABLE t (id VARCHAR(700), part INT, secret TEXT, PRIMARY KEY (id, part DESC))`,
  );
  await db.insert(
    't',
    ROWS.map((at) => [`${'x'.repeat(600)}${at}`, (at * 37) % 200, String(at)]),
  );
  expect(await visit(db, 't', ['id', 'part'])).toEqual(ROWS);

  for (const [at, type] of ['TEXT', 'BLOB', 'VARCHAR(15000)'].entries()) {
    await db.query(`CREATE TABLE long${at} (id ${type} NOT NULL UNIQUE, secret TEXT)`);
    await expect(visit(db, `long${at}`)).rejects.toThrow('no unique index on (id) that orders');
  }
});
