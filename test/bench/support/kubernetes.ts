/**
 * Stands in for Kubernetes' API server, for Keyturn and OpenBao alike: objects in memory, watches,
 * and token reviews. It answers at once, so the figures hold none of a real server's time.
 */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { TOKEN_AUDIENCE } from '../../../common/names.js';
import { issue, makeAuthority } from '../../../operator/bootstrap/x509.js';
import { KINDS_BY_VERSION } from '../../../operator/cluster/kubernetes/objects.js';
import { temporaryFolder } from '../../support/process.js';
import { afterwards } from './tidy.js';

export type Kubernetes = Awaited<ReturnType<typeof startKubernetes>>;

const PATH = /^\/(?:api|apis\/[^/]+)\/[^/]+(?:\/namespaces\/([^/]+))?\/([^/]+)(?:\/([^/]+))?/;

const pluralOf = (kind: string) => `${kind.toLowerCase().replace(/cy$/, 'cie')}s`;

/** What the kubelet would give a pod. OpenBao reads its claims, and leaves the rest to the review. */
export function podToken(namespace: string, account: string, pod: string): string {
  const claims = {
    sub: `system:serviceaccount:${namespace}:${account}`,
    aud: [TOKEN_AUDIENCE],
    'kubernetes.io': {
      namespace,
      serviceaccount: { name: account, uid: `${namespace}-${account}` },
      pod: { name: pod, uid: pod },
    },
  };
  const parts = [JSON.stringify({ alg: 'RS256' }), JSON.stringify(claims), 'x'.repeat(256)];
  return parts.map((part) => Buffer.from(part).toString('base64url')).join('.');
}

function review({ spec }: any) {
  const claims = JSON.parse(Buffer.from(spec.token.split('.')[1], 'base64url').toString());
  const { serviceaccount, pod } = claims['kubernetes.io'];
  const extra = {
    'authentication.kubernetes.io/pod-name': [pod.name],
    'authentication.kubernetes.io/pod-uid': [pod.uid],
  };
  const user = { username: claims.sub, uid: serviceaccount.uid, extra };
  return { status: { authenticated: true, audiences: claims.aud, user } };
}

function objectStore() {
  const objects = new Map<string, Map<string, any>>();
  const history: { plural: string; line: string }[] = [];
  const watchers = new Map<ServerResponse, string>();
  const all = (plural: string) =>
    objects.get(plural) ?? objects.set(plural, new Map()).get(plural)!;
  return {
    version: () => String(history.length),
    get: (plural: string, namespace?: string, name?: string) =>
      all(plural).get(`${namespace}/${name}`),
    list: (plural: string, namespace?: string) =>
      [...all(plural).values()].filter((o) => !namespace || o.metadata.namespace === namespace),
    put(plural: string, given: any) {
      const resourceVersion = String(history.length + 1);
      const first = { uid: randomUUID(), generation: 1, creationTimestamp: new Date().toJSON() };
      const object = { ...given, metadata: { ...first, ...given.metadata, resourceVersion } };
      all(plural).set(`${object.metadata.namespace}/${object.metadata.name}`, object);
      const line = `${JSON.stringify({ type: 'MODIFIED', object })}\n`;
      history.push({ plural, line });
      for (const [watcher, watched] of watchers) if (watched === plural) watcher.write(line);
      return object;
    },
    watch(plural: string, query: URLSearchParams, watcher: ServerResponse) {
      watcher.flushHeaders();
      for (const past of history.slice(Number(query.get('resourceVersion')))) {
        if (past.plural === plural) watcher.write(past.line);
      }
      watchers.set(watcher, plural);
      const end = () => watchers.delete(watcher) && watcher.end();
      setTimeout(end, Number(query.get('timeoutSeconds')) * 1000).unref();
      watcher.on('close', end);
    },
  };
}

function answer(store: ReturnType<typeof objectStore>, method: string, path: string, body: any) {
  const kinds: string[] | undefined = (KINDS_BY_VERSION as any)[path.replace(/^\/apis?\//, '')];
  if (kinds) {
    const namespaced = (kind: string) => !/Review|Webhook/.test(kind);
    return {
      resources: kinds.map((kind) => ({
        kind,
        name: pluralOf(kind),
        namespaced: namespaced(kind),
      })),
    };
  }
  const [, namespace, plural = '', name] = PATH.exec(path) ?? [];
  if (plural === 'tokenreviews') return review(body);
  if (plural === 'events') return body;
  if (method === 'GET' && !name) {
    return { metadata: { resourceVersion: store.version() }, items: store.list(plural, namespace) };
  }
  const known = store.get(plural, namespace, name ?? body.metadata.name);
  if (method === 'POST') return known ? 409 : store.put(plural, body);
  if (method === 'GET' || !known) return known ?? 404;
  if (body.metadata?.resourceVersion !== known.metadata.resourceVersion) return 409;
  const metadata = { ...known.metadata, ...body.metadata };
  return store.put(plural, method === 'PATCH' ? { ...known, metadata } : body);
}

export async function startKubernetes() {
  const authority = await makeAuthority('bench', Date.now());
  const identity = { commonName: 'bench', hosts: ['127.0.0.1'], usages: ['serverAuth'] } as const;
  const tls = await issue(authority, identity, Date.now());
  const store = objectStore();
  const server = createServer({ ...tls, keepAliveTimeout: 300_000 }, async (request, response) => {
    const { pathname, searchParams } = new URL(request.url!, 'https://localhost');
    if (searchParams.has('watch')) {
      return store.watch(pathname.split('/').at(-1)!, searchParams, response);
    }
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    const result = answer(store, request.method!, pathname, body && JSON.parse(body));
    const isRefused = typeof result === 'number';
    response.writeHead(isRefused ? result : 200, { 'content-type': 'application/json' });
    response.end(JSON.stringify(isRefused ? {} : result));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterwards(() => server.close().closeAllConnections());

  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const folder = temporaryFolder();
  const file = (name: string, content: string) => {
    writeFileSync(join(folder, name), content);
    return join(folder, name);
  };
  const caFile = file('ca.crt', authority.cert);
  const kubeconfig = {
    clusters: [{ name: 'c', cluster: { server: url, 'certificate-authority': caFile } }],
    users: [{ name: 'u', user: { token: 'operator' } }],
    contexts: [{ name: 'bench', context: { cluster: 'c', user: 'u' } }],
    'current-context': 'bench',
  };
  const get = (kind: string, namespace: string, name: string) =>
    store.get(pluralOf(kind), namespace, name);
  return {
    ...{ url, ca: authority.cert, caFile, file, get },
    kubeconfig: file('kubeconfig', JSON.stringify(kubeconfig)),
    /** Good for any server on loopback. */
    tls: { cert: file('tls.crt', tls.cert), key: file('tls.key', tls.key) },
    apply(object: any) {
      const known = get(object.kind, object.metadata.namespace, object.metadata.name);
      const generation = (known?.metadata.generation ?? 0) + 1;
      const metadata = { ...known?.metadata, ...object.metadata, generation };
      store.put(pluralOf(object.kind), { ...known, ...object, metadata });
    },
    isReady({ kind, metadata: { namespace, name } }: any): boolean {
      const { metadata, status } = get(kind, namespace, name);
      const ready = status?.conditions?.find(({ type }: any) => type === 'Ready');
      return ready?.status === 'True' && status.observedGeneration === metadata.generation;
    },
  };
}
