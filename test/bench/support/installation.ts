/** Keyturn as a cluster runs it: `keyturn operator` with its controllers, serving TLS. */
import { ApiClient } from '../../../common/api/client.js';
import { Endpoint } from '../../../common/api/endpoint.js';
import { httpTransport } from '../../../common/api/http.js';
import { SECRETS } from '../../../operator/bootstrap/names.js';
import { startEtcd } from '../../support/etcd.js';
import { freePort, KEYTURN, start } from '../../support/process.js';
import { SECRET } from './engines.js';
import { podToken, startKubernetes } from './kubernetes.js';
import { each } from './load.js';
import { afterwards, stoppedAfterwards } from './tidy.js';

export type Installation = Awaited<ReturnType<typeof install>>;

export const NAMESPACE = 'shop';
/** The engine's namespace for the store `main` there. */
export const STORE = 'shop/main/';
/** Pods of these may do what the policy `app` allows on OpenBao. */
export const ACCOUNTS = ['app', ...each(99, (n) => `app-${n}`)];

export const resource = (kind: string, name: string, spec: object, metadata = {}) => ({
  apiVersion: 'keyturn.dev/v1alpha1',
  kind,
  metadata: { name, namespace: NAMESPACE, ...metadata },
  spec,
});

export const grantTo = (serviceAccounts: string[]) => ({
  serviceAccounts,
  kv: { read: ['app/*'], write: ['out/*'] },
  transit: { encrypt: ['orders'], decrypt: ['orders'], rewrap: ['orders'] },
});

export function clientOf(endpoint: Endpoint, options: { namespace?: string; token?: string }) {
  return new ApiClient(
    httpTransport((request) => endpoint.send(request)),
    options,
  );
}

export async function logInPod(endpoint: Endpoint, n: number): Promise<string> {
  const role = ACCOUNTS[n % ACCOUNTS.length]!;
  const jwt = podToken(NAMESPACE, role, `pod-${n}`);
  const store = clientOf(endpoint, { namespace: STORE });
  return (await store.write('auth/kubernetes/login', { role, jwt })).auth!.client_token;
}

/** With so many replicas, on as many members of etcd, and no resources. */
export async function install(size = 1) {
  const kubernetes = await startKubernetes();
  const etcd = stoppedAfterwards(await startEtcd({ size }));
  const ca = () => kubernetes.get('Secret', 'keyturn', SECRETS.serving).data['ca.crt'];

  const addReplica = async () => {
    const port = await freePort();
    const launch = () =>
      start(process.execPath, [
        ...[KEYTURN, 'operator', '--kubeconfig', kubernetes.kubeconfig, '--namespace', 'keyturn'],
        ...['--etcd', etcd.endpoints.join(), '--listen', `127.0.0.1:${port}`],
        ...['--sidecar-image', 'keyturn', '--administrators', 'admin', '--shutdown-delay', '0'],
      ]);
    const replica = {
      port,
      url: `https://127.0.0.1:${port}`,
      process: launch(),
      // It listens only once it is unsealed.
      listening: () => replica.process.until(() => replica.process.output().includes('"url"')),
      /** After it was stopped. */
      async restart() {
        replica.process = launch();
        await replica.listening();
      },
    };
    afterwards(() => replica.process.stop('SIGKILL'));
    await replica.listening();
    return replica;
  };
  const replicas = [await addReplica()];
  while (replicas.length < size) replicas.push(await addReplica());

  const { url } = replicas[0]!;
  const caFile = kubernetes.file('engine.crt', Buffer.from(ca(), 'base64').toString());
  const connect = () => new Endpoint({ address: url, caFile, staysConnected: true });
  const endpoint = connect();
  afterwards(() => endpoint.close());
  const { auth } = await clientOf(endpoint, {}).write('auth/kubernetes/login', {
    role: 'keyturn-admin.keyturn.admin',
    jwt: podToken('keyturn', 'admin', 'admin'),
  });

  return {
    ...{ kubernetes, etcd, replicas, url, caFile, endpoint, connect },
    /** An administrator, in the store. */
    admin: clientOf(endpoint, { namespace: STORE, token: auth!.client_token }),
    /** Of the first replica, and of etcd's first member. */
    pids: () => [replicas[0]!.process.pid, etcd.members[0]!.process.pid] as const,
    /** Resolves when all are Ready. */
    async apply(...resources: object[]) {
      for (const object of resources) kubernetes.apply(object);
      let waiting = resources;
      await replicas[0]!.process.until(() => {
        waiting = waiting.filter((object) => !kubernetes.isReady(object));
        return waiting.length === 0;
      });
    },
  };
}

/** With the store `main`, its key `orders` and its secret `app/0`. */
export async function installShop(size = 1): Promise<Installation> {
  const installation = await install(size);
  await installation.apply(
    resource('SecretStore', 'main', { access: [grantTo(ACCOUNTS)] }),
    resource('TransitKey', 'orders', { storeRef: { name: 'main' } }),
  );
  await installation.admin.write('secret/data/app/0', { data: SECRET });
  return installation;
}

/** Stops the first replica, and gives the milliseconds from starting it to its first secret. */
export async function timeRestart({ replicas, endpoint, admin }: Installation, path: string) {
  await replicas[0]!.process.stop();
  endpoint.dropIdleConnections();
  const started = performance.now();
  await replicas[0]!.restart();
  if (!(await admin.read(path))) throw new Error(`${path} is gone`);
  return performance.now() - started;
}
