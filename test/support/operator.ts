import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect } from 'vitest';
import { parseAnnotations } from '../../common/annotations/index.js';
import type { ApiClient } from '../../common/api/client.js';
import type { ApiRequest } from '../../common/api/types.js';
import { openFolder } from '../../operator/cluster/folder/open.js';
import { startLocalSidecar, volumeDir } from '../../sidecar/local.js';
import { controllersOn, namespaceIn } from './controllers.js';
import { startEngine } from './engine.js';
import { http } from './http.js';
import { temporaryFolder } from './process.js';
import { base64 } from './transit.js';

export type TestOperator = Awaited<ReturnType<typeof startTestOperator>>;

export const resource = (kind: string, name: string, spec: object, annotations = {}) => ({
  apiVersion: 'keyturn.dev/v1alpha1',
  kind,
  metadata: { name, namespace: 'shop', annotations },
  spec:
    kind === 'SecretStore' || kind === 'RotationPolicy'
      ? spec
      : { storeRef: { name: 'main' }, ...spec },
});

/** The store `main`, in which the ServiceAccount `app` may read `db/*` and use these keys. */
export const storeFor = (keys: string[], grant = {}, spec = {}) =>
  resource('SecretStore', 'main', {
    access: [
      {
        serviceAccounts: ['app'],
        kv: { read: ['db/*'] },
        transit: { encrypt: keys, decrypt: keys, rewrap: keys },
        ...grant,
      },
    ],
    ...spec,
  });

/** A pod labelled `app: app`, with the rewrap volume `data` at /data. */
export const podFor = (name: string, annotations = {}, serviceAccountName = 'app') => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: {
    name,
    namespace: 'shop',
    labels: { app: 'app' },
    annotations: {
      'keyturn.dev/store': 'main',
      'keyturn.dev/rewrap-volumes': 'data',
      ...annotations,
    },
  },
  spec: {
    serviceAccountName,
    containers: [
      { name: 'app', image: 'app', volumeMounts: [{ name: 'data', mountPath: '/data' }] },
    ],
    volumes: [{ name: 'data', emptyDir: {} }],
  },
});

/** One file for each object, so that applying it again replaces it. */
export function writeManifests(folder: string, ...objects: any[]) {
  mkdirSync(folder, { recursive: true });
  for (const object of objects) {
    const file = join(folder, `${object.kind}-${object.metadata.name}.yaml`);
    writeFileSync(`${file}.new`, JSON.stringify(object));
    renameSync(`${file}.new`, file);
  }
}

/** Batches of transit calls, for any client of the store. */
export function transitOf(client: ApiClient) {
  const batch = async (path: string, items: object[]) => {
    const results = [];
    for (let at = 0; at < items.length; at += 2000) {
      const batch_input: any = items.slice(at, at + 2000);
      results.push(...(await client.write<any>(path, { batch_input })).data.batch_results);
    }
    return results;
  };
  const contextAt = (contexts: string[] | undefined, at: number) =>
    contexts && base64(contexts[at]!);
  return {
    async encrypt(key: string, texts: string[], contexts?: string[]): Promise<string[]> {
      const items = texts.map((text, at) => ({
        plaintext: base64(text),
        context: contextAt(contexts, at),
      }));
      return (await batch(`transit/encrypt/${key}`, items)).map(({ ciphertext }) => ciphertext);
    },
    async decrypt(key: string, ciphertexts: string[], contexts?: string[]): Promise<string[]> {
      const items = ciphertexts.map((ciphertext, at) => ({
        ciphertext,
        context: contextAt(contexts, at),
      }));
      const results = await batch(`transit/decrypt/${key}`, items);
      return results.map(({ plaintext }) => Buffer.from(plaintext, 'base64').toString());
    },
  };
}

/**
 * The engine, the controllers on a folder of manifests, and sidecars that the test starts and
 * stops, all in this process. A ServiceAccount token is the name of a pod in `shop`, or
 * `<namespace>:<account>`.
 */
export const startTestOperator = (...manifests: object[]) =>
  startTestOperatorAt(Date.now, manifests);

