import { loadAll } from 'js-yaml';
import { describe, expect, test } from 'vitest';
import { limitFlags } from '../../cli/flags/limits.js';
import { SECRETS } from '../../operator/bootstrap/names.js';
import { DEFAULT_LIMITS } from '../../operator/http/limits.js';
import { CHART, renderChart } from '../support/cluster/commands.js';

async function render(values: object = {}, ...args: string[]) {
  const all = loadAll(await renderChart(values, ...args)).filter(Boolean) as any[];
  const ofKind = (kind: string) => all.filter((object) => object.kind === kind);
  const find = (kind: string, name = 'keyturn') =>
    ofKind(kind).find((o) => o.metadata.name === name);
  const operatorArgs: string[] = find('Deployment').spec.template.spec.containers[0].args;
  return { all, ofKind, find, operatorArgs };
}

const external = { externalEtcd: { endpoints: ['https://etcd:2379'], clientSecret: 'client' } };

test('renders the same twice, and no Secret', async () => {
  expect(await renderChart()).toBe(await renderChart());
  expect((await render()).ofKind('Secret')).toEqual([]);
});

test('runs three of each by default, spread out and with disruption budgets', async () => {
  const { find, ofKind } = await render();
  for (const { spec } of [find('Deployment'), find('StatefulSet', 'keyturn-etcd')]) {
    expect(spec.replicas).toBe(3);
    expect(spec.template.spec.topologySpreadConstraints).toContainEqual(
      expect.objectContaining({
        topologyKey: 'kubernetes.io/hostname',
        labelSelector: spec.selector,
      }),
    );
    expect(ofKind('PodDisruptionBudget').map((budget) => budget.spec)).toContainEqual({
      maxUnavailable: 1,
      selector: spec.selector,
    });
  }
});

test('audits to standard output unless told not to', async () => {
  expect((await render()).operatorArgs).toContain('--audit-stdout=on');
  expect((await render({ audit: { stdout: false } })).operatorArgs).toContain('--audit-stdout=off');
});

test('passes on the limits of a replica, by the names of its flags', async () => {
  const load = { ...DEFAULT_LIMITS, maxConnections: 999_999, clientTimeout: '2m' };
  const { operatorArgs } = await render({ operator: { load } });
  expect(operatorArgs).toEqual(
    expect.arrayContaining(['--max-connections=999999', '--client-timeout=2m']),
  );
  const passed = operatorArgs.map((arg) => arg.split('=')[0]);
  expect(passed).toEqual(expect.arrayContaining(limitFlags().map(({ long }) => long)));
});

test('passes on the outbound rules and the proxy', async () => {
  const allow = ['shop/main=db.shop.svc:5432', '*=[fd00::/16]:*'];
  const outbound = { allow, proxy: 'http://proxy:3128', noProxy: ['*.svc'] };
  const passed = async (values: object) =>
    (await render(values)).operatorArgs.filter((arg) => arg.startsWith('--outbound'));
  expect(await passed({ outbound })).toEqual([
    ...allow.map((rule) => `--outbound-allow=${rule}`),
    '--outbound-proxy=http://proxy:3128',
    '--outbound-no-proxy=*.svc',
  ]);
  expect(await passed({})).toEqual([]);
  await expect(passed({ outbound: { allow: ['db:5432'] } })).rejects.toThrow('/outbound/allow/0');
});

test('can shut ACME to accounts with no binding', async () => {
  const { find } = await render({ acme: { requireBinding: true } });
  const [{ env }] = find('Deployment', 'keyturn').spec.template.spec.containers;
  expect(env).toEqual([{ name: 'KEYTURN_DISABLE_PUBLIC_ACME', value: 'true' }]);
});

