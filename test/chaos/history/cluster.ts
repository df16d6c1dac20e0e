/** Three replicas on three members of etcd, with a link that can fail between any two of them. */
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startEtcd } from '../../support/etcd.js';
import { http } from '../../support/http.js';
import { type Server, startServer } from '../../support/server.js';
import { until } from '../until.js';
import { type Link, startLink } from './link.js';

export type Cluster = Awaited<ReturnType<typeof startCluster>>;
export const THREE = [0, 1, 2];

export async function startCluster() {
  const peerLinks: Link[] = [];
  const etcd = await startEtcd({
    size: 3,
    async advertise(peer) {
      peerLinks.push(await startLink(peer));
      return peerLinks.at(-1)!.url;
    },
  });
  const sealKey = join(etcd.folder, 'seal.key');
  writeFileSync(sealKey, randomBytes(32).toString('hex'));
  const servers: Server[] = [];

  const startReplica = async () => {
    const links = await Promise.all(etcd.endpoints.map(startLink));
    const flags = ['--etcd', links.map(({ url }) => url).join(), '--seal-key-file', sealKey];
    let starting: Promise<void> | undefined;
    const replica = {
      links,
      /** Undefined while it is down: its port may then be anyone's. */
      server: undefined as Server | undefined,
      async start(nodeFlags: string[] = []) {
        if (replica.server) return;
        await (starting ??= until('a replica starts', () => startServer(flags, nodeFlags)).then(
          (server) => {
            servers.push(server);
            replica.server = server;
            starting = undefined;
          },
        ));
      },
      async kill() {
        const { server } = replica;
        replica.server = undefined;
        await server?.stop('SIGKILL');
        return server !== undefined;
      },
    };
    await replica.start();
    return replica;
  };
  const replicas = await Promise.all(THREE.map(startReplica));

  const callMember = async (member: number, route: string, body = {}) => {
    const request = {
      method: 'POST',
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(5000),
    };
    return (await fetch(`${etcd.endpoints[member]}/v3/${route}`, request)).json();
  };

  const first = http(replicas[0]!.server!.url);
  const init = await first.must('PUT', 'sys/init', { recovery_shares: 1, recovery_threshold: 1 });
  const token: string = init.root_token;
  for (const [path, type] of Object.entries({ secret: 'kv-v2', transit: 'transit' })) {
    await until(`${path} is mounted`, async () => {
      await first.call('POST', `sys/mounts/${path}`, { type }, { token });
      return (await first.must('GET', 'sys/mounts', undefined, { token })).data[`${path}/`];
    });
  }

  return {
    etcd,
    replicas,
    peerLinks,
    token,
    callMember,
    /** What every replica, dead or alive, has logged. */
    logs: () => servers.map((server) => server.output()).join(''),
    leader: () =>
      until('etcd has a leader', () =>
        Promise.any(
          THREE.map(async (member) => {
            const { header, leader } = await callMember(member, 'maintenance/status');
            if (header.member_id !== leader) throw new Error('it follows');
            return { member };
          }),
        ),
      ),
    async stop() {
      await Promise.all(servers.map((server) => server.stop('SIGKILL')));
      await etcd.stop();
      for (const link of [...peerLinks, ...replicas.flatMap(({ links }) => links)]) link.close();
    },
  };
}
