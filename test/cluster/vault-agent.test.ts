import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, beforeEach, expect, test, vi } from 'vitest';
import {
  apply,
  container,
  explainFailures,
  get,
  HOME,
  insidePod,
} from '../support/cluster/installed.js';
import {
  install,
  kubeconfig,
  kubectl,
  OPERATORS,
  useKeyturn,
} from '../support/cluster/installed.js';
import { WAIT, waitUntilReady } from '../support/cluster/installed.js';
import { run } from '../support/process.js';
import { tool } from '../support/tools.js';

const [NAMESPACE, EXAMPLE] = ['billing', 'examples/vault-agent'];
const app = insidePod(NAMESPACE, 'deployment/invoices');
const appLog = () => kubectl(`logs -n ${NAMESPACE} deployment/invoices -c app`);

/** A replica that is still stopping may answer the API server, with the flags that it had. */
async function setEnabled(enabled: boolean) {
  await install({ vaultAgent: { enabled } });
  const hasFlag = (pod: object) => JSON.stringify(pod).includes('--vault-agent-store');
  const flags = async () => (await get(`pods -n ${HOME} ${OPERATORS}`)).items.map(hasFlag);
  await vi.waitUntil(async () => !(await flags()).includes(!enabled), {
    timeout: 180_000,
    interval: 500,
  });
}

beforeAll(() => setEnabled(true));
afterAll(() => setEnabled(false));
useKeyturn(NAMESPACE);
beforeEach(() => explainFailures(NAMESPACE));

const agentPod = (name: string, annotations: object, spec: object = {}) => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: {
    name,
    annotations: Object.fromEntries(
      Object.entries({ 'agent-inject': 'true', ...annotations }).map(([key, value]) => [
        `vault.hashicorp.com/${key}`,
        value,
      ]),
    ),
  },
  spec: {
    serviceAccountName: 'invoices',
    terminationGracePeriodSeconds: 1,
    containers: [container('app')],
    ...spec,
  },
});

test('an unedited Deployment starts with its files, and kubectl says what was ignored', async () => {
  expect(readFileSync(`${EXAMPLE}/invoices.yaml`, 'utf8')).not.toContain('keyturn');
  const args = ['--kubeconfig', kubeconfig(), '--cache-dir=', 'apply', '-f', EXAMPLE];
  const { code, stderr } = await run(tool('kubectl'), args);
  expect({ code, stderr }).toEqual({
    code: 0,
    stderr: expect.stringContaining('Warning: vault.hashicorp.com/tls-skip-verify is ignored'),
  });
  await kubectl(`rollout status -n ${NAMESPACE} deployment/invoices ${WAIT}`);

  expect(await app.run('cat', '/vault/secrets/db.env')).toMatch(
    /^export DATABASE_URL="postgres:\/\/invoices:\S{32}@db\/billing"\n$/,
  );
  expect(await app.run('cat', '/etc/invoices/payments')).toMatch(
    /^data: map\[account:example\]\nmetadata: map\[created_time:.* version:1\]\n$/,
  );
  expect(await app.run('stat', '-c', '%a %u %g', '/vault/secrets/db.env')).toBe(
    '440 10001 10002\n',
  );
});

test('a change reaches the file, and the app gets its signal', async () => {
  const patch = JSON.stringify({ spec: { data: { username: { value: 'renamed' } } } });
  await kubectl(`patch -n ${NAMESPACE} kvsecret/db --type=merge -p ${patch}`);
  await expect
    .poll(appLog)
    .toBe('connecting to postgres://invoices\nconnecting to postgres://renamed\n');
});

test('a template comes from a ConfigMap, and another user reads its file through the fsGroup', async () => {
  const template = '{{ (secret "payments/api").Data.data.account }} in {{ env "NAMESPACE" }}';
  const volumeMounts = [{ name: 'templates', mountPath: '/templates' }];
  await apply(
    NAMESPACE,
    { apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'templates' }, data: { template } },
    agentPod(
      'from-file',
      {
        'agent-inject-template-file-account': '/templates/template',
        'agent-inject-file-account': 'nested/account',
        'agent-inject-perms-account': '0640',
        'agent-copy-volume-mounts': 'app',
        'agent-run-as-user': '100',
      },
      {
        securityContext: { runAsUser: 2000, fsGroup: 3000 },
        containers: [container('app', undefined, { volumeMounts })],
        volumes: [{ name: 'templates', configMap: { name: 'templates' } }],
      },
    ),
  );
  await waitUntilReady(NAMESPACE, 'pod/from-file');
  const { run } = insidePod(NAMESPACE, 'from-file');
  const file = '/vault/secrets/nested/account';
  expect(await run('cat', file)).toBe('example in billing');
  expect(await run('stat', '-c', '%a %u %g', file)).toBe('640 100 3000\n');

  const { podIP } = (await get(`pod from-file -n ${NAMESPACE}`)).status;
  expect(await app.run('wget', '-qO-', `http://${podIP}:8202/metrics`)).toContain(
    'keyturn_sidecar_file_current{file="nested/account"} 1',
  );
});

test('a mistake in a template refuses the pod, and a pod that says false is left alone', async () => {
  await expect(
    apply(NAMESPACE, agentPod('broken', { 'agent-inject-template-a': '\n{{ with secret "a" }}' })),
  ).rejects.toThrow('agent-inject-template-a: line 2: this block has no {{end}}');
  await apply(NAMESPACE, agentPod('plain', { 'agent-inject': 'false' }));
  expect((await get(`pod plain -n ${NAMESPACE}`)).spec.initContainers).toBeUndefined();
});

test('a namespace that is not listed stays with Vault', async () => {
  const isInjected = async () => {
    const create = `create -n ${NAMESPACE} --dry-run=server -o json -f -`;
    return (await kubectl(create, JSON.stringify(agentPod('probe', {})))).includes(
      'keyturn-sidecar',
    );
  };
  await install({ vaultAgent: { enabled: true, namespaces: ['other'] } });
  await expect.poll(isInjected).toBe(false);
  await install({ vaultAgent: { enabled: true, namespaces: ['other', NAMESPACE] } });
  await expect.poll(isInjected).toBe(true);
});
