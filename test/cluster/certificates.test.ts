import { beforeAll, expect, test } from 'vitest';
import { DAY } from '../../common/duration.js';
import { ensureCertificates } from '../../operator/bootstrap/certificates.js';
import { OwnSecrets } from '../../operator/bootstrap/own-secrets.js';
import { ensureWebhookTrust } from '../../operator/bootstrap/webhook-trust.js';
import { covers, isSignedBy } from '../../operator/bootstrap/x509.js';
import { useApiServer } from '../support/cluster/api-server.js';
import { renderChart } from '../support/cluster/commands.js';

const server = useApiServer();
const now = Date.now();

async function inNamespace(namespace: string) {
  await server.kubectl(`create namespace ${namespace}`);
  const secrets = new OwnSecrets(server.connect(), namespace);
  return {
    secrets,
    ensure: (days = 0, settings = {}) =>
      ensureCertificates(
        secrets,
        { tlsHosts: [], issueEtcdCertificates: true, ...settings },
        now + days * DAY,
      ),
    versions: () =>
      server.kubectl(
        `get secrets -n ${namespace} -o jsonpath={.items[*].metadata.resourceVersion}`,
      ),
  };
}

test('replicas that race share one set, and then write nothing', async () => {
  const { ensure, versions } = await inNamespace('race');
  const [first, ...others] = await Promise.all([ensure(), ensure(), ensure()]);
  expect(others).toEqual([first, first]);
  const before = await versions();
  expect(await ensure(59)).toEqual(first);
  expect(await versions()).toBe(before);
  expect(isSignedBy(first.serving.cert, first.etcd!.ca)).toBe(false);
});

test('renews certificates, and later their authority, under the trust that pods already have', async () => {
  const { ensure } = await inNamespace('renewal');
  const [first, second, third] = [await ensure(), await ensure(61), await ensure(2500)];
  for (const part of ['serving', 'etcd'] as const) {
    expect(second[part]!.key).not.toBe(first[part]!.key);
    expect(second[part]!.ca).toBe(first[part]!.ca);
    expect(third[part]!.ca).not.toBe(first[part]!.ca);
    expect(isSignedBy(third[part]!.cert, first[part]!.ca)).toBe(true);
  }
});

test('adds a host, and a replica that does not know of it keeps it', async () => {
  const { ensure } = await inNamespace('hosts');
  await ensure();
  const { serving } = await ensure(0, { tlsHosts: ['keyturn.example.com'] });
  expect(covers(serving.cert, 'keyturn.example.com')).toBe(true);
  expect((await ensure()).serving).toEqual(serving);
});

test('mends a damaged certificate, but leaves a damaged authority to a person', async () => {
  const { ensure, secrets } = await inNamespace('damage');
  const damage = (name: string) =>
    secrets.settle(name, (fields) => ({ ...fields, 'tls.key': 'junk' }));
  const { serving } = await ensure();
  await damage('keyturn-tls');
  expect(isSignedBy((await ensure()).serving.cert, serving.ca)).toBe(true);
  await damage('keyturn-ca');
  await expect(ensure()).rejects.toThrow('the Secret damage/keyturn-ca is damaged');
});

test("serves with someone else's Secret, if it is complete and names the Service", async () => {
  const { ensure, secrets } = await inNamespace('supplied');
  const supplied = () => ensure(0, { tlsSecret: 'theirs', issueEtcdCertificates: false });
  const issuer = await inNamespace('issuer');
  const supply = async (tlsHosts: string[], without = '') => {
    const { serving } = await issuer.ensure(0, { tlsHosts });
    const fields = await issuer.secrets.read('keyturn-tls');
    await secrets.settle('theirs', () => (without ? { ...fields, [without]: '' } : fields!));
    return serving;
  };
  await expect(supplied()).rejects.toThrow('supplied/theirs does not exist');
  await supply([], 'ca.crt');
  await expect(supplied()).rejects.toThrow('must hold ca.crt');
  await supply([]);
  await expect(supplied()).rejects.toThrow('must name keyturn.supplied.svc');
  const serving = await supply(['keyturn.supplied.svc']);
  expect(await supplied()).toEqual({ serving });
  expect(await server.kubectl('get secrets -n supplied -o name')).toBe('secret/theirs\n');
});

beforeAll(async () => {
  await server.kubectl(
    'apply -f -',
    await renderChart({}, '--show-only', 'templates/webhooks.yaml'),
  );
});

test("a new CA overlaps the old one in the webhooks' trust, and replicas do not fight", async () => {
  const api = server.connect();
  const bundles = async () =>
    (await server.get('mutatingwebhookconfigurations,validatingwebhookconfigurations')).items.map(
      ({ webhooks }: any) => atob(webhooks[0].clientConfig.caBundle),
    );
  await Promise.all([ensureWebhookTrust(api, 'OLD'), ensureWebhookTrust(api, 'OLD')]);
  expect(await bundles()).toEqual(['OLD\n', 'OLD\n']);
  await ensureWebhookTrust(api, 'NEW', 'OLD');
  await ensureWebhookTrust(api, 'OLD');
  expect(await bundles()).toEqual(['NEW\nOLD\n', 'NEW\nOLD\n']);
});
