/** Ways in which paging could skip rows: odd keys, a table that changes, and a stale cursor. */
import { expect, onTestFinished, test } from 'vitest';
import { NOTHING } from '../../../common/rotation/protocol.js';
import { BATCH_BYTES } from '../../../sidecar/rewrap/pages/store.js';
import * as mysql from '../../../sidecar/rewrap/sql/mysql/table.js';
import * as postgres from '../../../sidecar/rewrap/sql/postgres/table.js';
import { TableStore } from '../../../sidecar/rewrap/sql/store.js';
import { parseConnection } from '../../../sidecar/rewrap/sql/url/parse.js';
import { visitTable } from '../../../sidecar/rewrap/sql/visit.js';
import { type Database, type Driver, DRIVERS, startDatabase } from '../../support/databases.js';
import { sqlTarget } from './support.js';

const ROWS = Array.from({ length: 200 }, (_, at) => at);

async function database(driver: Driver) {
  const db = await startDatabase(driver);
  onTestFinished(() => db.stop());
  return db;
}

async function open({ driver, url }: Database, name: string, primaryKey = ['id']) {
  const { sql } = sqlTarget(driver, name, { primaryKey });
  const connection = parseConnection({ url }, sql as any);
  const table = await { mysql, postgres }[driver].openTable(connection, sql as any);
  return new TableStore(table, sql as any, 'source');
}

/** Pages through a table and changes each row. Gives the values that it read, in numeric order. */
async function visit(db: Database, name: string, primaryKey?: string[]) {
  const store = await open(db, name, primaryKey);
  const seen: number[] = [];
  try {
    for await (const { entries } of store.read(undefined, 30)) {
      seen.push(...entries.map(({ cells }) => Number(cells[0]!.value)));
      const after = Buffer.from('new');
      const changes = entries.map(({ key, cells }) => ({ key, cell: cells[0]!, after }));
      expect(await store.update(changes)).toBe(entries.length);
      if (seen.length > ROWS.length) break;
    }
  } finally {
    await store.close();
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
  await db.query(`CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
    CREATE TABLE tied (id TEXT COLLATE blind NOT NULL, secret TEXT);
    CREATE UNIQUE INDEX ON tied (id COLLATE "C")`);
  await expect(visit(db, 'tied')).rejects.toThrow('no unique index on (id) that orders');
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

test.each(DRIVERS)(
  '%s: rows that come, go and grow between listing and fetching',
  async (driver) => {
    const db = await database(driver);
    await db.query(
      `CREATE TABLE t (id INT PRIMARY KEY, secret ${driver === 'mysql' ? 'LONG' : ''}TEXT)`,
    );
    const add = (id: number, bytes: number) =>
      db.query(`INSERT INTO t VALUES (${id}, REPEAT('x', ${bytes}))`);
    for (let id = 10; id <= 200; id += 10) await add(id, id === 150 ? 3_000_000 : 400_000);
    const store = await open(db, 't');
    onTestFinished(() => store.close());

    const changes = [
      () => add(5, 10),
      () => db.query('DELETE FROM t WHERE id IN (70, 80)'),
      () => db.query("UPDATE t SET secret = REPEAT('x', 2500000) WHERE id = 120"),
      () => add(145, 10),
    ];
    const seen = [];
    for await (const { entries, isNextSmall } of store.read(undefined, 500)) {
      const sizes = entries.map(({ cells }) => cells[0]!.value.length);
      if (sizes.length > 1) expect(sizes.reduce((a, b) => a + b)).toBeLessThanOrEqual(BATCH_BYTES);
      seen.push(...entries.map(({ key }, at) => [Number(key[0]), sizes[at]]));
      if (entries.length === 0 && !isNextSmall) await changes.shift()?.();
    }
    const stored = await db.query('SELECT id, LENGTH(secret) AS size FROM t ORDER BY id');
    expect(changes).toEqual([]);
    expect(seen).toEqual(stored.map(({ id, size }) => [id, Number(size)]));
  },
);

test('a pass names its source, and goes on from a cursor only in the same table', async () => {
  const db = await database('postgres');
  const create = (name: string) => `CREATE TABLE ${name} (id INT PRIMARY KEY, secret TEXT);`;
  const fill = (name: string) => `INSERT INTO ${name} SELECT generate_series(1, 3);`;
  await db.query(
    `CREATE SCHEMA a; CREATE SCHEMA b; ${create('a.t')} ${create('b.t')} ${fill('a.t')}`,
  );
  async function lastCheckpoint(query: string, from: any = { tally: NOTHING }) {
    const job: any = {
      spec: sqlTarget('postgres', 't', { batchSize: 2 }).sql,
      kv: { read: async () => ({ data: { url: `${db.url}?${query}` } }) },
      rewrapper: { rewrap: async () => [], inTurn: (work: any) => work() },
      signal: new AbortController().signal,
    };
    let last = from;
    for await (last of visitTable(job, from));
    return last;
  }
  const first = await lastCheckpoint('schema=a');
  expect(first.tally).toMatchObject({ scanned: 3, foundIn: [], source: expect.any(String) });
  const marked = { ...first, tally: { ...first.tally, scanned: 100 } };
  expect(await lastCheckpoint('search_path=a&sslmode=disable', marked)).toEqual(marked);

  const { tally: empty } = await lastCheckpoint('schema=b', marked);
  expect(empty).toMatchObject({ scanned: 0, source: expect.stringMatching(/^[\da-f]{16}$/) });
  expect(empty.source).not.toBe(first.tally.source);

  await db.query(`DROP TABLE a.t; ${create('a.t')} ${fill('a.t')}`);
  expect((await lastCheckpoint('schema=a', marked)).tally).toEqual(first.tally);
});
