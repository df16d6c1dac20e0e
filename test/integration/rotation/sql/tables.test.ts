/** Ways in which a pass could read the wrong rows, miss some, or damage one; and large cells. */
import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { type Database, SERVERS, startDatabase } from '../../../support/databases.js';
import { freePort } from '../../../support/process.js';
import { versionOf } from '../support.js';
import { startCases } from './cases.js';

const MIB = 2 ** 20;

describe.each(SERVERS)('%s', (server) => {
  const isPostgres = server === 'postgres';
  const LONG = isPostgres ? 'TEXT' : 'LONGTEXT';
  let db: Database;
  beforeAll(async () => void (db = await startDatabase(server)));
  afterAll(() => db?.stop());

  const asking = (query: string) => ({ url: `${db.url}?${query}` });
  const versionsIn = async (table: string, column = 'secret') => {
    const sql = `SELECT SUBSTRING(${column}, 1, 12) AS head FROM ${table} ORDER BY id`;
    return (await db.query(sql)).map(({ head }) => versionOf(head));
  };
  /** Changes a setting of MySQL's for the connections of one test. */
  async function setGlobal(name: string, value: number) {
    const [{ before }] = await db.query(`SELECT @@GLOBAL.${name} AS "before"`);
    await db.query(`SET GLOBAL ${name} = ${value}`);
    onTestFinished(async () => void (await db.query(`SET GLOBAL ${name} = ${before}`)));
  }

  test('work is bounded by bytes, whatever the size of the cells', async () => {
    const { operator, secret, rotate } = await startCases(db);
    const sizes = { small: [500, 9000], medium: [500, 30_000], large: [12, 1_000_000] } as const;
    for (const [name, [rows, bytes]] of Object.entries(sizes)) {
      const [large] = await operator.encrypt('orders', ['x'.repeat(bytes * 0.75)]);
      await db.query(`CREATE TABLE ${name} (id INT PRIMARY KEY, secret ${LONG})`);
      await db.insert(
        name,
        Array.from({ length: rows }, (_, id) => [id, null]),
      );
      await db.query(`UPDATE ${name} SET secret = ?`, [large]);
    }
    // Rows of every size side by side, and one whose cells must be read one at a time.
    await db.query(`CREATE TABLE mixed (id INT PRIMARY KEY, secret ${LONG}, other ${LONG})`);
    const filled = (bytes: number) => `${secret} é${randomBytes(bytes / 2).toString('hex')}`;
    const mixed = [0, 5000, 0, 3 * MIB, 700_000, 0, 1.5 * MIB, 0].map((bytes, id) => [
      id,
      filled(bytes),
      id === 2 ? null : filled(bytes),
    ]);
    for (const row of mixed) await db.insert('mixed', [row]);

    const columns = ['secret', 'other'];
    const policy = await rotate({ small: {}, medium: {}, large: {}, mixed: { sql: { columns } } });
    expect(policy.status().targets.map(({ scanned }: any) => scanned)).toEqual([500, 500, 12, 8]);
    for (const [name, [rows, bytes]] of Object.entries(sizes)) {
      expect(await versionsIn(name)).toEqual(Array(rows).fill(2));
      const [last] = await db.query(`SELECT secret FROM ${name} ORDER BY id DESC LIMIT 1`);
      expect(await operator.decrypt('orders', [last.secret])).toEqual(['x'.repeat(bytes * 0.75)]);
    }
    const stored = (await db.query('SELECT * FROM mixed ORDER BY id')).map(Object.values);
    const cellsOf = (rows: any[][]) => rows.flatMap((row) => row.slice(1)).filter(Boolean);
    const heads = cellsOf(stored).map((cell) => cell.slice(0, secret.length));
    expect(await operator.decrypt('orders', heads)).toEqual(Array(15).fill('value'));
    const rest = (rows: any[][]) => cellsOf(rows).map((cell) => cell.slice(secret.length));
    expect(rest(stored).join() === rest(mixed).join()).toBe(true);
  });

  test('a column or key of a type that cannot be used is refused with a remedy', async () => {
    const { rotate } = await startCases(db);
    const blocks = /column secret has type .* through an app target/;
    const create = (name: string, key: string, type: string) =>
      db.query(`CREATE TABLE ${name} (id ${key} PRIMARY KEY, secret ${type})`);
    await create('listed', 'INT', isPostgres ? 'TEXT[]' : "SET('a')");
    await (isPostgres ? create('odd', 'INT', 'XML') : create('odd', 'DOUBLE', 'TEXT'));
    await rotate({
      listed: { blocks },
      odd: { blocks: isPostgres ? blocks : /floating-point column id; set primaryKey to other/ },
    });
  });

  test('the largest cell is rewrapped, and a larger one fails its row alone', async () => {
    const { secret, table, rotate } = await startCases(db);
    // MariaDB's packets hold 16 MiB, and MySQL's 64.
    const limit = server === 'mysql' ? 16 * MIB - 4096 : 16 * MIB;
    await table('huge', LONG);
    for (const [id, bytes] of [limit, limit + 1, 100].entries()) {
      const value = `CONCAT('${secret}', REPEAT('.', ${bytes - secret.length}))`;
      await db.query(`INSERT INTO huge VALUES (${id + 2}, ${value})`);
    }
    const blocks = new RegExp(`^1 row.*id=3: column secret, ${limit + 1} bytes .* of ${limit}`);
    await rotate({ huge: { blocks } });
    expect(await versionsIn('huge')).toEqual([2, 2, 1, 2]);
    const [{ size }] = await db.query('SELECT LENGTH(secret) AS size FROM huge WHERE id = 2');
    expect(Number(size)).toBe(limit);
  });

  test('what a trigger undoes or alters fails, and a generated column is refused', async () => {
    const { secret, table, rotate } = await startCases(db);
    const triggers = {
      undone: 'OLD.secret',
      altered: 'LOWER(NEW.secret)',
      harmless: 'NEW.secret',
    };
    for (const [name, value] of Object.entries(triggers)) {
      await table(name);
      const each = `CREATE TRIGGER ${name} BEFORE UPDATE ON ${name} FOR EACH ROW`;
      await db.query(
        isPostgres
          ? `CREATE FUNCTION ${name}() RETURNS trigger LANGUAGE plpgsql
              AS 'BEGIN NEW.secret = ${value}; RETURN NEW; END'; ${each} EXECUTE FUNCTION ${name}()`
          : `${each} SET NEW.secret = ${value}`,
      );
    }
    await table('computed');
    await db.query('ALTER TABLE computed ADD copy TEXT GENERATED ALWAYS AS (secret) STORED');
    await rotate({
      undone: { blocks: /id=1: column secret, .*has no effect/ },
      altered: { blocks: /id=1: column secret, a trigger or rule altered the new value/ },
      harmless: {},
      computed: { sql: { columns: ['copy'] }, blocks: /column copy is generated/ },
    });
    expect(await db.query('SELECT secret FROM altered')).toEqual([{ secret }]);
  });

  if (isPostgres) {
    test("the URL's schema is read, and not a namesake in public", async () => {
      const { table, rotate, versionIn } = await startCases(db);
      await db.query('CREATE SCHEMA "Tenant"; CREATE SCHEMA tenant; CREATE SCHEMA empty');
      const places = {
        prisma: ['schema=Tenant', '"Tenant"'],
        pgx: ['search_path=empty,Tenant', 'tenant'],
        jdbc: ['currentSchema=%22Tenant%22', '"Tenant"'],
        libpq: ['options=-c%20search_path%3Dtenant', 'tenant'],
      };
      for (const [name, [, schema]] of Object.entries(places)) {
        await table(`${schema}.${name}`);
        await db.query(`CREATE TABLE public.${name} (LIKE ${schema}.${name} INCLUDING ALL)`);
      }
      const cases = Object.entries(places).map(([name, [query]]) => [
        name,
        { secret: asking(query!) },
      ]);
      await rotate(Object.fromEntries(cases));
      for (const [name, [, schema]] of Object.entries(places)) {
        expect(await versionIn(`${schema}.${name}`), name).toBe(2);
      }
    });

    test('a name that could mean two tables, or a copy of the table, blocks', async () => {
      const { table, rotate } = await startCases(db);
      await db.query('CREATE SCHEMA other');
      for (const name of ['twin', 'other.twin', 'single', 'subscribed']) await table(name);
      await db.query(`CREATE TABLE other.single (id INT); CREATE EXTENSION postgres_fdw;
        CREATE SERVER elsewhere FOREIGN DATA WRAPPER postgres_fdw;
        CREATE FOREIGN TABLE remote (id INT NOT NULL, secret TEXT) SERVER elsewhere;
        CREATE PUBLICATION changes FOR TABLE subscribed`);
      await db.query(`CREATE SUBSCRIPTION copy
        CONNECTION 'host=127.0.0.1 port=${db.port} user=admin dbname=shop' PUBLICATION changes
        WITH (enabled = false, create_slot = false, copy_data = false)`);
      const standby = await db.standby!();
      onTestFinished(async () => void (await standby.stop()));

      const [twin, single] = [{ table: 'twin' }, { table: 'single' }];
      const several = /twin is in several schemas \(.*other.*\); set sql.schema/;
      await rotate({
        twin: { blocks: several },
        'on-path': { sql: twin, secret: asking('search_path=other,public'), blocks: several },
        chosen: { sql: { ...twin, schema: 'other' }, secret: asking('search_path=public,other') },
        contrary: {
          sql: { ...twin, schema: 'public' },
          secret: asking('schema=other'),
          blocks: /sql.schema is public, but the URL names the schema other/,
        },
        typo: { sql: single, secret: asking('schema=othr'), blocks: /not exist in schema othr/ },
        single: {},
        remote: { blocks: /remote is a foreign table/ },
        subscribed: { blocks: /has a subscription.*sql.allowReplica/ },
        accepted: { sql: { table: 'subscribed', allowReplica: true } },
        standby: {
          sql: { ...single, allowReplica: true },
          secret: { url: db.url.replace(`:${db.port}`, `:${standby.port}`) },
          blocks: /the server is a standby/,
        },
        'read-only': {
          sql: single,
          secret: asking('options=-cdefault_transaction_read_only%3Don'),
          blocks: /the server is read-only/,
        },
      });
    });
    return;
  }

  test('any character set is read, and bytes that it cannot map are kept', async () => {
    const { operator, secret, table, rotate } = await startCases(db);
    const wide = ['utf16', 'utf16le', 'utf32', 'ucs2'];
    for (const charset of [...wide, 'cp1250']) {
      await table(`in_${charset}`, `TEXT CHARACTER SET ${charset}`);
    }
    await db.query("UPDATE in_cp1250 SET secret = CONCAT(CAST(secret AS BINARY), X'2081E9')");
    await rotate(Object.fromEntries([...wide, 'cp1250'].map((name) => [`in-${name}`, {}])));
    for (const charset of wide) {
      const [row] = await db.query(`SELECT secret FROM in_${charset}`);
      expect(await operator.decrypt('orders', [row.secret])).toEqual(['value']);
    }
    const [{ bytes }] = await db.query('SELECT CAST(secret AS BINARY) AS bytes FROM in_cp1250');
    expect([versionOf(bytes), bytes.subarray(secret.length).toString('hex')]).toEqual([
      2,
      '2081e9',
    ]);
  });

  test('a small max_allowed_packet bounds statements and cells', async () => {
    const { secret, rotate } = await startCases(db);
    await db.query('CREATE TABLE packed (id INT PRIMARY KEY, secret LONGTEXT)');
    const sizes = [...Array(60).fill(9000), 61_440, 61_441, 200_000];
    await db.insert(
      'packed',
      sizes.map((size, id) => [id, secret.padEnd(size, '.')]),
    );
    await setGlobal('max_allowed_packet', 65_536);
    await rotate({ packed: { blocks: /^2 row.*id=61.*limit of 61440/ } });
    expect(await versionsIn('packed')).toEqual([...Array(61).fill(2), 1, 1]);
  });

  test('a name that could mean two tables, or rows that are out of reach, block', async () => {
    const { table, rotate, secret } = await startCases(db);
    await db.query('CREATE DATABASE other');
    await db.query('GRANT SELECT, UPDATE ON other.* TO app');
    for (const name of ['twin', 'other.twin', 'other.single']) await table(name);
    await table('part', 'TEXT', 'ENGINE = MyISAM');
    await db.query(
      'CREATE TABLE merged (id INT PRIMARY KEY, secret TEXT) ENGINE = MERGE UNION = (part)',
    );
    const versioned = {
      history: { blocks: /system-versioned.*set sql.ignoreHistory/ },
      accepted: { sql: { table: 'history', ignoreHistory: true } },
      periods: { sql: { ignoreHistory: true } },
    };
    if (server === 'mysql') {
      await table('history', 'TEXT', 'WITH SYSTEM VERSIONING');
      await db.query(`CREATE TABLE periods (id INT PRIMARY KEY, secret TEXT,
        since TIMESTAMP(6) AS ROW START, until TIMESTAMP(6) AS ROW END,
        PERIOD FOR SYSTEM_TIME (since, until)) WITH SYSTEM VERSIONING`);
      await db.query('INSERT INTO periods (id, secret) VALUES (1, ?)', [secret]);
    }
    await rotate({
      twin: { sql: { schema: 'other' }, blocks: /sql.schema is other, but the URL names shop/ },
      single: { sql: { schema: 'other' } },
      nowhere: { secret: { url: db.url.replace(/shop$/, '') }, blocks: /names no database/ },
      merged: { blocks: /has the engine MRG_MyISAM/i },
      ...(server === 'mysql' ? versioned : {}),
    });
  });

  test('a server that turns read-only during a pass blocks', async () => {
    const { operator, secret, rotate } = await startCases(db);
    await db.query('CREATE TABLE frozen (id INT PRIMARY KEY, secret TEXT)');
    await db.insert(
      'frozen',
      Array.from({ length: 300 }, (_, id) => [id, id === 0 ? secret : null]),
    );
    const blocked = rotate({
      frozen: { sql: { rowsPerSecond: 2 }, blocks: /server is read-only/ },
    });
    await expect.poll(async () => (await versionsIn('frozen'))[0]).toBe(2);
    await setGlobal('read_only', 1);
    await blocked;
    expect(operator.status('RotationPolicy', 'orders').phase).toBe('Rewrapping');
  });

  test('a writable replica blocks, unless the target accepts it', async () => {
    const { table, rotate } = await startCases(db);
    await table('copied');
    // Its source is away, so it lags.
    const [word, port] = [server === 'mysql' ? 'MASTER' : 'SOURCE', await freePort()];
    await db.query(`CHANGE ${server === 'mysql' ? 'MASTER' : 'REPLICATION SOURCE'} TO
      ${word}_HOST = '127.0.0.1', ${word}_PORT = ${port}, ${word}_USER = 'replica'`);
    await db.query('START REPLICA');
    onTestFinished(async () => {
      await db.query('STOP REPLICA');
      await db.query('RESET REPLICA ALL');
    });
    if (server === 'mysql8') await db.query('GRANT REPLICATION CLIENT ON *.* TO app');
    await rotate({
      copied: { blocks: /the server is a replica.*sql.allowReplica/ },
      accepted: { sql: { table: 'copied', allowReplica: true } },
    });
  });
});
