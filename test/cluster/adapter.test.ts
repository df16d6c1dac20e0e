import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { inspect } from 'node:util';
import { ObjectSerializer } from '@kubernetes/client-node/dist/serializer.js';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createLogger } from '../../common/logger.js';
import { sleep } from '../../common/time.js';
import { apiServerUrls } from '../../operator/cluster/kubernetes/addresses.js';
import { KubernetesCluster } from '../../operator/cluster/kubernetes/cluster.js';
import { Election } from '../../operator/cluster/kubernetes/election.js';
import { releaseFinalizers } from '../../operator/cluster/kubernetes/finalizers.js';
import { Informer } from '../../operator/cluster/kubernetes/informer.js';
import { typed } from '../../operator/cluster/kubernetes/objects.js';
import { tokenReviewer } from '../../operator/cluster/kubernetes/token-review.js';
import { type Change, ConflictError } from '../../operator/cluster/port.js';
import { useApiServer } from '../support/cluster/api-server.js';
import { resource } from '../support/cluster/commands.js';

const server = useApiServer();
const { kubectl } = server;
const logger = createLogger('silent');
const namespace = 'default';
const addKey = (name: string) =>
  server.apply(resource('TransitKey', name, { storeRef: { name: 'main' } }));

async function open(options: { port?: number; secrets?: boolean; watchSeconds?: number } = {}) {
  const stopping = new AbortController();
  onTestFinished(() => stopping.abort());
  const { port, secrets = true, watchSeconds = 2 } = options;
  const settings = {
    api: server.connect(port),
    logger,
    ownNamespace: 'keyturn',
    secrets,
    watchSeconds,
  };
  const cluster = await KubernetesCluster.open(settings, stopping.signal);
  const changes: Change[] = [];
  cluster.watch((change) => changes.push(change));
  return {
    cluster,
    changes,
    stopping,
    key: (name: string) => cluster.get('TransitKey', { namespace, name }),
  };
}

/** Stands between a client and the API server, as a load balancer does. */
async function startProxy() {
  const sockets: Socket[] = [];
  const listener = createServer((client) => {
    if (proxy.refusing) return void client.destroy();
    const upstream = connect(server.port, '127.0.0.1');
    for (const socket of [client, upstream]) sockets.push(socket.on('error', () => undefined));
    client.pipe(upstream).pipe(client);
  }).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const clients = () => sockets.filter((_, at) => at % 2 === 0);
  const proxy = {
    port: (listener.address() as AddressInfo).port,
    refusing: false,
    /** The connections that are open stay so, and carry nothing more. */
    silence: () => sockets.forEach((socket) => socket.unpipe()),
    /** As `silence`, but a client that sends anything is reset. */
    resetOnUse() {
      proxy.silence();
      for (const client of clients()) client.once('data', () => client.resetAndDestroy()).resume();
    },
    cut: () => sockets.forEach((socket) => socket.destroy()),
    connections: () => clients().length,
  };
  onTestFinished(() => {
    listener.close();
    for (const socket of sockets) socket.destroy();
  });
  return proxy;
}

