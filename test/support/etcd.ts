import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, start, temporaryFolder } from './process.js';
import { tool } from './tools.js';

export type Etcd = Awaited<ReturnType<typeof startEtcd>>;

/** A real etcd cluster on loopback. With `tls`, clients must show that same certificate. */
export async function startEtcd({
  size = 1,
  flags = [] as string[],
  tls = undefined as { cert: string; key: string } | undefined,
  /** Gives the address at which the other members reach the one that listens here. */
  advertise = async (peer: string) => peer,
} = {}) {
  const folder = temporaryFolder();
  const addresses = [];
  for (let index = 0; index < size; index++) {
    const [url, peer] = [await freePort(), await freePort()].map((p) => `http://127.0.0.1:${p}`);
    const client = tls ? url!.replace('http', 'https') : url!;
    const health = `http://127.0.0.1:${await freePort()}`;
    addresses.push({
      name: `m${index}`,
      url: client,
      peer: peer!,
      known: await advertise(peer!),
      health,
    });
  }
  const cluster = addresses.map(({ name, known }) => `${name}=${known}`).join(',');

  const members = addresses.map(({ name, url, peer, known, health }) => {
    const launch = () =>
      start(tool('etcd'), [
        ...['--name', name, '--data-dir', join(folder, name), '--log-level', 'error'],
        ...['--listen-client-urls', url, '--advertise-client-urls', url],
        ...['--listen-peer-urls', peer, '--initial-advertise-peer-urls', known],
        ...['--initial-cluster', cluster, '--listen-metrics-urls', health, ...flags],
        ...(tls
          ? ['--cert-file', tls.cert, '--key-file', tls.key, '--trusted-ca-file', tls.cert]
          : []),
      ]);
    const member = {
      url,
      process: launch(),
      ready: () => member.process.until(async () => (await fetch(`${health}/health`)).ok),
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
    /** Forgets every revision but the newest. */
    async compact() {
      const call = (route: string, body: object) =>
        fetch(`${members[0]!.url}/v3/kv/${route}`, { method: 'POST', body: JSON.stringify(body) });
      const { header } = await (await call('range', { key: 'AA==' })).json();
      const answer = await call('compaction', { revision: header.revision, physical: true });
      if (!answer.ok) throw new Error(`etcd did not compact: ${await answer.text()}`);
    },
    /** Writes one key over and over, until etcd raises its alarm. */
    async fill(key: string) {
      const body = JSON.stringify({ key: btoa(key), value: btoa('x'.repeat(100_000)) });
      for (;;) {
        const answer = await fetch(`${members[0]!.url}/v3/kv/put`, { method: 'POST', body });
        const text = await answer.text();
        if (text.includes('database space exceeded')) return;
        if (!answer.ok) throw new Error(`etcd refused the write: ${text}`);
      }
    },
    async remove(key: string) {
      const request = { method: 'POST', body: JSON.stringify({ key: btoa(key) }) };
      const answer = await fetch(`${members[0]!.url}/v3/kv/deleterange`, request);
      if (!answer.ok) throw new Error(`etcd did not delete: ${await answer.text()}`);
    },
    /** Comes back at the same addresses, with no data. */
    async wipe() {
      await Promise.all(members.map((member) => member.process.stop('SIGKILL')));
      rmSync(folder, { recursive: true });
      for (const member of members) member.restart();
      await Promise.all(members.map((member) => member.ready()));
    },
    async stop() {
      await Promise.all(members.map((member) => member.process.stop('SIGKILL')));
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
