import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, start, temporaryFolder } from './process.js';
import { tool } from './tools.js';

export type Etcd = Awaited<ReturnType<typeof startEtcd>>;

/** A real etcd cluster on loopback. */
export async function startEtcd({ size = 1, flags = [] as string[] } = {}) {
  const folder = temporaryFolder();
  const addresses = [];
  for (let index = 0; index < size; index++) {
    const [url, peer] = [await freePort(), await freePort()].map((p) => `http://127.0.0.1:${p}`);
    addresses.push({ name: `m${index}`, url: url!, peer: peer! });
  }
  const cluster = addresses.map(({ name, peer }) => `${name}=${peer}`).join(',');

  const members = addresses.map(({ name, url, peer }) => {
    const launch = () =>
      start(tool('etcd'), [
        ...['--name', name, '--data-dir', join(folder, name), '--log-level', 'error'],
        ...['--listen-client-urls', url, '--advertise-client-urls', url],
        ...['--listen-peer-urls', peer, '--initial-advertise-peer-urls', peer],
        ...['--initial-cluster', cluster, ...flags],
      ]);
    const member = {
      url,
      process: launch(),
      ready: () => member.process.until(async () => (await fetch(`${url}/health`)).ok),
      /** After it was stopped. Does not wait: a member is ready only with a quorum. */
      restart: () => void (member.process = launch()),
    };
    return member;
  });
  await Promise.all(members.map((member) => member.ready()));

  return {
    endpoints: members.map(({ url }) => url),
    members,
    folder,
    async stop() {
      await Promise.all(members.map((member) => member.process.stop('SIGKILL')));
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
