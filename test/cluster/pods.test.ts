import { X509Certificate } from 'node:crypto';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { manifest, resource } from '../support/cluster/commands.js';
import {
  apply,
  container,
  explainFailures,
  get,
  insidePod,
  kubectl,
  pod,
} from '../support/cluster/installed.js';
import { shop, useKeyturn, WAIT, waitUntilReady } from '../support/cluster/installed.js';

const [OURS, THEIRS] = ['pods', 'pods-elsewhere'];
useKeyturn(OURS, THEIRS);
beforeEach(() => explainFailures(OURS, THEIRS));

const web = insidePod(OURS, 'web');
const sidecarLog = (namespace: string, name: string) =>
  kubectl(`logs -n ${namespace} ${name} -c keyturn-sidecar`);

beforeAll(async () => {
  const data = { volumeMounts: [{ name: 'data', mountPath: '/data' }] };
  const spec = {
    // A user that no image knows, as OpenShift would assign.
    securityContext: { runAsUser: 1000680000, fsGroup: 1000680000 },
    initContainers: [container('migrate', 'cat /keyturn/secrets/password')],
    containers: [container('app', undefined, data)],
    volumes: [{ name: 'data', emptyDir: {} }],
  };
  // The pod comes with its store, and so has to wait for it.
  await apply(
    OURS,
    ...Object.values(shop()),
    pod('web', spec, { 'keyturn.dev/rewrap-volumes': 'data' }),
  );
});

describe('an annotated pod in a restricted namespace', () => {
  test('has its secret before its own init container runs', async () => {
    await waitUntilReady(OURS, 'pod/web');
    expect(await kubectl(`logs -n ${OURS} web -c migrate`)).toBe('first');
    const { status } = await get(`pod web -n ${OURS}`);
    expect(status.initContainerStatuses.map((each: any) => each.restartCount)).toEqual([0, 0]);
  });

  test("keeps the files in memory, in the pod's fsGroup, and the token from the app", async () => {
    expect(await web.run('stat', '-f', '-c', '%T', '/keyturn/secrets')).toBe('tmpfs\n');
    expect(await web.run('stat', '-L', '-c', '%g', '/keyturn/secrets/password')).toBe(
      '1000680000\n',
    );
    expect(await web.run('ls', '/keyturn')).toBe('secrets\n');
  });

  test('encrypts through 127.0.0.1:8200 with no token', async () => {
    expect(await web.run('sh', '-c', 'env | grep ^VAULT')).toBe(
      'VAULT_ADDR=http://127.0.0.1:8200\n',
    );
    const ciphertext = await web.encrypt('4242');
    expect(ciphertext).toMatch(/^vault:v1:/);
    expect(await web.decrypt(ciphertext)).toBe('4242');
  });

  test('gets a changed KvSecret in its file', async () => {
    await apply(OURS, shop('second').secret);
    await expect.poll(() => web.run('cat', '/keyturn/secrets/password')).toBe('second');
  });

  test('has its file rewrapped by a rotation', async () => {
    await web.run('sh', '-c', `echo '{"card":"${await web.encrypt('4242')}"}' > /data/order.json`);
    const rewrap = [
      {
        name: 'spool',
        podSelector: { matchLabels: { app: 'web' } },
        files: { paths: ['/data/*.json'], writeMode: 'Replace' },
      },
    ];
    const targetRef = { kind: 'TransitKey', name: 'orders' };
    await apply(OURS, resource('RotationPolicy', 'orders', { targetRef, rewrap }));
    await waitUntilReady(OURS, 'rotationpolicy/orders');
    await kubectl(`annotate -n ${OURS} rotationpolicy/orders keyturn.dev/rotate=now`);

    const card = async () => JSON.parse(await web.run('cat', '/data/order.json')).card;
    await expect.poll(card).toMatch(/^vault:v2:/);
    expect(await web.decrypt(await card())).toBe('4242');
  });

  test("gets a certificate for its address from its store's authority", async () => {
    const { store } = shop();
    const roles = [{ name: 'web', allowedDomains: ['web.pods.svc'], allowIpSans: true }];
    const access = [{ ...store.spec.access[0], pki: { issue: ['web'] } }];
    const pki = { root: { commonName: 'Pods' }, roles };
    const annotations = {
      'keyturn.dev/certificate-tls': 'web',
      'keyturn.dev/names-tls': 'web.pods.svc, $POD_IP',
    };
    await apply(OURS, { ...store, spec: { access, pki } }, pod('tls', {}, annotations));
    await waitUntilReady(OURS, 'pod/tls');
    const read = (file: string) =>
      insidePod(OURS, 'tls').run('cat', `/keyturn/secrets/tls/${file}`);
    const { podIP } = (await get(`pod tls -n ${OURS}`)).status;
    expect(new X509Certificate(await read('tls.crt')).checkIP(podIP)).toBe(podIP);
    const { status } = await get(`ktstore main -n ${OURS}`);
    expect(await read('ca.crt')).toBe(status.pki.caCertificate);
  });

  test('completes as a Job', async () => {
    const containers = [container('app', 'test -s /keyturn/secrets/password')];
    const { metadata, spec } = pod('report', {
      containers,
      restartPolicy: 'Never',
      terminationGracePeriodSeconds: 30,
    });
    const job = { backoffLimit: 0, template: { metadata, spec } };
    await apply(OURS, {
      apiVersion: 'batch/v1',
      kind: 'Job',
      metadata: { name: 'report' },
      spec: job,
    });
    await kubectl(`wait -n ${OURS} --for=condition=Complete job/report ${WAIT}`);
    const [{ status }] = (await get(`pods -n ${OURS} --selector=app=report`)).items;
    expect(status.initContainerStatuses[0].state.terminated.exitCode).toBe(0);
  });
});

