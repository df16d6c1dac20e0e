import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { MongoClient } from 'mongodb';
import { DATABASE_PASSWORD } from './databases.js';
import { freePort, start, temporaryFolder } from './process.js';
import { fileOf } from './tools.js';

export type Mongo = Awaited<ReturnType<typeof startMongo>>;

/** A real mongod or mongos on loopback, with a client that talks to it alone. */
async function startServer(program: string, flagsIn: (folder: string) => string[]) {
  const folder = temporaryFolder();
  const data = join(folder, 'data');
  mkdirSync(data);
  const port = await freePort();
  const child = start(fileOf('mongodb', `prefix/bin/${program}`), [
    ...['--bind_ip', '127.0.0.1', '--port', String(port), '--nounixsocket', '--quiet'],
    ...['--setParameter', 'diagnosticDataCollectionEnabled=false'],
    ...['--setParameter', 'enableTestCommands=1'],
    ...(program === 'mongod' ? ['--dbpath', data, '--wiredTigerCacheSizeGB', '0.25'] : []),
    ...flagsIn(folder),
  ]);
  await child.until(() => child.output().includes('Waiting for connections'));
  const host = `127.0.0.1:${port}`;
  const client = new MongoClient(`mongodb://${host}/?directConnection=true`);
  return {
    ...{ port, host, client, until: child.until },
    admin: (command: object) => client.db('admin').command(command),
    async stop() {
      await client.close();
      await child.stop('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/**
 * One server that wants a login, with or without TLS. `url` is for the user `app`, who may only
 * find and update in the database `shop`. `db` is that database as its administrator sees it.
 */
export async function startMongo(tls: { ca: string; cert: string; key: string }) {
  const server = await startServer('mongod', (folder) => {
    const [ca, pair] = [join(folder, 'ca'), join(folder, 'pair')];
    writeFileSync(ca, tls.ca);
    writeFileSync(pair, tls.cert + tls.key);
    return [
      ...['--auth', '--tlsMode', 'preferTLS', '--tlsCAFile', ca, '--tlsCertificateKeyFile', pair],
      '--tlsAllowConnectionsWithoutCertificates',
    ];
  });
  await server.admin({ createUser: 'root', pwd: 'root', roles: ['root'] });
  const client = new MongoClient(`mongodb://root:root@${server.host}`);
  const db = client.db('shop');
  const privileges = [{ resource: { db: 'shop', collection: '' }, actions: ['find', 'update'] }];
  await db.command({ createRole: 'rewrap', privileges, roles: [] });
  await db.command({ createUser: 'app', pwd: DATABASE_PASSWORD, roles: ['rewrap'] });
  return {
    ...{ client, db, port: server.port },
    url: `mongodb://app:${encodeURIComponent(DATABASE_PASSWORD)}@localhost:${server.port}/shop`,
    async stop() {
      await client.close();
      await server.stop();
    },
  };
}

/** The first member is the primary, and stays so. */
export async function startReplicaSet(name: string, size: number, flags: string[] = []) {
  const members = await Promise.all(
    Array.from({ length: size }, () =>
      startServer('mongod', () => ['--replSet', name, '--oplogSize', '50', ...flags]),
    ),
  );
  const primary = members[0]!;
  await primary.admin({
    replSetInitiate: {
      _id: name,
      members: members.map(({ host }, _id) => ({ _id, host, priority: _id === 0 ? 1 : 0 })),
      settings: { heartbeatIntervalMillis: 200, electionTimeoutMillis: 600_000 },
    },
  });
  await primary.until(async () => {
    if ((await primary.admin({ hello: 1 })).isWritablePrimary) return true;
    await primary.admin({ replSetStepUp: 1 });
  });
  return {
    ...{ members, primary },
    address: `${name}/${primary.host}`,
    stop: () => Promise.all(members.map((member) => member.stop())),
  };
}

/** A router in front of the shards `config` and `second`. */
export async function startShardedCluster() {
  const [config, second] = await Promise.all([
    startReplicaSet('first', 1, ['--configsvr']),
    startReplicaSet('second', 1, ['--shardsvr']),
  ]);
  const router = await startServer('mongos', () => ['--configdb', config.address]);
  await router.admin({ transitionFromDedicatedConfigServer: 1 });
  await router.admin({ addShard: second.address });
  return { ...router, stop: () => Promise.all([router.stop(), config.stop(), second.stop()]) };
}
