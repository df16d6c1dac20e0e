import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect } from 'vitest';
import { ApiClient } from '../../common/api/client.js';
import type { ApiRequest } from '../../common/api/types.js';
import { storeNamespace } from '../../common/names.js';
import { API_VERSION } from '../../crds/definition.js';
import { type Kind, readyCondition } from '../../crds/index.js';
import { FolderCluster } from '../../operator/cluster/folder/cluster.js';
import { Ledger } from '../../operator/cluster/folder/ledger.js';
import { readManifests } from '../../operator/cluster/folder/manifests.js';
import type { Cluster } from '../../operator/cluster/port.js';
import { CONTROLLER_POLICY, startControllers } from '../../operator/controllers/index.js';
import { startEngine, type TestEngine } from './engine.js';
import { temporaryFolder } from './process.js';

export type InMemoryOperator = Awaited<ReturnType<typeof startInMemoryOperator>>;

/** Starts the real controllers, with their real policy. */
export function controllersOn(
  { engine, logger, clock }: TestEngine,
  cluster: Cluster,
  transport = engine.handle,
) {
  const token = engine.grantLocal('controllers', CONTROLLER_POLICY);
  return startControllers({
    cluster,
    logger,
    clock,
    api: new ApiClient(transport, { token }),
    subscribe: (request, onEvent) => engine.subscribe({ ...request, token }, onEvent),
  });
}

/** The controllers between a real engine and manifests in memory. */
export async function startInMemoryOperator(clock = Date.now) {
  const engine = await startEngine({
    clock,
    // A ServiceAccount's token is `<namespace>:<name>`.
    async tokenReviewer(jwt) {
      const [namespace, name] = jwt.split(':');
      return { namespace, name, uid: jwt };
    },
  });
  const { logger } = engine;
  const folder = temporaryFolder();
  const ledger = await Ledger.open(join(folder, 'state.json'));
  const cluster = new FolderCluster(ledger, Date.now, logger);

  /** Every request of the controllers. `intercept` can answer one in the engine's place. */
  const requests: ApiRequest[] = [];
  const hooks: { intercept(request: ApiRequest): any } = { intercept: () => undefined };
  const start = () =>
    controllersOn(engine, cluster, async (request) => {
      requests.push(request);
      return hooks.intercept(request) ?? engine.engine.handle(request);
    });
  let controllers = start();

  return {
    engine,
    cluster,
    requests,
    hooks,
    /** Runs `action` while no controller does. */
    async whileStopped(action: () => unknown = () => undefined) {
      await controllers.stop();
      try {
        await action();
      } finally {
        controllers = start();
      }
    },
    async close() {
      await controllers.stop();
      await engine.close();
      rmSync(folder, { recursive: true });
    },

    /** One Kubernetes namespace, whose store is `main`. */
    namespace(namespace: string) {
      const api = engine.client.with({ namespace: storeNamespace(namespace, 'main') });
      const get = (kind: Kind, name: string): any => cluster.get(kind, { namespace, name });
      const load = (object: object) => {
        const { objects, problems } = readManifests('test', Buffer.from(JSON.stringify(object)));
        expect([...problems, ...objects.flatMap((located) => cluster.apply(located))]).toEqual([]);
      };
      return {
        name: namespace,
        /** Has the root token. */
        api,
        get,
        apply(kind: Kind, name: string, spec: object = {}) {
          const storeRef = /^(KvSecret|TransitKey)$/.test(kind) ? { name: 'main' } : undefined;
          const metadata = { namespace, name };
          load({ apiVersion: API_VERSION, kind, metadata, spec: { storeRef, ...spec } });
        },
        applySecret(name: string, content: object) {
          load({ apiVersion: 'v1', kind: 'Secret', metadata: { namespace, name }, ...content });
        },
        readSecret: (name: string) => cluster.readSecret({ namespace, name }),
        async remove(kind: Kind | 'Secret', name: string) {
          cluster.remove(`${kind}/${namespace}/${name}`);
          await expect.poll(() => get(kind as Kind, name)).toBeUndefined();
        },
        /** Waits until the current generation has this reason, and gives the Ready message. */
        async reaches(kind: Kind, name: string, reason = 'Reconciled') {
          const ready = () => readyCondition(get(kind, name).status);
          const observedGeneration = get(kind, name).metadata.generation;
          await expect.poll(ready).toMatchObject({ reason, observedGeneration });
          return ready()!.message;
        },
        async login(account: string, from = namespace) {
          const body = { role: account, jwt: `${from}:${account}` };
          const { auth } = await api
            .with({ token: undefined })
            .write('auth/kubernetes/login', body);
          return api.with({ token: auth!.client_token });
        },
      };
    },
  };
}

/** One operator for a test file, and in it a new namespace for each test, with a Ready store. */
export function useNamespacePerTest() {
  const current = {} as {
    operator: InMemoryOperator;
    ns: ReturnType<InMemoryOperator['namespace']>;
  };
  let tests = 0;
  beforeAll(async () => void (current.operator = await startInMemoryOperator()));
  afterAll(() => current.operator.close());
  beforeEach(async () => {
    current.operator.hooks.intercept = () => undefined;
    current.ns = current.operator.namespace(`team-${++tests}`);
    current.ns.apply('SecretStore', 'main');
    await current.ns.reaches('SecretStore', 'main');
  });
  return current;
}
