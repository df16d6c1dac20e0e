import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { delimiter, join } from 'node:path';
import { createPool } from 'mysql2/promise';
import pg from 'pg';
import { freePort, start, temporaryFolder } from './process.js';

export type Driver = 'postgres' | 'mysql';
export type Database = Awaited<ReturnType<typeof startDatabase>>;

export const DRIVERS: Driver[] = ['postgres', 'mysql'];
export const DATABASE_PASSWORD = 'p@ss/word-of-the-database';

/** Neither server runs as root. */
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
 * A real PostgreSQL or MariaDB on loopback. `url` is for the user `app`, who is no superuser.
 * `query` takes `?` for a value and double quotes around a name, in both dialects. Only when it is
 * `durable` does a commit wait for the disk.
 */
export async function startDatabase(
  driver: Driver,
  tls?: { cert: string; key: string },
  { durable = false } = {},
) {
  const folder = temporaryFolder();
  const [data, cert, key] = ['data', 'cert', 'key'].map((name) => join(folder, name));
  fs.writeFileSync(cert!, tls?.cert ?? '');
  fs.writeFileSync(key!, tls?.key ?? '', { mode: 0o600 });
  if (user.uid) for (const path of [folder, key!]) fs.chownSync(path, NOBODY, NOBODY);
  const port = await freePort();
  const options = { ...user, cwd: folder };
  const place = { folder, data, port, options, durable, tls: tls && { cert, key } };
  const server = await (driver === 'postgres' ? postgres(place) : mariadb(place));
  return {
    ...server,
    driver,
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

async function postgres({ data, port, options, tls, durable }: any) {
  const flags = ['-U', 'admin', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
  execFileSync(program('initdb'), ['-D', data, ...flags], options);
  const rules = 'host all admin all trust\nhost all app all scram-sha-256\n';
  fs.writeFileSync(join(data, 'pg_hba.conf'), rules);
  const settings = [
    ...[
      'listen_addresses=127.0.0.1',
      `port=${port}`,
      'unix_socket_directories=',
      `fsync=${durable}`,
    ],
    ...(tls ? ['ssl=on', `ssl_cert_file=${tls.cert}`, `ssl_key_file=${tls.key}`] : []),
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

async function mariadb({ folder, data, port, options, tls, durable }: any) {
  const common = ['--no-defaults', `--datadir=${data}`, '--innodb-log-file-size=16M'];
  const install = ['--auth-root-authentication-method=normal', '--skip-test-db'];
  execFileSync(program('mariadb-install-db'), [...common, ...install], {
    ...options,
    stdio: 'pipe',
  });
  const flags = [
    ...['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${join(folder, 'socket')}`],
    // Not strict, as many older servers are.
    ...[
      `--innodb-flush-log-at-trx-commit=${Number(durable)}`,
      '--character-set-server=utf8mb4',
      '--sql-mode=',
    ],
    ...(tls ? [`--ssl-cert=${tls.cert}`, `--ssl-key=${tls.key}`] : []),
  ];
  const child = start(program('mariadbd'), [...common, ...flags], options);
  const connect = (database?: string) =>
    createPool({
      ...{ host: '127.0.0.1', port, user: 'root', database },
      ...{ supportBigNumbers: true, bigNumberStrings: true, dateStrings: true, jsonStrings: true },
    });
  const first = connect();
  await child.until(() => first.query('CREATE DATABASE shop'));
  await first.query(`GRANT SELECT, UPDATE ON shop.* TO app IDENTIFIED BY '${DATABASE_PASSWORD}'`);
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
