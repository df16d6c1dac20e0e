import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { delimiter, join } from 'node:path';
import { createPool } from 'mysql2/promise';
import pg from 'pg';
import { freePort, start, temporaryFolder } from './process.js';
import { fileOf } from './tools.js';

export type Driver = 'postgres' | 'mysql';
/** `mysql` is MariaDB, which starts much sooner than MySQL itself. */
export type Server = Driver | 'mysql8';
export type Database = Awaited<ReturnType<typeof startDatabase>>;

export const DRIVERS: Driver[] = ['postgres', 'mysql'];
export const SERVERS: Server[] = [...DRIVERS, 'mysql8'];
export const driverOf = (server: Server): Driver => (server === 'mysql8' ? 'mysql' : server);
export const DATABASE_PASSWORD = 'p@ss/word-of-the-database';

/** PostgreSQL and MariaDB do not run as root. */
const NOBODY = 65534;
const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};

function program(name: string): string {
  const debian = '/usr/lib/postgresql';
  const versions = fs.existsSync(debian) ? fs.readdirSync(debian) : [];
  const found = [
    ...versions.map((version) => join(debian, version, 'bin')),
    ...process.env.PATH!.split(delimiter),
    '/usr/sbin',
  ].find((folder) => fs.existsSync(join(folder, name)));
  if (!found)
    throw new Error(`${name} is not installed. Run: test/support/tools/install databases`);
  return join(found, name);
}

/**
 * A real PostgreSQL, MariaDB or MySQL on loopback. `url` is for the user `app`, who is no superuser.
 * `query` takes `?` for a value and double quotes around a name, in both dialects. Only when it is
 * `durable` does a commit wait for the disk. It trusts client certificates from `tls.ca`.
 */
export async function startDatabase(
  kind: Server,
  tls?: { cert: string; key: string; ca?: string },
  { durable = false } = {},
) {
  const folder = temporaryFolder();
  const driver = driverOf(kind);
  const [data, cert, key, ca] = ['data', 'cert', 'key', 'ca'].map((name) => join(folder, name));
  fs.writeFileSync(cert!, tls?.cert ?? '');
  fs.writeFileSync(ca!, tls?.ca ?? tls?.cert ?? '');
  fs.writeFileSync(key!, tls?.key ?? '', { mode: 0o600 });
  if (user.uid) for (const path of [folder, key!]) fs.chownSync(path, NOBODY, NOBODY);
  const port = await freePort();
  const options = { ...user, cwd: folder };
  const place = { folder, data, port, options, durable, tls: tls && { cert, key, ca } };
  const server = await { postgres, mysql: mariadb, mysql8 }[kind](place);
  return {
    ...server,
    driver,
    port,
    url: `${driver}://app:${encodeURIComponent(DATABASE_PASSWORD)}@localhost:${port}/shop`,

    async insert(table: string, rows: unknown[][]) {
      for (let at = 0; at < rows.length; at += 2000) {
        const some = rows.slice(at, at + 2000);
        const values = some.map((row) => `(${row.map(() => '?')})`);
        await server.query(`INSERT INTO ${table} VALUES ${values}`, some.flat());
      }
    },
    async stop() {
      await server.stop();
      fs.rmSync(folder, { recursive: true, force: true });
    },
  };
}

