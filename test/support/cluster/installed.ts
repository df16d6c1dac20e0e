/** Keyturn, installed with its chart on the cluster that `make e2e` names. */
import { afterAll, beforeAll, expect, onTestFailed } from 'vitest';
import { CHART, command, manifest, resource } from './commands.js';

function setting(name: string): string {
  const value = process.env[name];
  if (!value) throw new Error(`${name} is not set. Run these tests with: make e2e`);
  return value;
}

export const kubeconfig = () => setting('E2E_KUBECONFIG');
export const kubectl = command('kubectl', kubeconfig);
export const helm = command('helm', kubeconfig);

/** Keyturn's own namespace. */
export const HOME = 'keyturn';
export const WAIT = '--timeout=300s';
export const OPERATORS = '--selector=app.kubernetes.io/component=operator';
export const KINDS = 'secretstores.keyturn.dev,transitkeys,kvsecrets,rotationpolicies';

export const get = async (what: string) => JSON.parse(await kubectl(`get ${what} -o json`));

export const apply = (namespace: string, ...objects: object[]) =>
  kubectl(`apply -n ${namespace} -f -`, manifest(objects));

/** A namespace that enforces Pod Security `restricted`. */
export async function makeNamespace(name: string): Promise<void> {
  const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
  await apply(name, { apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } });
  await kubectl(`wait -n ${name} --for=create serviceaccount/default ${WAIT}`);
}

/** For helm: the images that this cluster can run. */
export function imageFlags(): string[] {
  const set = (key: string, image: string) => {
    const [, repository, tag] = /^(.*):([^:]*)$/.exec(image) ?? [];
    return `--set-string=${key}.repository=${repository},${key}.tag=${tag}`;
  };
  const images = [set('image', setting('E2E_IMAGE'))];
  if (process.env.E2E_ETCD_IMAGE) images.push(set('etcd.image', process.env.E2E_ETCD_IMAGE));
  return images;
}

export async function install(values: object = {}, chart = CHART): Promise<string> {
  await makeNamespace(HOME);
  const upgrade = `upgrade --install keyturn ${chart} -n ${HOME} --wait ${WAIT} --values -`;
  return helm([...upgrade.split(' '), ...imageFlags()], JSON.stringify(values));
}

/** Installs Keyturn unless an earlier file has, and gives this file namespaces of its own. */
export function useKeyturn(...namespaces: string[]): void {
  beforeAll(async () => {
    const releases = await helm(`list -n ${HOME} --deployed --short`);
    if (releases.trim() === '') {
      await install().catch(async (error) => {
        await explain(HOME);
        throw error;
      });
    }
    await Promise.all(namespaces.map(makeNamespace));
  });
  afterAll(async () => {
    await kubectl(`delete namespace ${namespaces.join(' ')} --ignore-not-found ${WAIT}`);
  });
}

/** Call it in a `beforeEach`: the cluster is gone by the time that anyone reads the failure. */
export function explainFailures(...namespaces: string[]): void {
  onTestFailed(async () => {
    for (const namespace of [HOME, ...namespaces]) await explain(namespace);
  });
}

async function explain(namespace: string): Promise<void> {
  const show = async (args: string) =>
    console.log(await kubectl(`${args} -n ${namespace}`).catch(String));
  await show(`get pods,${KINDS} -o wide`);
  await show('events --types=Warning');
  await show('logs --selector=!none --all-containers --prefix --tail=12 --ignore-errors');
}

/** A store with a secret and a key, which the ServiceAccount `app` may use. */
export function shop(password = 'first') {
  const storeRef = { name: 'main' };
  const transit = { encrypt: ['orders'], decrypt: ['orders'], rewrap: ['orders'] };
  return {
    account: { apiVersion: 'v1', kind: 'ServiceAccount', metadata: { name: 'app' } },
    store: resource('SecretStore', 'main', {
      access: [{ serviceAccounts: ['app'], kv: { read: ['db/*'] }, transit }],
    }),
    key: resource('TransitKey', 'orders', { storeRef }),
    secret: resource('KvSecret', 'db', {
      storeRef,
      path: 'db/main',
      data: { password: { value: password }, generated: { generate: {} } },
    }),
  };
}

export const waitUntilReady = (namespace: string, what = `${KINDS} --all`) =>
  kubectl(`wait -n ${namespace} --for=condition=Ready ${what} ${WAIT}`);

/** Keyturn's own image stands in for an app: it has a shell and Node. */
export function container(name: string, script = 'exec sleep 86400', fields: object = {}) {
  return {
    name,
    image: setting('E2E_IMAGE'),
    command: ['sh', '-c', script],
    securityContext: {
      runAsNonRoot: true,
      allowPrivilegeEscalation: false,
      capabilities: { drop: ['ALL'] },
      seccompProfile: { type: 'RuntimeDefault' },
    },
    ...fields,
  };
}

/** A pod that opts in, and whose password is in /keyturn/secrets/password. */
export function pod(name: string, spec: object = {}, annotations: object = {}) {
  return {
    apiVersion: 'v1',
    kind: 'Pod',
    metadata: {
      name,
      labels: { app: name },
      annotations: {
        'keyturn.dev/store': 'main',
        'keyturn.dev/secret-password': 'db/main#password',
        ...annotations,
      },
    },
    spec: {
      serviceAccountName: 'app',
      automountServiceAccountToken: false,
      terminationGracePeriodSeconds: 1,
      containers: [container('app')],
      ...spec,
    },
  };
}

export function insidePod(namespace: string, name: string) {
  const run = (...argv: string[]) =>
    kubectl(['exec', '-n', namespace, name, '-c', 'app', '--', ...argv]);
  /** As an app would: at VAULT_ADDR, with no token. */
  const call = async (path: string, body?: object) => {
    const request = JSON.stringify(body ? { method: 'POST', body: JSON.stringify(body) } : {});
    const script = `fetch(process.env.VAULT_ADDR + '/v1/${path}', ${request})
      .then(async (r) => console.log(JSON.stringify({ status: r.status, ...(await r.json()) })))`;
    return JSON.parse(await run('node', '-e', script));
  };
  return {
    run,
    call,
    async encrypt(text: string): Promise<string> {
      const answer = await call('transit/encrypt/orders', { plaintext: btoa(text) });
      expect(answer).toMatchObject({ status: 200 });
      return answer.data.ciphertext;
    },
    async decrypt(ciphertext: string): Promise<string> {
      const answer = await call('transit/decrypt/orders', { ciphertext });
      expect(answer).toMatchObject({ status: 200 });
      return atob(answer.data.plaintext);
    },
  };
}

/** The pod that holds the Lease. Empty between two leaders. */
export async function leader(): Promise<string> {
  return (await get(`lease keyturn -n ${HOME}`)).spec.holderIdentity?.split('_')[0] ?? '';
}

/** Resolves once another pod leads, and the deleted one has been replaced. */
export async function deleteLeader(): Promise<void> {
  await expect.poll(leader).not.toBe('');
  const before = await leader();
  await kubectl(`delete pod ${before} -n ${HOME} ${WAIT}`);
  await expect.poll(async () => ![before, ''].includes(await leader())).toBe(true);
  await waitUntilReady(HOME, `pods ${OPERATORS}`);
}
