/** One app encrypts without a pause, while all that it depends on is replaced. */
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { CHART, resource } from '../support/cluster/commands.js';
import {
  apply,
  container,
  deleteLeader,
  explainFailures,
  get,
  helm,
  HOME,
} from '../support/cluster/installed.js';
import {
  insidePod,
  install,
  kubectl,
  OPERATORS,
  pod,
  shop,
  useKeyturn,
  WAIT,
  waitUntilReady,
} from '../support/cluster/installed.js';

const OURS = 'continuity';
useKeyturn(OURS);
beforeEach(() => explainFailures(OURS));

/** Prints each failure, and serves its counts. It never repeats a call. */
const CALLER = `
  const counts = { succeeded: 0, failed: 0 };
  http.createServer((_, out) => out.end(JSON.stringify(counts))).listen(8080, '127.0.0.1');
  const call = async () => {
    const request = { method: 'POST', body: '{"plaintext":"NDI0Mg=="}' };
    const answer = await fetch(process.env.VAULT_ADDR + '/v1/transit/encrypt/orders', request)
      .then((response) => response.text(), String);
    if (answer.includes('vault:v1:')) counts.succeeded++;
    else counts.failed++, console.log(new Date(), answer);
    setTimeout(call, 50);
  };
  call(), call();`;

const app = insidePod(OURS, 'app');
const counts = async () =>
  JSON.parse(
    await app.run(
      'node',
      '-e',
      `fetch('http://127.0.0.1:8080').then((r) => r.text()).then(console.log)`,
    ),
  );

async function expectNoFailedCall(during: () => Promise<unknown>): Promise<void> {
  const before = await counts();
  await during();
  const { succeeded } = await counts();
  expect(succeeded).toBeGreaterThan(before.succeeded);
  await expect.poll(async () => (await counts()).succeeded).toBeGreaterThan(succeeded + 50);
  expect((await counts()).failed, await kubectl(`logs -n ${OURS} app -c app`)).toBe(before.failed);
}

async function deleteEtcdPod(ordinal: number): Promise<void> {
  await kubectl(`delete pod keyturn-etcd-${ordinal} -n ${HOME} ${WAIT}`);
  await kubectl(`wait -n ${HOME} --for=create pod/keyturn-etcd-${ordinal} ${WAIT}`);
  await waitUntilReady(HOME, `pod/keyturn-etcd-${ordinal}`);
}

let stored: { ciphertext: string; generated: string };
const generated = async () => (await app.call('secret/data/db/main')).data?.data.generated;

async function expectNothingLost(): Promise<void> {
  expect(await app.decrypt(stored.ciphertext)).toBe('kept');
  expect(await generated()).toBe(stored.generated);
  await waitUntilReady(OURS, 'keyturn --all');
}

beforeAll(async () => {
  const caller = container('app', '', { command: ['node', '-e', CALLER] });
  await apply(OURS, ...Object.values(shop()));
  await waitUntilReady(OURS, 'keyturn --all');
  await apply(OURS, pod('app', { containers: [caller] }));
  await waitUntilReady(OURS, 'pod/app');
  stored = { ciphertext: await app.encrypt('kept'), generated: await generated() };
  expect(stored.generated).toHaveLength(32);
});

test('deleting the leading operator pod fails no call, and another leads', async () => {
  await expectNoFailedCall(deleteLeader);
  await apply(OURS, shop('second').secret);
  await expect.poll(() => app.run('cat', '/keyturn/secrets/password')).toBe('second');
});

test('deleting each etcd pod in turn fails no call', async () => {
  await expectNoFailedCall(async () => {
    for (const ordinal of [0, 1, 2]) await deleteEtcdPod(ordinal);
  });
});

test('new certificates and a wiped caBundle fail no call', async () => {
  const secrets = ['keyturn-tls', 'keyturn-etcd-tls', 'keyturn-etcd-client-tls']
    .map((name) => `secret/${name}`)
    .join(' ');
  const wipe = '[{"op":"remove","path":"/webhooks/0/clientConfig/caBundle"}]';
  await expectNoFailedCall(async () => {
    await kubectl(`delete -n ${HOME} ${secrets}`);
    await kubectl(`patch mutatingwebhookconfiguration keyturn --type=json -p ${wipe}`);
    for (const secret of secrets.split(' '))
      await kubectl(`wait -n ${HOME} --for=create ${secret} ${WAIT}`);
    // This member comes back with its new certificate, among others that may have the old one.
    await deleteEtcdPod(0);
    await expect.poll(() => apply(OURS, pod('later'))).toContain('created');
    await waitUntilReady(OURS, 'pod/later');
  });
});