describe('the cache', () => {
  test('is full when handed over, and follows changes', async () => {
    await addKey('before');
    const { cluster, key, changes } = await open();
    expect(key('before')).toMatchObject({
      kind: 'TransitKey',
      spec: { storeRef: { name: 'main' } },
    });
    expect(cluster.list('TransitKey', 'kube-system')).toEqual([]);
    await kubectl('delete transitkey before');
    await kubectl('create secret generic watched');
    await expect.poll(() => changes).toHaveLength(2);
    expect(changes).toContainEqual({ kind: 'Secret', namespace, name: 'watched' });
    expect(key('before')).toBeUndefined();
  });

  test('gets over connections that die in silence', async () => {
    const proxy = await startProxy();
    const { key } = await open({ port: proxy.port });
    await addKey('heard');
    await expect.poll(() => key('heard')).toBeDefined();
    proxy.silence();
    await addKey('unheard');
    await expect.poll(() => key('unheard')).toBeDefined();
  });

  test('catches up after a restart of the API server that it could not watch across', async () => {
    for (const name of ['kept', 'deleted', 'recreated']) await addKey(name);
    const proxy = await startProxy();
    const { key, changes } = await open({ port: proxy.port });
    const [kept, recreated] = [key('kept'), key('recreated')];
    proxy.refusing = true;
    proxy.silence();
    await kubectl('delete transitkey deleted recreated');
    await addKey('recreated');
    // The server's history starts again, so the watch cannot resume.
    await server.kill();
    await server.launch();
    proxy.refusing = false;

    await expect
      .poll(() => changes.map(({ name }) => name).sort())
      .toEqual(['deleted', 'recreated']);
    expect(key('deleted')).toBeUndefined();
    expect(key('recreated')?.metadata.uid).not.toBe(recreated?.metadata.uid);
    expect(key('kept')).toBe(kept);
  });

  test('reads a collection of more than one page', async () => {
    const api = server.connect();
    const leases = { kind: 'Lease', namespace: 'kube-public' } as const;
    for (let n = 0; n < 501; n++) {
      await api.create('Lease', { metadata: { namespace: leases.namespace, name: `lease-${n}` } });
    }
    expect((await api.list(leases, (item) => item)).items).toHaveLength(501);
  });

  test("is sent no Secret's data, by a list or by a watch", async () => {
    await kubectl('create secret generic listed -n kube-public --from-literal=key=value');
    const stopping = new AbortController();
    onTestFinished(() => stopping.abort());
    const secrets = new Informer({
      ...{ api: server.connect(), logger, signal: stopping.signal, keep: Object.keys },
      ...{ kind: 'Secret', namespace: 'kube-public', metadataOnly: true },
    });
    await secrets.started;
    await kubectl('create secret generic watched -n kube-public --from-literal=key=value');
    await expect.poll(() => secrets.list()).toHaveLength(2);
    expect(new Set(secrets.list().flat())).toEqual(new Set(['kind', 'apiVersion', 'metadata']));
  });
});

describe('calls', () => {
  const key = { namespace: 'kube-public', name: 'called' };

  test('share a connection, and are made again if the server has closed it', async () => {
    const proxy = await startProxy();
    const api = server.connect(proxy.port);
    for (let n = 0; n < 5; n++) await api.get('Lease', key);
    expect(proxy.connections()).toBe(1);
    proxy.resetOnUse();
    expect(await api.get('Lease', key)).toBeUndefined();
    expect(proxy.connections()).toBe(2);
  });

  test('end at their deadline', async () => {
    const proxy = await startProxy();
    const api = server.connect(proxy.port);
    await api.get('Lease', key);
    proxy.silence();
    await expect(api.get('Lease', key, { signal: AbortSignal.timeout(100) })).rejects.toThrow(
      'no answer in time',
    );
  });

  test('leave times as text, and send fields that the library does not know', async () => {
    const api = server.connect();
    const renewTime = '2030-01-02T03:04:05.000006Z';
    await api.create('Lease', { metadata: key, spec: { renewTime } });
    const lease = await api.get<object>('Lease', key);
    expect(await api.replace('Lease', lease!)).toEqual(
      await server.get('lease called -n kube-public --show-managed-fields'),
    );
    expect(lease).toMatchObject({ spec: { renewTime } });
    const later = typed('Lease', { metadata: key, spec: { fieldOfALaterRelease: true } });
    expect(ObjectSerializer.serialize(later, 'V1Lease')).toEqual(later);
  });

  test('give the cause of a refusal, unless it could quote a Secret', async () => {
    const api = server.connect();
    const metadata = { ...key, labels: { quoted: 'not valid!' } };
    await expect(api.create('Lease', { metadata })).rejects.toThrow('not valid!');
    const error = await api.create('Secret', { metadata }).catch((error) => error);
    expect(error.message).toMatch(/^Kubernetes answered 422 to POST \S+: Unprocessable \w+$/);
    expect(inspect(error)).not.toContain('not valid!');
  });

  test('find the addresses of the API server', async () => {
    const api = server.connect();
    const own = `https://127.0.0.1:${server.port}`;
    expect(await apiServerUrls(api)).toEqual([own]);
    await api.create('EndpointSlice', {
      metadata: { namespace, name: 'kubernetes' },
      addressType: 'IPv6',
      endpoints: [{ addresses: ['2001:db8::1'] }],
      ports: [{ name: 'https', port: 6443 }],
    });
    expect(await apiServerUrls(api)).toEqual([own, 'https://[2001:db8::1]:6443']);
  });
});