export async function startTestOperatorAt(clock: () => number, manifests: object[]) {
  const dir = temporaryFolder();
  const folder = join(dir, 'manifests');
  writeManifests(folder, ...manifests);
  const testEngine = await startEngine({
    clock,
    async tokenReviewer(jwt) {
      const [namespace, account] = jwt.split(':');
      if (account) return { namespace, name: account, uid: jwt };
      const pod = (await cluster.listPods('shop')).find(({ name }) => name === jwt);
      return pod && { namespace: 'shop', name: pod.serviceAccountName, uid: 'uid', pod };
    },
  });
  const { engine, logger } = testEngine;
  const server = await testEngine.listen();
  const stateFile = join(dir, 'state.json');
  const { cluster, follow } = await openFolder({
    paths: [folder],
    ignored: [],
    stateFile,
    logger,
    clock,
  });
  const stop = new AbortController();
  const following = follow(async () => undefined, stop.signal);
  /** Every request of the controllers. `intercept` can answer one in the engine's place. */
  const requests: ApiRequest[] = [];
  const hooks: { intercept(request: ApiRequest): any } = { intercept: () => undefined };
  const runControllers = (transport = engine.handle) =>
    controllersOn(testEngine, cluster, async (request) => {
      requests.push(request);
      return (await hooks.intercept(request)) ?? transport(request);
    });
  const sidecars: { close(): Promise<void> }[] = [];
  const store = testEngine.client.with({ namespace: 'shop/main/' });
  const status = (kind: any, name: string): any =>
    cluster.get(kind, { namespace: 'shop', name })?.status;

  const operator = {
    ...{ testEngine, server, cluster, dir, folder, store, status, requests, hooks },
    ...transitOf(store),
    runControllers,
    controllers: runControllers(),
    /** Runs `action` while no controller does. */
    async whileStopped(action: () => any = () => undefined) {
      await operator.controllers.stop();
      try {
        return await action();
      } finally {
        operator.controllers = runControllers();
      }
    },
    namespace: (name: string) => namespaceIn(testEngine, cluster, name),
    apply: (...objects: object[]) => writeManifests(folder, ...objects),
    remove: (kind: string, name: string) => rmSync(join(folder, `${kind}-${name}.yaml`)),
    async ready(kind: string, name: string) {
      await expect
        .poll(() => status(kind, name)?.conditions?.[0])
        .toMatchObject({ status: 'True' });
    },
    /** The folder that stands for a pod's /data. */
    data(pod: string) {
      const path = volumeDir(join(dir, pod), 'data');
      mkdirSync(path, { recursive: true });
      return path;
    },
    async sidecar(pod: string, options = {}) {
      const find = () => cluster.workloads().find(({ name }) => name === pod)!;
      await expect.poll(find).toBeDefined();
      const sidecar = await startLocalSidecar({
        address: server.url,
        podNamespace: 'shop',
        serviceAccount: find().serviceAccountName,
        readJwt: async () => pod,
        settings: parseAnnotations(find().annotations)!,
        dir: join(dir, pod),
        volumeMounts: find().volumeMounts,
        listen: { host: '127.0.0.1', port: 0 },
        logger,
        ...options,
      });
      sidecars.push(sidecar);
      return { ...sidecar, dir: join(dir, pod), api: http(sidecar.url) };
    },
    async close() {
      await Promise.all(sidecars.map((sidecar) => sidecar.close()));
      stop.abort();
      await Promise.all([following, operator.controllers.stop()]);
      await testEngine.close();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  for (const { kind, metadata } of manifests as any[]) {
    if (kind !== 'Pod') await operator.ready(kind, metadata.name);
  }
  return operator;
}

/** One operator for a test file, and in it a new namespace for each test, with a Ready store. */
export function useNamespacePerTest() {
  const current = {} as {
    operator: TestOperator;
    ns: ReturnType<TestOperator['namespace']>;
  };
  let tests = 0;
  beforeAll(async () => void (current.operator = await startTestOperator()));
  afterAll(() => current.operator.close());
  beforeEach(async () => {
    current.operator.hooks.intercept = () => undefined;
    current.ns = current.operator.namespace(`team-${++tests}`);
    current.ns.apply('SecretStore', 'main');
    await current.ns.reaches('SecretStore', 'main');
  });
  return current;
}