test('helm upgrade replaces every pod and the CRDs, fails no call and keeps the data', async () => {
  const chart = mkdtempSync(join(tmpdir(), 'keyturn-chart-'));
  onTestFinished(() => rmSync(chart, { recursive: true }));
  cpSync(CHART, chart, { recursive: true });
  const crd = join(chart, 'definitions/transitkeys.yaml');
  writeFileSync(crd, readFileSync(crd, 'utf8').replace('description: ', 'description: Upgraded. '));
  const podIds = async () =>
    (await get(`pods -n ${HOME}`)).items.map((each: any) => each.metadata.uid);
  const before = await podIds();

  // From here on the operator takes its certificates for another issuer's.
  const tls = { memberSecret: 'keyturn-etcd-tls', clientSecret: 'keyturn-etcd-client-tls' };
  const values = {
    tls: { existingSecret: 'keyturn-tls' },
    etcd: { tls, podAnnotations: { release: 'next' } },
  };
  await expectNoFailedCall(() => install(values, chart));
  await expect
    .poll(async () => (await podIds()).filter((id: string) => before.includes(id)))
    .toEqual([]);
  expect(await kubectl('get crd transitkeys.keyturn.dev -o yaml')).toContain('Upgraded.');
  await expectNothingLost();
});

test('with no operator running, a pod that opted in is refused, and all else is admitted', async () => {
  await apply(
    OURS,
    resource('TransitKey', 'scratch', { storeRef: { name: 'main' }, deletionPolicy: 'Delete' }),
  );
  await waitUntilReady(OURS, 'transitkey/scratch');
  await kubectl(`scale -n ${HOME} deployment/keyturn --replicas=0`);
  await kubectl(`wait -n ${HOME} --for=delete pods ${OPERATORS} ${WAIT}`);

  await expect(apply(OURS, pod('refused'))).rejects.toThrow(
    'failed calling webhook "pods.keyturn.dev"',
  );
  const restarted = { name: 'plain', annotations: { 'keyturn.dev/restarted-orders': '1' } };
  await apply(OURS, { ...pod('plain'), metadata: restarted }, shop('third').secret);
  await waitUntilReady(OURS, 'pod/plain');

  // The operator's own pods are not held up by its webhook, even if they carry an annotation.
  const own = pod('own', { serviceAccountName: 'keyturn' });
  await apply(HOME, {
    ...own,
    metadata: { ...own.metadata, labels: { 'app.kubernetes.io/name': 'keyturn' } },
  });
  await kubectl(`delete pod own -n ${HOME}`);
  await kubectl(`scale -n ${HOME} deployment/keyturn --replicas=3`);
  await expect.poll(() => app.run('cat', '/keyturn/secrets/password')).toBe('third');
});

test('uninstall leaves no finalizer, and an install finds every secret and key', async () => {
  const finalizers = async () => (await get(`transitkey scratch -n ${OURS}`)).metadata.finalizers;
  expect(await finalizers()).toHaveLength(1);
  await helm(`uninstall keyturn -n ${HOME} --wait ${WAIT}`);
  await expect.poll(async () => (await get(`pods -n ${HOME}`)).items).toEqual([]);
  expect(await finalizers()).toBeUndefined();

  await install();
  await expectNothingLost();
  await expect.poll(finalizers).toHaveLength(1);
  await apply(OURS, pod('newcomer'));
  await waitUntilReady(OURS, 'pod/newcomer');
});

test("an upgrade cannot change the number of etcd's members", async () => {
  const upgrade = `upgrade keyturn ${CHART} -n ${HOME} --reuse-values --set etcd.replicas=5`;
  await expect(helm(upgrade)).rejects.toThrow(/keyturn-etcd.*(Forbidden|immutable)/s);
  expect((await get(`statefulset keyturn-etcd -n ${HOME}`)).spec.replicas).toBe(3);
  await install();
  await expectNothingLost();
});
