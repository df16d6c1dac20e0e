import { startEtcd } from './etcd.js';
import { initialize } from './http.js';
import { onEtcd, startServer } from './server.js';

export type Keyturn = Awaited<ReturnType<typeof startKeyturn>>;

/** As `startBao`, but a `keyturn server` on an etcd of its own. */
export async function startKeyturn({ sealed = false } = {}) {
  const etcd = await startEtcd();
  const server = await startServer(onEtcd(etcd));
  return {
    url: server.url,
    ...(sealed ? { rootToken: '', share: '' } : await initialize(server.url)),
    async stop() {
      await server.stop('SIGKILL');
      await etcd.stop();
    },
  };
}
