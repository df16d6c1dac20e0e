/** What the controllers do with Secrets and finalizers, on a real API server. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { KubernetesCluster } from '../../operator/cluster/kubernetes/cluster.js';
import { useApiServer } from '../support/cluster/api-server.js';
import { resource } from '../support/cluster/commands.js';
import { controllersOn } from '../support/controllers.js';
import { startEngine, type TestEngine } from '../support/engine.js';

const server = useApiServer();
const { kubectl } = server;
let started: TestEngine;
let stop: () => Promise<void>;

beforeAll(async () => {
  started = await startEngine({ clock: Date.now });
  const { logger } = started;
  const watching = new AbortController();
  const options = { api: server.connect(), logger, ownNamespace: 'keyturn', secrets: true };
  const controllers = controllersOn(
    started,
    await KubernetesCluster.open(options, watching.signal),
  );
  stop = () => controllers.stop().then(() => watching.abort());
});
afterAll(async () => {
  await stop();
  await started.close();
});

const storeRef = { name: 'main' };
const secret = (name: string, stringData: object) => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name },
  stringData,
});
const mirrored = async (name: string) => atob((await server.get(`secret ${name}`)).data.key);
const reaches = (condition: string, what: string) =>
  kubectl(`wait --for=condition=${condition} ${what} --timeout=120s`);

test('a Secret is followed, and mirrored into one that edits do not change', async () => {
  const data = { key: { secretKeyRef: { name: 'legacy', key: 'key' } }, pin: { generate: {} } };
  const spec = { storeRef, path: 'db', data, syncTo: { name: 'mirror' } };
  await server.apply(resource('KvSecret', 'db', spec), resource('SecretStore', 'main', {}));
  await server.apply(secret('legacy', { key: 'one' }));
  await reaches('Ready', 'ktsecret/db');
  expect(await mirrored('mirror')).toBe('one');

  await server.apply(secret('legacy', { key: 'two' }));
  await expect.poll(() => mirrored('mirror')).toBe('two');
  await kubectl('patch secret mirror -p {"stringData":{"key":"edited"}}');
  await expect.poll(() => mirrored('mirror')).toBe('two');
  expect((await server.get('ktsecret db')).spec).toEqual(spec);
});

test("somebody else's Secret is left alone, and kubectl describe says so", async () => {
  const spec = {
    storeRef,
    path: 'b',
    data: { key: { value: 'ours' } },
    syncTo: { name: 'theirs' },
  };
  await server.apply(secret('theirs', { key: 'theirs' }), resource('KvSecret', 'greedy', spec));
  await reaches('Stalled', 'ktsecret/greedy');
  await expect.poll(() => kubectl('describe ktsecret greedy')).toMatch(/Warning\s+SecretNotOwned/);
  expect(await mirrored('theirs')).toBe('theirs');
});

test('deleting every resource at once ends, and destroys only what asked for it', async () => {
  await server.apply(
    resource('TransitKey', 'kept', { storeRef }),
    resource('TransitKey', 'doomed', { storeRef, deletionPolicy: 'Delete' }),
  );
  await reaches('Ready', 'ktkey --all');
  await kubectl('delete ktstore,ktkey,ktsecret --all --timeout=120s');
  const store = started.client.with({ namespace: 'default/main/' });
  expect(await store.list('transit/keys/')).toEqual(['kept']);
  expect(await store.list('secret/metadata/')).toEqual(['b', 'db']);
});