describe('pods, workloads and claims', () => {
  const addPod = (namespace: string, name: string) => {
    const spec = { containers: [{ name: 'app', image: 'app' }] };
    return server.apply({ apiVersion: 'v1', kind: 'Pod', metadata: { namespace, name }, spec });
  };
  const names = async (objects: Promise<readonly { name: string }[]>) =>
    (await objects).map(({ name }) => name).sort();
  /** The server's own count, for the seven kinds, of what was asked within one namespace. */
  async function counted(metric: string, verb: string) {
    const kinds = /resource="(pods|persistentvolumeclaims|deployments|\w+sets|\w*jobs)"/;
    return (await kubectl('get --raw /metrics'))
      .split('\n')
      .filter((line) => line.startsWith(`${metric}{`) && kinds.test(line))
      .filter((line) => line.includes('scope="namespace"') && line.includes(`verb="${verb}"`))
      .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
  }
  const lists = () => counted('apiserver_request_total', 'LIST');
  const watches = () => counted('apiserver_longrunning_requests', 'WATCH');

  test('are listed once, and then followed', async () => {
    await kubectl('create namespace followed');
    await addPod('followed', 'first');
    await addPod('kube-public', 'elsewhere');
    const { cluster } = await open({ watchSeconds: 60 });
    const read = async () => [
      ...(await names(cluster.listPods('followed'))),
      ...(await names(cluster.listWorkloads('followed'))),
      ...(await names(cluster.listVolumeClaims('followed'))),
    ];
    const before = await lists();
    expect(await Promise.all([read(), read()])).toEqual([['first'], ['first']]);
    expect((await cluster.listPods('followed'))[0]!.annotations).toEqual({});

    await addPod('followed', 'second');
    await kubectl('create job once --image=app -n followed');
    await server.apply({
      apiVersion: 'v1',
      kind: 'PersistentVolumeClaim',
      metadata: { namespace: 'followed', name: 'data' },
      spec: { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '1Gi' } } },
    });
    await kubectl('delete pod first -n followed --wait=false');
    await expect.poll(read).toEqual(['second', 'once', 'data']);
    for (let n = 0; n < 20; n++) await read();
    expect((await lists()) - before).toBe(7);
  });

  test('are not listed again when one watch follows another', async () => {
    const { cluster } = await open({ watchSeconds: 10 });
    await expect.poll(watches).toBe(0);
    const ended = () => counted('apiserver_request_total', 'WATCH');
    const before = { lists: await lists(), ended: await ended() };
    await expect.poll(() => cluster.listPods('kube-public').then(ended)).toBe(before.ended + 1);
    await addPod('kube-public', 'later');
    await expect.poll(() => names(cluster.listPods('kube-public'))).toContain('later');
    expect(await lists()).toBe(before.lists + 1);
  });

  test('are watched only while they are read', async () => {
    const { cluster } = await open();
    await expect.poll(watches).toBe(0);
    await expect.poll(() => cluster.listPods('kube-public').then(watches)).toBe(1);
    const before = await lists();
    // Longer than the cache waits for a reader. One that had gone on watching would not list.
    await sleep(4000);
    await expect.poll(watches).toBe(0);
    await cluster.listPods('kube-public');
    await expect.poll(lists).toBeGreaterThan(before);
  });

  test('are read afresh on request, and no later read knows less', async () => {
    await kubectl('create namespace lagging');
    const proxy = await startProxy();
    const { cluster } = await open({ port: proxy.port, watchSeconds: 600 });
    await cluster.listPods('lagging');
    await addPod('lagging', 'heard');
    await expect.poll(() => names(cluster.listPods('lagging'))).toEqual(['heard']);
    proxy.resetOnUse();
    await addPod('lagging', 'unheard');
    expect(await names(cluster.listPods('lagging'))).toEqual(['heard']);
    expect(await names(cluster.listPods('lagging', { fresh: true }))).toEqual(['heard', 'unheard']);
    expect(await names(cluster.listPods('lagging'))).toEqual(['heard', 'unheard']);
  });

  test.each(['cut', 'resetOnUse'] as const)(
    'cannot be read from a cache whose watch is lost (%s), until a list succeeds',
    async (fault) => {
      const within = `lost-${fault.toLowerCase()}`;
      await kubectl(`create namespace ${within}`);
      const proxy = await startProxy();
      const { cluster } = await open({ port: proxy.port });
      expect(await cluster.listPods(within)).toEqual([]);
      proxy.refusing = true;
      proxy[fault]();
      await expect(cluster.listWorkloads(within)).rejects.toThrow('could not be reached');
      await expect
        .poll(() => cluster.listPods(within).catch(String))
        .toMatch('could not be reached');
      await addPod(within, 'meanwhile');
      await expect(cluster.listPods(within)).rejects.toThrow('could not be reached');
      proxy.refusing = false;
      expect(await names(cluster.listPods(within))).toEqual(['meanwhile']);
    },
  );

  test('cannot be read once the watching has been stopped', async () => {
    const { cluster, stopping } = await open();
    await cluster.listPods(namespace);
    stopping.abort();
    await expect(cluster.listPods(namespace)).rejects.toThrow('aborted');
  });
});

