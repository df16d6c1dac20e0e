/** The controllers' part of the test operator. */
import { expect } from 'vitest';
import { ApiClient } from '../../common/api/client.js';
import { storeNamespace } from '../../common/names.js';
import { API_VERSION } from '../../crds/definition.js';
import { type Kind, readyCondition } from '../../crds/index.js';
import type { FolderCluster } from '../../operator/cluster/folder/cluster.js';
import { readManifests } from '../../operator/cluster/folder/manifests.js';
import type { Cluster } from '../../operator/cluster/port.js';
import { CONTROLLER_POLICY, startControllers } from '../../operator/controllers/index.js';
import type { TestEngine } from './engine.js';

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

/** One Kubernetes namespace, whose store is `main`. Its manifests are applied at once, from no file. */
export function namespaceIn({ client }: TestEngine, cluster: FolderCluster, namespace: string) {
  const api = client.with({ namespace: storeNamespace(namespace, 'main') });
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
    apply(kind: Kind, name: string, spec: object = {}, annotations?: object) {
      const storeRef = /^(KvSecret|TransitKey)$/.test(kind) ? { name: 'main' } : undefined;
      const metadata = { namespace, name, annotations };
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
      const { auth } = await api.with({ token: undefined }).write('auth/kubernetes/login', body);
      return api.with({ token: auth!.client_token });
    },
  };
}
