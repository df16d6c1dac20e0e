import { describe, expect, test } from 'vitest';
import { inject } from '../../../operator/webhook/inject.js';
import { defaults, injected, names, pod, sidecarOf, variable } from './pods.js';

const secretsMount = { name: 'keyturn-secrets', mountPath: '/keyturn/secrets', readOnly: true };

test('leaves a pod alone that did not opt in, also after a rotation restarted it', () => {
  const { spec } = pod();
  expect(inject({ spec }, defaults, 'CA')).toEqual([]);
  const metadata = { annotations: { 'keyturn.dev/restarted-orders': '2' } };
  expect(inject({ metadata, spec }, defaults, 'CA')).toEqual([]);
});

test('puts a native sidecar first, and gives the files to init containers too', () => {
  const { spec } = injected(pod({ initContainers: [{ name: 'migrate' }] }));
  expect(names(spec.initContainers)).toEqual(['keyturn-sidecar', 'migrate']);
  expect(spec.initContainers[0]).toMatchObject({
    restartPolicy: 'Always',
    startupProbe: { httpGet: { path: '/ready' } },
  });
  for (const app of [spec.initContainers[1], spec.containers[0]]) {
    expect(app.volumeMounts).toEqual([secretsMount]);
    expect(variable(app, 'VAULT_ADDR')).toBe('http://127.0.0.1:8200');
  }
});

test('projects an audience-bound token into the sidecar alone', () => {
  const result = injected(pod({ automountServiceAccountToken: false }));
  const identity = result.spec.volumes.find((volume: any) => volume.projected);
  expect(identity.projected.sources[0].serviceAccountToken.audience).toBe('keyturn');
  expect(names(sidecarOf(result).volumeMounts)).toContain(identity.name);
  expect(names(result.spec.containers[0].volumeMounts)).not.toContain(identity.name);
});

test("keeps the pod's own volumes, mounts, pull secrets and VAULT_ADDR", () => {
  const env = [{ name: 'VAULT_ADDR', value: 'https://elsewhere' }];
  const data = { name: 'data', mountPath: '/data' };
  const { spec } = injected(
    pod({
      containers: [{ name: 'app', env, volumeMounts: [data] }],
      volumes: [{ name: 'data' }],
      imagePullSecrets: [{ name: 'own' }],
    }),
    { ...defaults, imagePullSecrets: ['own', 'registry'] },
  );
  expect(spec.containers[0]).toEqual({ name: 'app', env, volumeMounts: [data, secretsMount] });
  expect(names(spec.volumes)).toEqual(['data', 'keyturn-secrets', 'keyturn-identity']);
  expect(names(spec.imagePullSecrets)).toEqual(['own', 'registry']);
});

test("trusts the operator's CA, whatever the pod brought", () => {
  const { metadata } = injected(pod({}, { 'engine-ca': 'stale' }));
  expect(metadata.annotations['keyturn.dev/engine-ca']).toBe('CA');
});

describe('when asked again', () => {
  test('changes nothing', () => {
    expect(inject(injected(pod({}, { 'secret-db': 'db/main' })), defaults, 'CA')).toEqual([]);
  });

  test("connects a container that another webhook added, and keeps that webhook's edits", () => {
    const once = injected(pod());
    once.spec.containers.push({ name: 'agent' });
    sidecarOf(once).image = 'mirror/keyturn';
    const twice = injected(once);
    expect(twice.spec.containers[1].volumeMounts).toEqual([secretsMount]);
    expect(twice.spec.initContainers).toEqual(once.spec.initContainers);
  });

  test('follows the annotations of a copied pod', () => {
    const copy = injected(pod());
    copy.metadata.annotations['keyturn.dev/store'] = 'other';
    expect(variable(sidecarOf(injected(copy)), 'KEYTURN_ANNOTATIONS')).toContain('"other"');
  });
});

describe('in a service mesh', () => {
  const bypass = 'traffic.sidecar.istio.io/excludeOutboundPorts';

  test('starts after a native proxy, which gets no secrets', () => {
    const mesh = [{ name: 'istio-init' }, { name: 'istio-proxy', restartPolicy: 'Always' }];
    const { spec, metadata } = injected(pod({ initContainers: [...mesh, { name: 'migrate' }] }));
    expect(spec.initContainers.slice(0, 2)).toEqual(mesh);
    expect(names(spec.initContainers).slice(2)).toEqual(['keyturn-sidecar', 'migrate']);
    expect(spec.initContainers[3].volumeMounts).toEqual([secretsMount]);
    expect(metadata.annotations).not.toHaveProperty([bypass]);
  });

  test("otherwise keeps the engine's port from being captured", () => {
    expect(injected(pod({}, { [bypass]: '5432' })).metadata.annotations).toMatchObject({
      [bypass]: '5432,8200',
      'config.linkerd.io/skip-outbound-ports': '8200',
    });
  });
});