describe('writes', () => {
  beforeAll(async () => void (await addKey('owner')));

  test('to a resource are conditional, and leave its spec alone', async () => {
    await addKey('written');
    const { cluster, key } = await open();
    const read = key('written')!;
    const withStatus = await cluster.writeStatus(read, { observedGeneration: 1 });
    await expect(cluster.writeStatus(read, {})).rejects.toThrow(ConflictError);
    await expect(cluster.writeFinalizers(read, [])).rejects.toThrow(ConflictError);
    await cluster.writeFinalizers(withStatus, ['example.com/other', 'keyturn.dev/delete-data']);

    expect(await releaseFinalizers(server.connect())).toBe(1);
    const { spec, status, metadata } = await server.get('transitkey written');
    expect({ spec, status }).toEqual({
      spec: { storeRef: { name: 'main' } },
      status: { observedGeneration: 1 },
    });
    expect(metadata).toMatchObject({ generation: 1, finalizers: ['example.com/other'] });
  });

  test('show Events in kubectl describe', async () => {
    const { cluster, key } = await open();
    cluster.recordEvent(key('owner')!, {
      type: 'Warning',
      reason: 'Tested',
      message: 'Look here.',
    });
    await expect
      .poll(() => kubectl('describe transitkey owner'))
      .toMatch(/Warning +Tested .* Look here\./);
  });

  test('to a Secret replace its data, keep its labels, and lose to a newer write', async () => {
    const { cluster, key } = await open();
    const read = async () => (await cluster.readSecret({ namespace, name: 'mirror' }))!;
    const bytes = Buffer.from([0, 255, 128]);
    await cluster.createSecret(key('owner')!, 'mirror', { old: bytes });
    await expect(cluster.createSecret(key('owner')!, 'mirror', {})).rejects.toThrow(ConflictError);
    const stale = await read();
    expect(stale).toMatchObject({ ownerUid: key('owner')!.metadata.uid, data: { old: bytes } });

    await kubectl('label secret mirror team=shop');
    await expect(cluster.updateSecret(stale, {})).rejects.toThrow(ConflictError);
    await expect(cluster.deleteSecret(stale)).rejects.toThrow(ConflictError);
    await cluster.updateSecret(await read(), { new: bytes });
    expect((await read()).data).toEqual({ new: bytes });
    expect((await server.get('secret mirror')).metadata.labels.team).toBe('shop');
    await cluster.deleteSecret(await read());
    expect(await read()).toBeUndefined();
  });

  test("never reach the operator's own Secrets, or any when they are turned off", async () => {
    const { cluster } = await open();
    await expect(
      cluster.readSecret({ namespace: 'keyturn', name: 'keyturn-seal' }),
    ).rejects.toThrow('own namespace');
    await expect(cluster.readSecret({ namespace, name: '..' })).rejects.toThrow('not the name');
    const without = await open({ secrets: false });
    await expect(without.cluster.readSecret({ namespace, name: 'any' })).rejects.toThrow(
      'rbac.secrets=false',
    );
  });

  test('roll a workload once for each new value', async () => {
    await kubectl('create deployment web --image=app --replicas=2');
    await kubectl(['create', 'cronjob', 'nightly', '--image=app', '--schedule=0 3 * * *']);
    const { cluster } = await open();
    const web = { kind: 'Deployment', namespace, name: 'web' } as const;
    for (const mark of ['1', '1']) expect(await cluster.rollWorkload(web, { mark })).toBe(true);
    expect(await cluster.rollWorkload({ ...web, name: 'absent' }, {})).toBe(false);
    expect((await server.get('deployment web')).metadata.generation).toBe(2);
    expect(await cluster.listWorkloads(namespace)).toMatchObject([
      { ...web, replicas: 2, template: { labels: { app: 'web' }, annotations: { mark: '1' } } },
      { kind: 'CronJob', name: 'nightly', template: { serviceAccountName: 'default' } },
    ]);
  });
});

