/** Puts the sidecar's parts together. */
import { setMaxListeners } from 'node:events';
import { mkdir } from 'node:fs/promises';
import type { Server } from 'node:http';
import { formatAddress, isLoopback, listen, type ListenAddress } from '../common/address.js';
import { ApiClient } from '../common/api/client.js';
import { Endpoint, type EndpointOptions } from '../common/api/endpoint.js';
import { httpTransport } from '../common/api/http.js';
import { webSocketSubscribe } from '../common/api/websocket.js';
import { SECOND } from '../common/duration.js';
import { blame, UsageError } from '../common/errors.js';
import { storeNamespace } from '../common/names.js';
import type { RewrapMount } from '../common/pod.js';
import { sleep } from '../common/time.js';
import { followEvents } from './events.js';
import { KvReader } from './kv.js';
import { Metrics } from './metrics.js';
import { createProbes } from './probes.js';
import { createProxy } from './proxy/server.js';
import { CALL_DEADLINE, Upstream } from './proxy/upstream.js';
import { createRenderer } from './render/index.js';
import type { RenderOptions } from './render/source.js';
import { RewrapWorker } from './rewrap/worker.js';
import { Session } from './session.js';

export interface SidecarOptions extends EndpointOptions, RenderOptions {
  readonly serviceAccount: string;
  /** Gives the ServiceAccount's token. Called at each login, because the kubelet replaces it. */
  readonly readJwt: () => Promise<string>;
  readonly rewrapMounts: readonly RewrapMount[];
  readonly listen: ListenAddress;
  readonly probeListen?: ListenAddress;
  /** How long a call is retried for, in milliseconds. */
  readonly deadline?: number;
}

export interface Sidecar {
  /** The proxy's address: the app's `VAULT_ADDR`. */
  readonly url: string;
  readonly probeUrl?: string;
  /** Resolves once the pod has logged in and every file is rendered. Never rejects. */
  readonly ready: Promise<void>;
  close(): Promise<void>;
}

const LOGIN_TIMEOUT = 10 * SECOND;
const GRACE = 2 * SECOND;

/** Resolves once it listens. It then keeps trying to log in and render, whatever goes wrong. */
export async function startSidecar(options: SidecarOptions): Promise<Sidecar> {
  const { podNamespace, settings, secretsDir, deadline = CALL_DEADLINE, logger } = options;
  if (!isLoopback(options.listen.host)) {
    throw new UsageError(
      'the sidecar listens only on loopback: whoever reaches it acts as the pod',
    );
  }
  await mkdir(secretsDir, { recursive: true }).catch(blame('cannot make the folder for secrets'));

  const stop = new AbortController();
  const { signal } = stop;
  setMaxListeners(0, signal);
  const namespace = storeNamespace(podNamespace, settings.store);
  const endpoint = new Endpoint({ ...options, staysConnected: true });
  const direct = httpTransport((request) => endpoint.send(request, LOGIN_TIMEOUT));
  const metrics = new Metrics();
  const session: Session = new Session({
    ...options,
    client: new ApiClient(direct, { namespace }),
    store: `${podNamespace}/${settings.store}`,
    onLogin(succeeded) {
      metrics.add('logins_total', { result: succeeded ? 'success' : 'failure' });
      if (succeeded) renderer.resync();
    },
  });
  const upstream = new Upstream({ endpoint, session, namespace, deadline, signal });
  const client = new ApiClient(httpTransport((request) => upstream.send(request)));
  const kv = new KvReader(client);
  const renderer = await createRenderer(options, { client, kv, session, metrics });
  const worker = new RewrapWorker({ client, session, kv, mounts: options.rewrapMounts, logger });

  let isReady = false;
  const ready = Promise.all([session.loggedIn, renderer.rendered]).then(() => {
    isReady = true;
    metrics.set('ready', 1);
    logger.info('ready');
  });
  const proxy = createProxy(upstream, endpoint, signal);
  metrics.observeProxy(proxy);
  const probes = createProbes(() => isReady, metrics);
  const url = await serve(proxy, options.listen);
  const probeUrl =
    options.probeListen &&
    (await serve(probes, options.probeListen).catch((error: unknown) => {
      proxy.close();
      throw error;
    }));
  logger.info({ url, probeUrl }, 'listening');

  const subscribe = metrics.observeStreams(webSocketSubscribe(endpoint));
  const running = Promise.all([
    session.keepAlive(signal),
    renderer.run(signal),
    worker.run(signal),
    followEvents({ subscribe, session, namespace, listeners: [renderer, worker], logger }, signal),
  ]);
  const close = async (): Promise<void> => {
    stop.abort();
    // A pass gets a moment to give its claim back, so that another pod need not wait for the lease.
    const grace = new AbortController();
    const settled = Promise.race([running, sleep(GRACE, grace.signal)]);
    await Promise.all([drain(proxy), drain(probes), settled]);
    grace.abort();
    endpoint.close();
    await running;
  };
  return { url, probeUrl, ready, close };
}

async function serve(server: Server, address: ListenAddress): Promise<string> {
  return `http://${formatAddress(await listen(server, address))}`;
}

/** Calls under way get a moment to finish. */
async function drain(server: Server): Promise<void> {
  const timer = setTimeout(() => server.closeAllConnections(), GRACE);
  await new Promise((resolve) => server.close(resolve));
  clearTimeout(timer);
}