describe('the user', () => {
  test('is left to the pod, the platform or the image', () => {
    const { securityContext } = sidecarOf(injected(pod()));
    expect(securityContext).not.toHaveProperty('runAsUser');
    expect(securityContext.runAsNonRoot).toBe(true);
  });

  test('may be root in a pod that asks for it', () => {
    const result = injected(pod({ securityContext: { runAsUser: 0 } }));
    expect(sidecarOf(result).securityContext.runAsNonRoot).toBe(false);
  });

  test('is that of the container whose files are rewrapped', () => {
    const app = {
      name: 'app',
      securityContext: { runAsUser: 1234, runAsGroup: 99 },
      volumeMounts: [
        { name: 'data', mountPath: '/data', subPath: 'spool' },
        { name: 'private', mountPath: '/private' },
      ],
    };
    const sidecar = sidecarOf(injected(pod({ containers: [app] }, { 'rewrap-volumes': 'data' })));
    expect(sidecar.securityContext).toMatchObject({ runAsUser: 1234, runAsGroup: 99 });
    expect(sidecar.volumeMounts.slice(2)).toEqual([
      { name: 'data', mountPath: '/keyturn/volumes/0', subPath: 'spool' },
    ]);
    expect(JSON.parse(variable(sidecar, 'KEYTURN_REWRAP_MOUNTS'))).toEqual([
      { mountPath: '/data', dir: '/keyturn/volumes/0' },
    ]);
  });
});

test("sizes the sidecar by the cluster's defaults and then the pod's annotations", () => {
  const result = injected(pod({}, { 'cpu-limit': '0.5', 'memory-request': '100Mi' }));
  expect(sidecarOf(result).resources).toEqual({
    requests: { cpu: '10m', memory: '100Mi' },
    limits: { cpu: '0.5', memory: '256Mi' },
  });
});

test('moves the proxy off a port that the app needs', () => {
  const containers = [{ name: 'app', ports: [{ containerPort: 8200 }] }];
  const result = injected(pod({ containers }, { 'proxy-port': '8300' }));
  expect(variable(sidecarOf(result), 'KEYTURN_LISTEN')).toBe('127.0.0.1:8300');
  expect(variable(result.spec.containers[0], 'VAULT_ADDR')).toBe('http://127.0.0.1:8300');
});

const app = (fields: object) => ({ containers: [{ name: 'app', ...fields }] });

test.each([
  ['keyturn.dev/stor: unknown', pod({}, { stor: 'main' })],
  ['keyturn.dev/secret-db: expected a path', pod({}, { 'secret-db': '../db' })],
  ['keyturn.dev/memory-limit: expected a quantity', pod({}, { 'memory-limit': '64m' })],
  ['keyturn.dev/memory-request: the request, 1Gi, is above', pod({}, { 'memory-request': '1Gi' })],
  ['keyturn.dev/cpu-limit: the request, 10m, is above', pod({}, { 'cpu-limit': '5m' })],
  ['keyturn.dev/probe-port: expected a port', pod({}, { 'probe-port': '80' })],
  [
    'keyturn.dev/proxy-port: the container app uses',
    pod(app({ ports: [{ containerPort: 8200 }] })),
  ],
  ['keyturn.dev/rewrap-volumes: no container mounts', pod({}, { 'rewrap-volumes': 'data' })],
  [
    'keyturn.dev/rewrap-volumes: app mounts data with subPathExpr',
    pod(app({ volumeMounts: [{ name: 'data', subPathExpr: '$(X)' }] }), {
      'rewrap-volumes': 'data',
    }),
  ],
  [
    'keyturn.dev/store: only the sidecar may mount keyturn-identity',
    pod(app({ volumeMounts: [{ name: 'keyturn-identity', mountPath: '/token' }] })),
  ],
  ['keyturn.dev/store: a pod with hostNetwork', pod({ hostNetwork: true })],
  ['keyturn.dev/store: the name keyturn-secrets', pod({ volumes: [{ name: 'keyturn-secrets' }] })],
  [
    'keyturn.dev/store: the container app mounts another volume',
    pod(app({ volumeMounts: [{ name: 'own', mountPath: '/keyturn/secrets' }] })),
  ],
])('refuses with "%s"', (message, refused) => {
  expect(() => inject(refused, defaults, 'CA')).toThrow(`annotation ${message}`);
});