describe('refusals', () => {
  test('a pod with a bad annotation is not created, and the message names it', async () => {
    const typo = pod('typo', {}, { 'keyturn.dev/format-password': 'toml' });
    await expect(apply(OURS, typo)).rejects.toThrow('annotation keyturn.dev/format-password:');
    const storeless = pod('storeless', {}, { 'keyturn.dev/store': undefined });
    await expect(apply(OURS, storeless)).rejects.toThrow('needs keyturn.dev/store');
  });

  test('a copy of an injected pod is injected once', async () => {
    const { metadata, spec } = await get(`pod web -n ${OURS}`);
    const copy = { ...pod('copy', spec, metadata.annotations) };
    const made = JSON.parse(
      await kubectl(`create -n ${OURS} --dry-run=server -o json -f -`, manifest([copy])),
    );
    expect(made.spec.initContainers).toEqual(spec.initContainers);
    expect(made.spec.containers).toEqual(spec.containers);
  });

  test("a ServiceAccount with no grant does not start, and the sidecar's log says why", async () => {
    await apply(OURS, pod('stranger', { serviceAccountName: 'default' }));
    await expect.poll(() => sidecarLog(OURS, 'stranger')).toMatch(/default.*access/);
    expect((await get(`pod stranger -n ${OURS}`)).status.phase).toBe('Pending');
  });

  test('one of the same name in another namespace does not start either', async () => {
    await apply(THEIRS, shop().account, pod('namesake'));
    await expect
      .poll(() => sidecarLog(THEIRS, 'namesake'))
      .toContain('cannot log in to store pods-elsewhere/main');
    expect((await get(`pod namesake -n ${THEIRS}`)).status.phase).toBe('Pending');
  });

  test("only the granted account's token, made for Keyturn, logs in", async () => {
    const login = async (namespace: string, ...flags: string[]) => {
      const jwt = await kubectl(['create', 'token', 'app', '-n', namespace, ...flags]);
      return (await web.call('auth/kubernetes/login', { role: 'app', jwt: jwt.trim() })).status;
    };
    expect(await login(OURS, '--audience=keyturn')).toBe(200);
    expect(await login(THEIRS, '--audience=keyturn')).toBe(403);
    expect(await login(OURS)).toBe(403);
  });

  test('a removed grant stops a running pod', async () => {
    const access = [{ serviceAccounts: ['app'], kv: { read: ['db/*'] } }];
    await apply(OURS, resource('SecretStore', 'main', { access }));
    await waitUntilReady(OURS, 'ktstore/main');
    expect(await web.call('transit/encrypt/orders', { plaintext: '' })).toMatchObject({
      status: 403,
    });
    expect(await web.call('secret/data/db/main')).toMatchObject({ status: 200 });
  });
});