async function postgres({ folder, data, port, options, tls, durable }: any) {
  const flags = ['-U', 'admin', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
  execFileSync(program('initdb'), ['-D', data, ...flags], options);
  const rules = [
    'host all,replication admin all trust',
    'host all app all scram-sha-256',
    ...(tls ? ['hostssl all certified all cert', 'hostssl all encrypted all scram-sha-256'] : []),
    'host all trusted all trust',
  ].join('\n');
  fs.writeFileSync(join(data, 'pg_hba.conf'), rules);
  const settings = [
    ...[
      'listen_addresses=127.0.0.1',
      `port=${port}`,
      'unix_socket_directories=',
      `fsync=${durable}`,
    ],
    ...(tls ? ['ssl=on', `ssl_cert_file=${tls.cert}`, `ssl_key_file=${tls.key}`] : []),
    ...(tls ? [`ssl_ca_file=${tls.ca}`] : []),
    'wal_level=logical',
    'max_prepared_transactions=2',
  ];
  const child = start(program('postgres'), ['-D', data, ...settings.map((s) => `--${s}`)], options);
  const connect = (database: string) =>
    new pg.Pool({ host: '127.0.0.1', port, user: 'admin', database }).on('error', () => null);
  const first = connect('postgres');
  await child.until(() => first.query(`CREATE USER app PASSWORD '${DATABASE_PASSWORD}'`));
  await first.query('CREATE DATABASE shop');
  await first.end();
  const pool = connect('shop');
  await pool.query('GRANT pg_read_all_data, pg_write_all_data TO app');

  const on =
    (client: pg.Pool | pg.PoolClient) =>
    async (sql: string, values: unknown[] = []): Promise<any[]> => {
      let count = 0;
      return (
        await client.query(
          sql.replace(/\?/g, () => `$${++count}`),
          values,
        )
      ).rows;
    };
  return {
    query: on(pool),
    async session() {
      const client = await pool.connect();
      return { query: on(client), release: () => client.release() };
    },
    /** A standby that has the data of this moment, and gets no more. */
    async standby() {
      const [copy, standbyPort] = [join(folder, 'standby'), await freePort()];
      const from = ['-h', '127.0.0.1', '-p', `${port}`, '-U', 'admin', '-c', 'fast', '--no-sync'];
      execFileSync(program('pg_basebackup'), ['-D', copy, ...from], options);
      fs.writeFileSync(join(copy, 'standby.signal'), '');
      const own = [...settings, `port=${standbyPort}`].map((s) => `--${s}`);
      const standby = start(program('postgres'), ['-D', copy, ...own], options);
      await standby.until(() => standby.output().includes('ready to accept read-only'));
      return { port: standbyPort, stop: () => standby.stop('SIGQUIT') };
    },
    /** Ends the connections of the user `app`, and gives their number. */
    async cutConnections() {
      const sql = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'";
      return (await pool.query(sql)).rows.length;
    },
    async stop() {
      await pool.end();
      await child.stop('SIGQUIT');
    },
  };
}

function mariadb(place: any) {
  const folders = [`--datadir=${place.data}`, `--tmpdir=${place.folder}`];
  const common = ['--no-defaults', ...folders, '--innodb-log-file-size=16M'];
  const install = ['--auth-root-authentication-method=normal', '--skip-test-db'];
  execFileSync(program('mariadb-install-db'), [...common, ...install], {
    ...place.options,
    stdio: 'pipe',
  });
  // Not strict, as many older servers are.
  return mysqlServer(program('mariadbd'), [...common, '--sql-mode='], place);
}

/** With its stock settings for logging in: it makes its own certificate unless it is given one. */
function mysql8(place: any) {
  const mysqld = fileOf('mysql', 'prefix/bin/mysqld');
  const common = [
    ...['--no-defaults', `--datadir=${place.data}`, '--innodb-redo-log-capacity=64M'],
    ...['--innodb-use-native-aio=0', '--skip-log-bin', '--innodb-doublewrite=0'],
    // The user's cache folder, where it is installed, may be closed to others.
    ...(user.uid ? ['--user=root'] : []),
    ...(place.durable ? [] : ['--innodb-flush-method=nosync']),
  ];
  const options = { cwd: place.folder };
  execFileSync(mysqld, [...common, '--initialize-insecure'], { ...options, stdio: 'pipe' });
  return mysqlServer(mysqld, [...common, '--mysqlx=0'], { ...place, options });
}

async function mysqlServer(
  command: string,
  own: string[],
  { folder, port, options, tls, durable }: any,
) {
  const flags = [
    ...['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${join(folder, 'socket')}`],
    ...[`--innodb-flush-log-at-trx-commit=${Number(durable)}`, '--character-set-server=utf8mb4'],
    ...(tls ? [`--ssl-cert=${tls.cert}`, `--ssl-key=${tls.key}`, `--ssl-ca=${tls.ca}`] : []),
  ];
  const child = start(command, [...own, ...flags], options);
  const connect = (database?: string) =>
    createPool({
      ...{ host: '127.0.0.1', port, user: 'root', database },
      ...{ supportBigNumbers: true, bigNumberStrings: true, dateStrings: true, jsonStrings: true },
    });
  const first = connect();
  await child.until(() => first.query('CREATE DATABASE shop'));
  await first.query(`CREATE USER app IDENTIFIED BY '${DATABASE_PASSWORD}'`);
  await first.query('GRANT SELECT, UPDATE ON shop.* TO app');
  await first.end();
  const pool = connect('shop');

  const on =
    (client: any) =>
    async (sql: string, values: unknown[] = []): Promise<any[]> => {
      const quoted = sql.replace(/"((?:[^"]|"")+)"/g, (_all, name) =>
        client.escapeId(name.replaceAll('""', '"'), true),
      );
      return (await client.query(quoted, values))[0];
    };
  return {
    query: on(pool),
    async session() {
      const client = await pool.getConnection();
      return { query: on(client), release: () => client.release() };
    },
    standby: undefined,
    async cutConnections() {
      const ids = await on(pool)(
        "SELECT id FROM information_schema.processlist WHERE user = 'app'",
      );
      for (const { id } of ids) await pool.query(`KILL ${id}`).catch(() => null);
      return ids.length;
    },
    async stop() {
      await pool.end();
      await child.stop('SIGKILL');
    },
  };
}