test('passes on the seal, and mounts the Secrets of a transit seal', async () => {
  const transit = { keyUrl: 'https://vault/v1/transit/keys/a', tokenSecret: 't', caSecret: 'c' };
  const { find, operatorArgs } = await render({
    ...external,
    seal: { type: 'shamir' },
    oldSeal: { type: 'transit', transit },
  });
  expect(operatorArgs.filter((arg) => arg.includes('seal'))).toEqual([
    '--old-seal=transit',
    `--old-seal-transit-key=${transit.keyUrl}`,
    '--old-seal-transit-token-file=/old-seal-token/token',
    '--old-seal-transit-ca-file=/old-seal-ca/ca.crt',
    '--seal=shamir',
  ]);
  const { containers, volumes } = find('Deployment').spec.template.spec;
  expect(containers[0].volumeMounts.map((mount: any) => mount.mountPath)).toEqual([
    '/etcd',
    '/old-seal-ca',
    '/old-seal-token',
  ]);
  expect(volumes.map((volume: any) => volume.secret.secretName)).toEqual(['client', 'c', 't']);
  await expect(render({ seal: { type: 'transit' } })).rejects.toThrow('seal.transit.keyUrl');
  await expect(render({ oldSeal: { type: 'secret' } })).rejects.toThrow('differ from oldSeal.type');
});

test('runs one of each on a laptop', async () => {
  const { find, ofKind } = await render({}, '--values', `${CHART}/values-laptop.yaml`);
  expect(find('Deployment').spec.replicas).toBe(1);
  expect(find('StatefulSet', 'keyturn-etcd').spec.replicas).toBe(1);
  expect(ofKind('PodDisruptionBudget')).toEqual([]);
});

test('sees pods that ask for Vault Agent only when told to', async () => {
  expect(await renderChart()).not.toMatch(/vault\.hashicorp\.com|--vault-agent/);
  const { find, operatorArgs } = await render({
    vaultAgent: { enabled: true, store: 'legacy', namespaces: ['a'] },
  });
  expect(operatorArgs).toContain('--vault-agent-store=legacy');
  const [optedIn] = find('MutatingWebhookConfiguration').webhooks[0].matchConditions;
  expect(optedIn.expression).toContain('request.namespace in ["a"] &&');
  expect(optedIn.expression).toContain('vault.hashicorp.com/agent-inject');
});

test("sets etcd's quota without restarting the operator, and passes on the other limits", async () => {
  const argsOf = ({ find }) =>
    find('StatefulSet', 'keyturn-etcd').spec.template.spec.containers[0].args;
  const [plain, raised] = [await render(), await render({ etcd: { quotaMib: 8192 } })];
  expect(argsOf(raised)).toEqual([...argsOf(plain), '--quota-backend-bytes=8589934592']);
  expect(raised.operatorArgs).toEqual(plain.operatorArgs);
  const { operatorArgs } = await render({
    externalEtcd: { ...external.externalEtcd, quotaMib: 4096 },
    operator: { maxCubbyholeMib: 4 },
  });
  expect(operatorArgs).toEqual(
    expect.arrayContaining(['--etcd-quota-mib=4096', '--max-cubbyhole-mib=4']),
  );
});

test('runs no etcd when given one', async () => {
  const { all, find, operatorArgs } = await render(external);
  expect(all.filter(({ metadata }) => metadata.name === 'keyturn-etcd')).toEqual([]);
  expect(operatorArgs).toEqual(
    expect.arrayContaining(['--etcd=https://etcd:2379', '--etcd-cert=/etcd/tls.crt']),
  );
  expect(find('Deployment').spec.template.spec.volumes[0].secret.secretName).toBe('client');
});

test('names no user on OpenShift', async () => {
  const { all } = await render({}, '--api-versions', 'security.openshift.io/v1');
  const workloads = all.filter(({ spec }) => spec?.template);
  expect(workloads).toHaveLength(3);
  expect(JSON.stringify(workloads)).not.toMatch(/runAsUser|fsGroup/);
});

test('keeps the CRDs at uninstall', async () => {
  const crds = (await render()).ofKind('CustomResourceDefinition');
  const policies = crds.map(({ metadata }) => metadata.annotations['helm.sh/resource-policy']);
  expect(policies).toEqual(['keep', 'keep', 'keep', 'keep']);
});

test('lets only the operator and other members reach etcd', async () => {
  const { spec } = (await render()).find('NetworkPolicy', 'keyturn-etcd');
  const allowed = spec.ingress.map(({ ports, from }: any) => [
    ports[0].port,
    from[0].podSelector.matchLabels['app.kubernetes.io/component'],
  ]);
  expect(allowed).toEqual([
    [2380, 'etcd'],
    [2379, 'operator'],
  ]);
});

