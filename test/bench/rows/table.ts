/** Rewrapping a table: a RotationPolicy against a script that goes row by row, and large cells. */
import { setTimeout } from 'node:timers/promises';
import { type Database, SERVERS, startDatabase } from '../../support/databases.js';
import { http } from '../../support/http.js';
import { alternate, count, medians, mib, printTable, progress, ratio, verdict } from '../report.js';
import { isChosen, scaled } from '../settings.js';
import { POD, POD_ANNOTATIONS, startSidecar } from '../support/agents.js';
import { ENCRYPT, logIn, PLAINTEXT } from '../support/engines.js';
import { type Installation, installShop, NAMESPACE, resource } from '../support/installation.js';
import { installBao } from '../support/openbao.js';
import { stoppedAfterwards, tidily } from '../support/tidy.js';
import { memoryOf } from '../support/usage.js';

const ROWS = scaled(100_000);
/** The script's rate does not depend on the table's size, and it would take minutes over ROWS. */
const SCRIPT_ROWS = scaled(4000);
const BATCH = 1000;
const MIB = 2 ** 20;
/** The sidecar's default limit. */
const MEMORY_LIMIT = 256 * MIB;
/** Within MariaDB's default packet. */
const LARGEST = 16 * MIB - 8192;
/** Rows, and the ciphertexts in each one's cell and the bytes of each ciphertext. */
const SHAPES: Record<string, [number, number, number]> = {
  '90 bytes': [scaled(50_000), 1, 90],
  '9 KB': [scaled(500), 1, 9000],
  '30 KB': [scaled(500), 1, 30_000],
  '1 MB': [scaled(500), 1, 1_000_000],
  '16 MiB, of small ciphertexts': [scaled(3), Math.floor(LARGEST / 100), 90],
  '16 MiB, one ciphertext': [scaled(10), 1, LARGEST],
};

type Transit = (path: string, body: any) => Promise<any>;

/** Neither side keeps anything from one value to the next, so a thousand ciphertexts can repeat. */
async function fill(database: Database, transit: Transit, table: string, rows: number) {
  const { batch_results } = await transit(ENCRYPT.path, {
    batch_input: Array(BATCH).fill(ENCRYPT.body),
  });
  await database.query(`DROP TABLE IF EXISTS ${table}`);
  await database.query(`CREATE TABLE ${table} (id bigint PRIMARY KEY, number text NOT NULL)`);
  await database.query(
    `INSERT INTO ${table} SELECT n, (?::text[])[n % ${BATCH} + 1] FROM generate_series(1, ${rows}) n`,
    [batch_results.map(({ ciphertext }: any) => ciphertext)],
  );
  await database.query(`VACUUM ANALYZE ${table}`);
  await database.query('CHECKPOINT');
  return `vault:v${batch_results[0].key_version + 1}:%`;
}

/** Every row must be of the new version, and an even sample of them is decrypted. */
async function check(
  database: Database,
  transit: Transit,
  table: string,
  rows: number,
  label: string,
) {
  const sql = `SELECT count(*) AS done FROM ${table} WHERE number LIKE ?`;
  const [{ done }] = await database.query(sql, [label]);
  const batch_input = await database.query(
    `SELECT number AS ciphertext FROM ${table} WHERE id % ${Math.ceil(rows / BATCH)} = 0`,
  );
  const { batch_results } = await transit('transit/decrypt/orders', { batch_input });
  if (
    Number(done) !== rows ||
    batch_results.some(({ plaintext }: any) => plaintext !== PLAINTEXT)
  ) {
    throw new Error(`${table} was not rewrapped correctly`);
  }
}

const transitOf =
  (keyturn: Installation): Transit =>
  async (path, body) =>
    (await keyturn.admin.write(path, body)).data;

/** Gives a function that times one rotation of the table `cards`, until a new sidecar has reported. */
async function manage(keyturn: Installation, database: Database) {
  const labels = { app: 'app' };
  const metadata = {
    name: POD,
    uid: POD,
    namespace: NAMESPACE,
    labels,
    annotations: POD_ANNOTATIONS,
  };
  keyturn.kubernetes.apply({ kind: 'Pod', metadata, spec: {}, status: { phase: 'Running' } });
  await keyturn.admin.write('secret/data/app/database', { data: { url: database.url } });
  const urlFrom = { path: 'app/database', key: 'url' };
  const sql = {
    driver: database.driver,
    urlFrom,
    table: 'cards',
    primaryKey: ['id'],
    columns: ['number'],
  };
  const spec = {
    targetRef: { kind: 'TransitKey', name: 'orders' },
    interval: '365d',
    rewrap: [{ name: 'cards', podSelector: { matchLabels: labels }, sql }],
  };
  const policy = (rotate: number) =>
    resource('RotationPolicy', 'orders', spec, {
      annotations: { 'keyturn.dev/rotate': `${rotate}` },
    });
  const isIdle = () =>
    keyturn.kubernetes.get('RotationPolicy', NAMESPACE, 'orders').status.phase === 'Idle';
  let rotations = 0;
  await keyturn.apply(policy(rotations));

  return (rows: number) =>
    tidily(async () => {
      const sidecar = await startSidecar(keyturn);
      const started = performance.now();
      keyturn.kubernetes.apply(policy(++rotations));
      while (!sidecar.output().includes('"msg":"rewrapped"')) {
        const isLate = performance.now() - started > 600_000;
        if (isLate || sidecar.output().includes('"level":"warn"'))
          throw new Error(sidecar.output());
        await setTimeout(10);
      }
      const rate = (rows / (performance.now() - started)) * 1000;
      await sidecar.until(isIdle);
      return { rate, memory: memoryOf(sidecar.pid).peak };
    });
}