test("a token review names the account and its pod, and refuses another audience's token", async () => {
  await kubectl('create serviceaccount app');
  const volumes = [{ name: 'data', persistentVolumeClaim: { claimName: 'claim' } }];
  const spec = { serviceAccountName: 'app', containers: [{ name: 'app', image: 'app' }], volumes };
  await server.apply({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'web' }, spec });
  const [pod] = await (await open()).cluster.listPods(namespace);
  expect(pod).toMatchObject({
    name: 'web',
    serviceAccountName: 'app',
    phase: 'Pending',
    claims: { data: 'claim' },
  });

  const review = tokenReviewer(server.connect());
  const bound = '--bound-object-kind=Pod --bound-object-name=web';
  const token = (await kubectl(`create token app --audience=keyturn ${bound}`)).trim();
  expect(await review(token, 'keyturn')).toMatchObject({
    namespace,
    name: 'app',
    pod: { name: 'web', uid: pod!.uid },
  });
  expect(await review(token, 'other')).toBeUndefined();
  expect(await review('not a token', 'keyturn')).toBeUndefined();
  // The kubeconfig's token is valid, but is a person's.
  expect(await review('admin', undefined)).toBeUndefined();
});

describe('leader election', () => {
  function candidates(name: string, leaseSeconds: number) {
    const log: string[] = [];
    const join = (identity: string, port?: number) => {
      const stopping = new AbortController();
      const candidate = { fit: true, stop: () => (stopping.abort(), running) };
      const running = new Election({
        api: server.connect(port),
        lease: { namespace, name },
        identity,
        logger,
        leaseSeconds,
        isFit: async () => candidate.fit,
        async lead(lost) {
          log.push(`${identity} leads`);
          if (!lost.aborted) await once(lost, 'abort');
          log.push(`${identity} stops`);
        },
      }).run(stopping.signal);
      onTestFinished(candidate.stop);
      return candidate;
    };
    return { log, join };
  }

  test('elects one of several, who gives the Lease up when it stops', async () => {
    const { log, join } = candidates('race', 600);
    const all = ['a', 'b', 'c'].map((identity) => join(identity));
    await expect.poll(() => log).toHaveLength(1);
    await Promise.all(all.map((candidate) => candidate.stop()));
    expect(log).toHaveLength(2);
    // Far sooner than the Lease could have expired.
    join('d');
    await expect.poll(() => log.at(-1)).toBe('d leads');
  });

  test('stops a leader that is cut off before another starts', async () => {
    const { log, join } = candidates('cut-off', 6);
    const proxy = await startProxy();
    join('a', proxy.port);
    await expect.poll(() => log).toContain('a leads');
    proxy.refusing = true;
    proxy.silence();
    join('b');
    await expect.poll(() => log).toContain('b leads');
    expect(log.slice(0, 3)).toEqual(['a leads', 'a stops', 'b leads']);
  });

  test('moves on from a leader that cannot do the work', async () => {
    const { log, join } = candidates('unfit', 6);
    const first = join('a');
    await expect.poll(() => log).toContain('a leads');
    first.fit = false;
    join('b');
    await expect.poll(() => log).toContain('b leads');
    expect(log.slice(0, 3)).toEqual(['a leads', 'a stops', 'b leads']);
  });
});
