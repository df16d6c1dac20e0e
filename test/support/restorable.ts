import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { writeIdentity } from '../../cli/commands/backup/keygen.js';
import { ApiClient } from '../../common/api/client.js';
import { Endpoint } from '../../common/api/endpoint.js';
import { httpTransport } from '../../common/api/http.js';
import { keyturn } from './backup.js';
import { startEtcd } from './etcd.js';
import { transitOf, writeManifests } from './operator.js';
import { freePort, KEYTURN, start, temporaryFolder } from './process.js';

export type Restorable = Awaited<ReturnType<typeof startRestorable>>;

/** `keyturn dev` on a real etcd, which the real commands back up, and restore once it is lost. */
export async function startRestorable(...manifests: object[]) {
  const [etcd, port] = await Promise.all([startEtcd(), freePort()]);
  const dir = temporaryFolder();
  const [folder, backups, identity] = ['manifests', 'backups', 'identity'].map((name) =>
    join(dir, name),
  ) as [string, string, string];
  mkdirSync(backups);
  writeManifests(folder, ...manifests);
  const recipient = await writeIdentity(identity);
  const address = `http://127.0.0.1:${port}`;
  const storage = ['--etcd', etcd.endpoints[0]!];
  const api = ['--address', address, '--token', 'root'];

  const launch = async () => {
    const flags = ['-f', folder, '--listen', `127.0.0.1:${port}`, '--root-token', 'root'];
    const child = start(process.execPath, [KEYTURN, 'dev', ...flags, ...storage], { cwd: dir });
    await child.until(() => child.output().includes('\nReady.'));
    return child;
  };
  let dev = await launch();
  const endpoint = new Endpoint({ address });
  const root = new ApiClient(
    httpTransport((request) => endpoint.send(request)),
    { token: 'root' },
  );
  const store = root.with({ namespace: 'shop/main/' });

  return {
    ...{ root, store, ...transitOf(store) },
    apply: (...objects: object[]) => writeManifests(folder, ...objects),
    output: () => dev.output(),
    status: async () => (await keyturn(['status', ...api, '--namespace', 'shop/main'])).stdout,
    backUp: (through: 'api' | 'etcd' = 'etcd') =>
      keyturn([
        ...['backup', '--recipient', recipient, '--folder', backups],
        ...(through === 'api' ? api : storage),
      ]),
    async loseStorage() {
      await Promise.all([dev.stop('SIGKILL'), etcd.wipe()]);
      endpoint.dropIdleConnections();
    },
    /** From the newest backup. A new cluster has the resources, but not their statuses. */
    async restore({ newCluster = false } = {}) {
      const files = readdirSync(backups).filter((name) => name.endsWith('.age'));
      const newest = join(backups, files.sort().at(-1)!);
      const restored = await keyturn(['restore', newest, '--identity-file', identity, ...storage]);
      expect(restored).toMatchObject({ code: 0 });
      if (newCluster) rmSync(join(dir, '.keyturn/data/resources.json'));
      dev = await launch();
    },
    async close() {
      endpoint.close();
      await dev.stop('SIGKILL');
      await etcd.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