async function byPolicy(keyturn: Installation, database: Database) {
  const [transit, rotate] = [transitOf(keyturn), await manage(keyturn, database)];
  return async (rows: number) => {
    const label = await fill(database, transit, 'cards', rows);
    const result = await rotate(rows);
    await check(database, transit, 'cards', rows, label);
    return result;
  };
}

/** Fills the table with cells of one shape, rotates, and sees that the last ciphertext opens. */
async function byShape(keyturn: Installation, database: Database) {
  const [transit, rotate] = [transitOf(keyturn), await manage(keyturn, database)];
  const type = database.driver === 'postgres' ? 'TEXT' : 'LONGTEXT';
  return async ([rows, repeats, bytes]: [number, number, number]) => {
    // The prefix, the nonce and the tag take 48 characters.
    const plaintext = Buffer.alloc(Math.floor((bytes - 48) * 0.75)).toString('base64');
    const { ciphertext, key_version } = await transit(ENCRYPT.path, { plaintext });
    await database.query('DROP TABLE IF EXISTS cards');
    await database.query(`CREATE TABLE cards (id BIGINT PRIMARY KEY, number ${type})`);
    await database.insert('cards', [[0, `${ciphertext} `.repeat(repeats)]]);
    for (let filled = 1; filled < rows; filled *= 2) {
      await database.query(
        `INSERT INTO cards SELECT id + ${filled}, number FROM cards WHERE id < ${rows - filled}`,
      );
    }
    const result = await rotate(rows);
    const old = 'SELECT id FROM cards WHERE number LIKE ? LIMIT 1';
    const left = await database.query(old, [`%vault:v${key_version}:%`]);
    const [{ number }] = await database.query(`SELECT number FROM cards WHERE id = ${rows - 1}`);
    const last = await transit('transit/decrypt/orders', {
      ciphertext: number.trim().split(' ').at(-1),
    });
    if (left.length > 0 || last.plaintext !== plaintext) throw new Error('a cell is wrong');
    return result;
  };
}

export async function cells(): Promise<void> {
  const names = { postgres: 'PostgreSQL', mysql: 'MariaDB', mysql8: 'MySQL' };
  const lines: string[][] = [];
  for (const server of SERVERS) {
    const chosen = Object.entries(SHAPES).filter(([name]) =>
      isChosen('cells', `${names[server]}, ${name}`),
    );
    if (chosen.length === 0) continue;
    await tidily(async () => {
      const database = stoppedAfterwards(await startDatabase(server));
      const rotate = await byShape(await installShop(), database);
      for (const [name, shape] of chosen) {
        progress(`cells: ${names[server]}, ${name}`);
        const { rate, memory } = await rotate(shape);
        const [rows, seconds] = [count(shape[0]), (shape[0] / rate).toFixed(1)];
        lines.push([
          names[server],
          name,
          rows,
          seconds,
          mib(memory),
          verdict(memory < MEMORY_LIMIT),
        ]);
      }
    });
  }
  printTable(
    'Rewrapping cells of different sizes',
    ['Database', 'Cell', 'Rows', 'Seconds', "Sidecar's peak memory", 'Within 256 MiB'],
    lines,
  );
}

/** As Vault's tutorial does it: find the old rows, and for each make one call and one update. */
async function byScript(keyturn: Installation, database: Database) {
  const { root, nodes } = await installBao(keyturn.kubernetes);
  const api = http(nodes[0]!.url, { token: await logIn(root) });
  const transit: Transit = async (path, body) => (await api.must('POST', path, body)).data;
  return async () => {
    const label = await fill(database, transit, 'scripted', SCRIPT_ROWS);
    await root.must('POST', 'transit/keys/orders/rotate', {});
    const { query, release } = await database.session();
    const started = performance.now();
    for (const row of await query('SELECT id, number FROM scripted WHERE number NOT LIKE ?', [
      label,
    ])) {
      const { ciphertext } = await transit('transit/rewrap/orders', { ciphertext: row.number });
      await query('UPDATE scripted SET number = ? WHERE id = ?', [ciphertext, row.id]);
    }
    const rate = (SCRIPT_ROWS / (performance.now() - started)) * 1000;
    release();
    await check(database, transit, 'scripted', SCRIPT_ROWS, label);
    return { rate, memory: 0 };
  };
}

export async function table(): Promise<void> {
  progress('table: against a script');
  const database = stoppedAfterwards(await startDatabase('postgres', undefined, { durable: true }));
  const keyturn = await installShop();
  const rotate = await byPolicy(keyturn, database);
  const sides = [() => rotate(ROWS), await byScript(keyturn, database)];
  const [ours, theirs] = (await alternate(sides, (run) => run())).map(medians);
  progress('table: ten times the rows');
  const large = await rotate(10 * ROWS);

  const { rate } = ours!;
  printTable(
    'Rewrapping a PostgreSQL table',
    ['By', 'Rows', 'Rows a second', "Sidecar's peak memory", 'Ratio', 'Target', 'Result'],
    [
      ['A script on OpenBao', count(SCRIPT_ROWS), count(theirs!.rate)],
      [
        ...['Keyturn', count(ROWS), count(rate), mib(ours!.memory), ratio(rate, theirs!.rate)],
        ...['20 times the script', verdict(rate >= 20 * theirs!.rate)],
      ],
      [
        ...[
          'Keyturn',
          count(10 * ROWS),
          count(large.rate),
          mib(large.memory),
          ratio(large.rate, rate),
        ],
        ...['0.8 of the rate at a tenth', verdict(large.rate >= 0.8 * rate)],
      ],
    ],
  );
}
