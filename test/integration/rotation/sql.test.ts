import { randomUUID } from 'node:crypto';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { issue, makeAuthority } from '../../../operator/bootstrap/x509.js';
import {
  type Database,
  DATABASE_PASSWORD,
  driverOf,
  SERVERS,
  startDatabase,
} from '../../support/databases.js';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../../support/operator.js';
import { freePort } from '../../support/process.js';
import { base64 } from '../../support/transit.js';
import { manage, NOW, sqlTarget, versionOf } from './support.js';

const texts = (count: number) => Array.from({ length: count }, (_, at) => `value ${at}`);

describe.each(SERVERS)('%s', (server) => {
  const driver = driverOf(server);
  const isPostgres = driver === 'postgres';
  let db: Database;
  let operator: TestOperator;
  let ca: string;

  beforeAll(async () => {
    const authority = await makeAuthority('database', Date.now());
    const identity = { commonName: 'db', hosts: ['localhost'], usages: ['serverAuth'] } as const;
    ca = authority.cert;
    db = await startDatabase(server, await issue(authority, identity, Date.now()));
  });
  afterAll(() => db?.stop());
  beforeEach(async () => {
    operator = await startTestOperator(
      storeFor(['orders', 'derived']),
      resource('TransitKey', 'orders', {}),
      resource('TransitKey', 'derived', { derived: true, convergentEncryption: true }),
      podFor('a'),
    );
    await connectBy(db.url);
  });
  afterEach(async () => {
    expect(operator.testEngine.logs.join()).not.toMatch(/word-of-the-database/);
    await operator.close();
    await db.query('DROP TABLE IF EXISTS t');
  });

  const connectBy = (url: string, more = {}) =>
    operator.store.write(`secret/data/db/${driver}`, { data: { url, ...more } });
  const policyOn = (sql = {}, key = 'orders', fields = {}) =>
    manage(operator, key, { rewrap: [sqlTarget(driver, 't', sql, fields)], retire: NOW });
  const column = async (name = 'secret', table = 't') =>
    (await db.query(`SELECT ${name} AS v FROM ${table} ORDER BY id`)).map(
      ({ v }) => v && String(v),
    );
  async function fill(count: number, type = 'TEXT') {
    await db.query(`CREATE TABLE t (id INT PRIMARY KEY, secret ${type})`);
    const secrets = await operator.encrypt('orders', texts(count));
    await db.insert(
      't',
      secrets.map((secret, id) => [id, secret]),
    );
    return secrets;
  }

  test('pages by any kind of primary key, and misses no row', async () => {
    const range = Array.from({ length: 25 }, (_, at) => at);
    const kinds: Record<string, [string[], unknown[][]]> = {
      big: [['BIGINT'], range.map((at) => [String(2n ** 63n - 1n - BigInt(at))])],
      negative: [['DECIMAL(30, 10)'], range.map((at) => [`-9007199254740993.00000000${10 + at}`])],
      uuid: [[server === 'mysql8' ? 'CHAR(36)' : 'UUID'], range.map(() => [randomUUID()])],
      text: [['VARCHAR(40)'], range.map((at) => [`${["'", '\\', 'É', 'b', 'A😀'][at % 5]}${at}?`])],
      bytes: [
        [isPostgres ? 'BYTEA' : 'VARBINARY(8)'],
        range.map((at) => [Buffer.from([255 - at, 0])]),
      ],
      time: [
        [isPostgres ? 'TIMESTAMPTZ' : 'DATETIME(6)'],
        range.map((at) => [`2030-01-01 00:00:00.0000${10 + at}`]),
      ],
      pair: [['CHAR(4)', 'INT'], range.map((at) => [['z', 'y', 'x'][at % 3], at >> 1])],
      choice: [
        [isPostgres ? 'size' : "ENUM('s', 'm', 'l')", 'INT'],
        range.map((at) => [['s', 'm', 'l'][at % 3], at]),
      ],
    };
    if (isPostgres) await db.query("CREATE TYPE size AS ENUM ('s', 'm', 'l')");
    const secrets = await operator.encrypt('orders', texts(range.length));
    const rewrap = [];
    for (const [name, [types, keys]] of Object.entries(kinds)) {
      const primaryKey = types.map((_, at) => `k${at}`);
      const columns = types.map((type, at) => `k${at} ${type}`);
      await db.query(
        `CREATE TABLE by_${name} (id INT, secret TEXT, ${columns}, PRIMARY KEY (${primaryKey}))`,
      );
      await db.insert(
        `by_${name}`,
        keys.map((key, at) => [at, secrets[at], ...key]),
      );
      rewrap.push(sqlTarget(driver, `by_${name}`, { primaryKey, batchSize: 2 }, { name }));
    }
    const policy = await manage(operator, 'orders', { rewrap });
    await policy.rotate();
    await operator.sidecar('a');
    await policy.reaches({
      phase: 'Idle',
      targets: rewrap.map(() => ({ scanned: 25, rewrapped: 25 })),
    });
    for (const name of Object.keys(kinds)) {
      const stored = await column('secret', `by_${name}`);
      expect(stored.map(versionOf), name).toEqual(range.map(() => 2));
      expect(await operator.decrypt('orders', stored)).toEqual(texts(25));
    }
  });

  test('takes odd names as names, rewraps bytes and JSON, and leaves all else alone', async () => {
    const [table, odd] = ['Or"der`s; --', "se'lect"];
    const quoted = `"${table.replace('"', '""')}"`;
    const stamp = isPostgres ? '' : 'ON UPDATE CURRENT_TIMESTAMP';
    await db.query(`CREATE TABLE ${quoted} (id INT PRIMARY KEY, "${odd}" TEXT,
      raw ${isPostgres ? 'BYTEA' : 'BLOB'}, doc ${isPostgres ? 'JSONB' : 'JSON'}, at TIMESTAMP ${stamp})`);
    const [secret] = await operator.encrypt('orders', ['x']);
    const then = '2020-01-01 00:00:00';
    await db.insert(quoted, [
      [1, `é ${secret} `, Buffer.from(secret!), `{"card": "${secret}", "n": "ü"}`, then],
      [2, null, null, null, then],
      [3, 'plain text', Buffer.from([0, 255]), '[]', then],
    ]);
    const all = async () =>
      JSON.stringify(await db.query(`SELECT * FROM ${quoted} WHERE id > 1 ORDER BY id`));
    const before = await all();
    await operator.sidecar('a');
    const schema = isPostgres ? 'public' : 'shop';
    const policy = await policyOn({ schema, table, columns: [odd, 'raw', 'doc'] });
    await policy.rotate();
    await policy.retired(2);

    const [row] = await db.query(`SELECT * FROM ${quoted} WHERE id = 1 AND at = '${then}'`);
    const doc = isPostgres ? row.doc : JSON.parse(row.doc);
    const stored = [/^é (\S+) $/.exec(row[odd])![1], String(row.raw), doc.card];
    expect(await operator.decrypt('orders', stored)).toEqual(['x', 'x', 'x']);
    expect([doc.n, await all()]).toEqual(['ü', before]);
  });

  test('a partitioned table is read as one', async () => {
    const table = 'CREATE TABLE t (id INT PRIMARY KEY, secret TEXT) PARTITION BY HASH (id)';
    await db.query(isPostgres ? table : `${table} PARTITIONS 2`);
    for (const part of isPostgres ? [0, 1] : []) {
      await db.query(
        `CREATE TABLE t${part} PARTITION OF t FOR VALUES WITH (MODULUS 2, REMAINDER ${part})`,
      );
    }
    const secrets = await operator.encrypt('orders', texts(20));
    await db.insert(
      't',
      secrets.map((secret, id) => [id, secret]),
    );
    await operator.sidecar('a');
    const policy = await policyOn({ batchSize: 3 });
    await policy.rotate();
    await policy.retired(2);
    expect(await operator.decrypt('orders', await column())).toEqual(texts(20));
  });

  test('a bad row is named, stops no other, and blocks retirement until it is mended', async () => {
    await fill(30);
    await db.query('UPDATE t SET secret = ? WHERE id = 7', [`vault:v1:${base64('x'.repeat(40))}`]);
    await operator.sidecar('a');
    const policy = await policyOn({ batchSize: 10 });
    await policy.rotate();
    expect(await policy.blocked('RowsFailed')).toMatch(
      /^1 row.*row id=7: column secret, version 1/,
    );
    await policy.reaches({
      phase: 'Rewrapping',
      targets: [{ state: 'Blocked', scanned: 30, failed: 1 }],
    });
    expect((await column()).filter((value) => versionOf(value) === 2)).toHaveLength(29);
    await db.query('DELETE FROM t WHERE id = 7');
    await policy.retired(2);
  });

  test('a ciphertext that outgrows its column is not cut short', async () => {
    const [sample] = await operator.encrypt('orders', ['value 0']);
    const secrets = await fill(3, `VARCHAR(${sample!.length})`);
    for (let turn = 0; turn < 9; turn++) await operator.store.write('transit/keys/orders/rotate');
    await operator.sidecar('a');
    const policy = await policyOn();
    expect(await policy.blocked('RowsFailed')).toContain('does not fit the column');
    expect(await column()).toEqual(secrets);
  });

  test("the app's write wins over a rewrap of what it replaced, and its locks are respected", async () => {
    await fill(10);
    await operator.store.write('transit/keys/orders/rotate');
    const [newer] = await operator.encrypt('orders', ['newer']);
    const app = await db.session();
    await app.query('BEGIN');
    await app.query('UPDATE t SET secret = ? WHERE id = 9', [newer]);
    await operator.sidecar('a');
    const policy = await policyOn();
    // The sidecar has read the last row as it was, and has only that one left to write.
    await expect.poll(async () => versionOf((await column())[8])).toBe(2);
    await app.query('UPDATE t SET secret = ? WHERE id = 0', [newer]);
    await app.query('COMMIT');
    app.release();
    await policy.retired(2);
    const expected = ['newer', ...texts(9).slice(1), 'newer'];
    expect(await operator.decrypt('orders', await column())).toEqual(expected);
  });

  test('an update that a trigger undoes is a failure, and not progress', async () => {
    await fill(4);
    if (isPostgres) {
      await db.query(`CREATE FUNCTION undo() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
        CREATE TRIGGER undo BEFORE UPDATE ON t FOR EACH ROW WHEN (OLD.id = 2) EXECUTE FUNCTION undo()`);
    } else {
      await db.query(`CREATE TRIGGER keep BEFORE UPDATE ON t FOR EACH ROW
        SET NEW.secret = IF(OLD.id = 2, OLD.secret, NEW.secret)`);
    }
    await operator.sidecar('a');
    const policy = await policyOn();
    await policy.rotate();
    expect(await policy.blocked('RowsFailed')).toMatch(/^1 row.*id=2.*has no effect/);
    expect((await column()).map(versionOf)).toEqual([2, 2, 1, 2]);
  });

  test('a table that could hide rows from a pass blocks retirement, and status says why', async () => {
    await db.query(
      `CREATE TABLE t (id INT PRIMARY KEY, secret TEXT, part INT NOT NULL, maybe INT UNIQUE)`,
    );
    await operator.sidecar('a');
    const policy = await policyOn({ primaryKey: ['part'] });
    await policy.rotate();
    const blockedBy = async (sql: object, message: RegExp) => {
      policy.edit({ rewrap: [sqlTarget(driver, 't', sql)] });
      await expect.poll(() => policy.blocked('TargetFailed')).toMatch(message);
    };
    await blockedBy({ primaryKey: ['part'] }, /no unique index on \(part\)/);
    await blockedBy({ primaryKey: ['maybe'] }, /maybe can be NULL/);
    await blockedBy({ columns: ['secrets'] }, /no column secrets/);
    await blockedBy({ columns: ['part'] }, /part has type int/);
    await blockedBy({ table: 'missing' }, /missing.* (does not|doesn't) exist/);
    await db.query('CREATE VIEW part_of_t AS SELECT * FROM t WHERE id > 5');
    await blockedBy({ table: 'part_of_t' }, /part_of_t is a view/);
    await db.query('DROP VIEW part_of_t');
    if (!isPostgres) return;
    await db.query('CREATE TABLE heir () INHERITS (t)');
    await blockedBy({}, /no unique index on \(id\)/);
    await db.query('DROP TABLE heir');
    await db.query('ALTER TABLE t ENABLE ROW LEVEL SECURITY');
    await blockedBy({ batchSize: 9 }, /row-level security/);
  });

  // The rest would show nothing on MySQL that it does not on MariaDB.
  if (server === 'mysql8') return;

  test('another pod goes on from the checkpoint', async () => {
    await fill(60);
    operator.apply(podFor('b'));
    const policy = await policyOn({ rowsPerSecond: 5 });
    await policy.rotate();
    const first = await operator.sidecar('a');
    await expect.poll(() => policy.status().targets[0].scanned).toBeGreaterThan(0);
    await first.close();
    const done = (await column()).filter((value) => versionOf(value) === 2).length;
    expect(done).toBeLessThan(60);
    policy.edit({ retire: undefined });
    await operator.sidecar('b');
    // A pass that began again would count the rows that are done as scanned but not rewrapped.
    await policy.reaches({ phase: 'Idle', targets: [{ scanned: 60 }] });
    expect(policy.status().targets[0].rewrapped).toBeGreaterThanOrEqual(55);
    expect(policy.status().targets[0].rewrapped).toBeGreaterThan(60 - done);
    expect((await column()).map(versionOf)).toEqual(Array(60).fill(2));
  });

  test('a derived key takes its context from a column', async () => {
    await db.query('CREATE TABLE t (id INT PRIMARY KEY, secret TEXT, owner TEXT)');
    const owners = ['é', 'b', 'c'];
    const secrets = await operator.encrypt('derived', texts(3), owners);
    await db.insert(
      't',
      secrets.map((secret, id) => [id, secret, id === 2 ? null : owners[id]]),
    );
    await operator.sidecar('a');
    const policy = await policyOn({ contextColumn: 'owner' }, 'derived', {
      ignoreUnreadable: true,
    });
    await policy.rotate();
    expect(await policy.blocked('RowsFailed')).toMatch(/^1 row.*id=2.*context/);
    await db.query("UPDATE t SET owner = 'c' WHERE id = 2");
    await policy.retired(2);
    expect(await operator.decrypt('derived', await column(), owners)).toEqual(texts(3));
  });

  test('an equality lookup on a convergent column finds its row all through a rewrap', async () => {
    await db.query('CREATE TABLE t (id INT PRIMARY KEY, secret VARCHAR(200) UNIQUE)');
    const secrets = await operator.encrypt('derived', texts(20), Array(20).fill('email'));
    await db.insert(
      't',
      secrets.map((secret, id) => [id, secret]),
    );
    const { api } = await operator.sidecar('a');
    const context = base64('email');
    const encrypt = (text: string, key_version?: number) =>
      api.call('POST', 'transit/encrypt/derived', {
        plaintext: base64(text),
        context,
        key_version,
      });
    const versionsFound = new Set<number>();
    async function lookUp(id: number) {
      const newest = (await encrypt(`value ${id}`)).body.data;
      const candidates = [newest.ciphertext];
      for (let version = newest.key_version - 1; version > 0; version--) {
        const { status, body } = await encrypt(`value ${id}`, version);
        if (status !== 200) break;
        candidates.push(body.data.ciphertext);
      }
      const rows = await db.query(
        `SELECT * FROM t WHERE secret IN (${candidates.map(() => '?')})`,
        candidates,
      );
      expect(rows).toMatchObject([{ id }]);
      return versionOf(rows[0].secret);
    }
    await operator.store.write('transit/keys/derived/rotate');
    versionsFound.add(await lookUp(19));
    const policy = await policyOn({ rowsPerSecond: 5 }, 'derived', { context });
    for (let turn = 0; policy.status().minDecryptionVersion !== 2; turn++) {
      versionsFound.add(await lookUp(turn % 20));
    }
    versionsFound.add(await lookUp(19));
    expect(versionsFound).toEqual(new Set([1, 2]));
  });

  test('an unreachable database blocks retirement, and no password is shown', async () => {
    await fill(3);
    await connectBy(db.url.replace(/:\d+\//, `:${await freePort()}/`));
    await operator.sidecar('a');
    const policy = await policyOn();
    await policy.rotate();
    expect(await policy.blocked('TargetFailed')).toMatch(/^Pod a: .*ECONNREFUSED/);
    await connectBy(`${driver}://app:${DATABASE_PASSWORD}@localhost/shop`);
    await expect.poll(() => policy.blocked('TargetFailed')).toContain('#url is not a URL such as');
    expect(JSON.stringify(policy.status())).not.toContain('word-of');
    await connectBy(db.url);
    await policy.retired(2);
  });

  test("with TLS, the server's certificate and name are checked", async () => {
    await fill(3);
    const stranger = (await makeAuthority('stranger', Date.now())).cert;
    const caFrom = { path: `db/${driver}`, key: 'ca' };
    await connectBy(db.url, { ca: stranger });
    await operator.sidecar('a');
    const policy = await policyOn({ caFrom });
    await policy.rotate();
    expect(await policy.blocked('TargetFailed')).toMatch(/certificate/);
    await connectBy(db.url.replace('localhost', '127.0.0.1'), { ca });
    await expect.poll(() => policy.blocked('TargetFailed')).toMatch(/altnames|needs a DNS name/);
    await connectBy(`${db.url}?sslmode=verify-full`, { ca });
    await policy.retired(2);
  });
});