test('adds a ServiceMonitor and alerts when asked', async () => {
  expect((await render()).all.filter((o) => o.apiVersion.startsWith('monitoring'))).toEqual([]);
  const monitoring = { serviceMonitor: true, alerts: true, labels: { release: 'prometheus' } };
  const { find } = await render({ monitoring });
  expect(find('ServiceMonitor').metadata.labels.release).toBe('prometheus');
  expect(find('ServiceMonitor').spec.endpoints[0].tlsConfig.serverName).toBe('keyturn.keyturn.svc');
  expect(find('PrometheusRule').spec.groups[0].rules[0].alert).toBe('KeyturnDown');
});

test('takes backups when asked, from the etcd that the operator uses', async () => {
  expect((await render()).ofKind('CronJob')).toEqual([]);
  await expect(render({ backup: { enabled: true } })).rejects.toThrow('needs backup.recipients');
  const backup = { enabled: true, recipients: ['age1a', 'age1b'], existingClaim: 'safe' };
  for (const [values, secretName] of [
    [{ backup }, SECRETS.etcdClient],
    [{ backup, ...external }, 'client'],
  ] as const) {
    const { find, operatorArgs } = await render(values);
    const pod = find('CronJob', 'keyturn-backup').spec.jobTemplate.spec.template;
    const where = operatorArgs.filter((arg) => /^--etcd(-prefix)?=/.test(arg));
    expect(pod.spec.containers[0].args).toEqual(
      expect.arrayContaining([...where, '--recipient=age1a,age1b', '--keep=72']),
    );
    expect(pod.spec.volumes).toMatchObject([
      { persistentVolumeClaim: { claimName: 'safe' } },
      { secret: { secretName } },
    ]);
    if (secretName === 'client') continue;
    const [{ podSelector }] = find('NetworkPolicy', 'keyturn-backup').spec.ingress[0].from;
    expect(pod.metadata.labels).toMatchObject(podSelector.matchLabels);
  }
});

describe('RBAC', () => {
  const verbsOn = (role: any, resource: string) =>
    role.rules
      .filter((rule: any) => rule.resources.includes(resource))
      .flatMap((rule: any) => rule.verbs);

  test('has no wildcard', async () => {
    const { ofKind } = await render();
    const rules = [...ofKind('ClusterRole'), ...ofKind('Role')].flatMap((role) => role.rules);
    expect(rules.length).toBeGreaterThan(0);
    expect(JSON.stringify(rules)).not.toContain('*');
  });

  test("can do without other namespaces' Secrets and workloads", async () => {
    const { find, operatorArgs } = await render({ rbac: { secrets: false, restarts: false } });
    expect(verbsOn(find('ClusterRole'), 'secrets')).toEqual([]);
    expect(verbsOn(find('ClusterRole'), 'deployments')).toEqual(['list', 'watch']);
    expect(operatorArgs).toContain('--kubernetes-secrets=off');
    const own = find('Role').rules.find((rule: any) => rule.resourceNames?.includes(SECRETS.seal));
    expect(own.resourceNames).toEqual(Object.values(SECRETS));
  });
});

test.each([
  [{ replicas: 3 }, "'replicas' not allowed"],
  [{ etcd: { storage: { class: 'fast' } } }, "'class' not allowed"],
  [{ externalEtcd: { quotaMib: 4096 } }, 'needs externalEtcd.endpoints'],
  [{ etcd: { replicas: 2 } }, '/etcd/replicas'],
  [{ administrators: ['a,b'] }, '/administrators/0'],
  [{ recovery: { threshold: 6 } }, 'recovery.threshold must be'],
  [{ etcd: { tls: { memberSecret: 'member' } } }, 'set both etcd.tls'],
  [{ externalEtcd: { endpoints: ['https://etcd:2379'] } }, 'set both externalEtcd'],
  [
    { externalEtcd: { ...external.externalEtcd, endpoints: ['http://etcd'] } },
    '/externalEtcd/endpoints/0',
  ],
])('refuses the values %j', async (values, message) => {
  await expect(renderChart(values)).rejects.toThrow(message);
});
