/** A real kube-apiserver on loopback, with no nodes, which a test may stop and cut off. */
import { generateKeyPairSync } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { issue, makeAuthority } from '../../../operator/bootstrap/x509.js';
import { KubernetesApi } from '../../../operator/cluster/kubernetes/api.js';
import { type Etcd, startEtcd } from '../etcd.js';
import { type Child, freePort, start, temporaryFolder } from '../process.js';
import { tool } from '../tools.js';
import { CHART, command, manifest } from './commands.js';

/** Runs for the whole test file, with Keyturn's CRDs. */
export function useApiServer() {
  const folder = temporaryFolder();
  const file = (name: string, text?: string) => {
    if (text !== undefined) writeFileSync(join(folder, name), text);
    return join(folder, name);
  };
  const clients: KubernetesApi[] = [];
  let child: Child;

  /** `port` may be that of a proxy in front of the server. */
  const kubeconfig = (port = server.port, token = 'admin') =>
    file(
      `kubeconfig-${port}-${token.slice(-12)}`,
      JSON.stringify({
        clusters: [
          {
            name: 'c',
            cluster: {
              server: `https://127.0.0.1:${port}`,
              'certificate-authority': file('ca.crt'),
            },
          },
        ],
        users: [{ name: 'u', user: { token } }],
        contexts: [{ name: 'test', context: { cluster: 'c', user: 'u' } }],
        'current-context': 'test',
      }),
    );
  let adminConfig = '';
  const kubectl = command('kubectl', () => adminConfig);

  const server = {
    port: 0,
    /** Kubernetes' own. Keyturn may use it too, under a prefix. */
    etcd: undefined as unknown as Etcd,
    kubeconfig,
    kubectl,
    get: async (what: string) => JSON.parse(await kubectl(`get ${what} -o json`)),
    apply: (...objects: object[]) => kubectl('apply -f -', manifest(objects)),
    connect(port?: number) {
      clients.unshift(KubernetesApi.connect(kubeconfig(port)));
      return clients[0]!;
    },
    kill: () => child.stop('SIGKILL'),
    async launch() {
      child = start(tool('kube-apiserver'), [
        ...['--etcd-servers', server.etcd.endpoints.join(), '--authorization-mode', 'RBAC'],
        ...['--bind-address', '127.0.0.1', '--secure-port', String(server.port)],
        ...['--advertise-address', '127.0.0.1', '--endpoint-reconciler-type', 'none'],
        ...['--tls-cert-file', file('tls.crt'), '--tls-private-key-file', file('tls.key')],
        ...['--token-auth-file', file('tokens.csv', 'admin,admin,admin,system:masters')],
        ...['--service-account-issuer', 'test', '--service-account-key-file', file('sa.key')],
        ...['--service-account-signing-key-file', file('sa.key')],
        // No controller makes ServiceAccounts here, and no Service leads to a webhook.
        ...[
          '--disable-admission-plugins',
          'ServiceAccount,MutatingAdmissionWebhook,ValidatingAdmissionWebhook',
        ],
      ]);
      await child.until(() => kubectl('get --raw /readyz'));
    },
  };

  beforeAll(async () => {
    const authority = await makeAuthority('test', Date.now());
    const identity = { commonName: 'test', hosts: ['127.0.0.1'], usages: ['serverAuth'] } as const;
    const { cert, key } = await issue(authority, identity, Date.now());
    const signer = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
    file('ca.crt', authority.cert);
    file('tls.crt', cert);
    file('tls.key', key);
    file('sa.key', String(signer.export({ type: 'pkcs1', format: 'pem' })));
    server.port = await freePort();
    server.etcd = await startEtcd();
    adminConfig = kubeconfig();
    await server.launch();
    await kubectl(`create -f ${CHART}/definitions`);
    await kubectl('wait --for=condition=Established crd --all --timeout=120s');
  });
  afterAll(async () => {
    for (const client of clients) client.close();
    await child?.stop('SIGKILL');
    await server.etcd?.stop();
    rmSync(folder, { recursive: true });
  });
  return server;
}
