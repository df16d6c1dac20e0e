// An operator that a test can kill: the engine on etcd, and the controllers on a folder of
// manifests. A pod's ServiceAccount token is its name.
import { join } from 'node:path';
import { ApiClient } from '../../../dist/common/api/client.js';
import { createLogger } from '../../../dist/common/logger.js';
import { openFolder } from '../../../dist/operator/cluster/folder/open.js';
import { CONTROLLER_POLICY, startControllers } from '../../../dist/operator/controllers/index.js';
import { Engine } from '../../../dist/operator/engine/engine.js';
import { keySeal } from '../../../dist/operator/engine/core/seal/auto.js';
import { openStore } from '../../../dist/operator/engine/storage/open.js';
import { serveApi } from '../../../dist/operator/http/server.js';

const { dir, endpoints, port, rootToken } = JSON.parse(process.argv[2]);
const services = { logger: createLogger('info'), clock: Date.now };
const { cluster, follow } = await openFolder({
  ...services,
  paths: [join(dir, 'manifests')],
  ignored: [],
  stateFile: join(dir, 'state.json'),
});
const engine = await Engine.start({
  ...services,
  store: await openStore({ etcd: { endpoints, prefix: 'keyturn' } }, services.logger),
  autoSeal: keySeal(Buffer.alloc(32, 1)),
  tokenReviewer: async (name) => {
    const pod = (await cluster.listPods('shop')).find((candidate) => candidate.name === name);
    return pod && { namespace: 'shop', name: pod.serviceAccountName, uid: 'uid', pod };
  },
});
if (!(await engine.status()).initialized) {
  await engine.initialize({ shares: 1, threshold: 1, rootToken });
}
const token = engine.grantLocal('controllers', CONTROLLER_POLICY);
startControllers({
  ...services,
  cluster,
  api: new ApiClient(engine.handle, { token }),
  subscribe: (request, listener) => engine.subscribe({ ...request, token }, listener),
});
await serveApi({ ...services, engine, listen: { host: '127.0.0.1', port } });
await follow(async () => undefined, new AbortController().signal);
