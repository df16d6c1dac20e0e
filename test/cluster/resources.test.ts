import { readdirSync, readFileSync } from 'node:fs';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { baoCommand } from '../support/bao.js';
import { resource } from '../support/cluster/commands.js';
import {
  apply,
  deleteLeader,
  explainFailures,
  get,
  HOME,
  KINDS,
  kubectl,
} from '../support/cluster/installed.js';
import { kubeconfig, useKeyturn, WAIT, waitUntilReady } from '../support/cluster/installed.js';
import { start } from '../support/process.js';
import { tool } from '../support/tools.js';

const [SHOP, OURS] = ['shop', 'backwards'];
useKeyturn(SHOP, OURS);
beforeEach(() => explainFailures(SHOP, OURS));

const storeRef = { name: 'main' };

test('the example becomes Ready, and its app runs', async () => {
  await kubectl('apply -f examples/shop');
  const ready = await waitUntilReady(SHOP, `${KINDS} --all`);
  expect(ready.match(/condition met/g)).toHaveLength(4);
  await kubectl(`rollout status -n ${SHOP} deployment/checkout ${WAIT}`);
  expect(await kubectl(`logs -n ${SHOP} deployment/checkout -c migrate`)).toBe(
    'migrating as app\n',
  );
  await expect
    .poll(() => kubectl(`logs -n ${SHOP} deployment/checkout -c app`))
    .toContain('vault:v1:');
});

test('an administrator logs in as the docs say, and reads any store', async () => {
  const forward = start(tool('kubectl'), [
    '--kubeconfig',
    kubeconfig(),
    ...`port-forward -n ${HOME} service/keyturn :8200`.split(' '),
  ]);
  onTestFinished(async () => void (await forward.stop()));
  const address = await forward.until(() => /127.0.0.1:\d+/.exec(forward.output())?.[0]);
  const ca = atob((await get(`secret keyturn-tls -n ${HOME}`)).data['ca.crt']);
  const bao = (token: string, args: string, input?: string) =>
    baoCommand(`https://${address}`, token, { BAO_CACERT_BYTES: ca })(args.split(' '), input);

  const jwt = await kubectl(`create token keyturn-admin -n ${HOME} --audience keyturn`);
  const role = 'keyturn-admin.keyturn.keyturn-admin';
  const login = await bao('', `write -field=token auth/kubernetes/login role=${role} jwt=-`, jwt);
  expect(login).toMatchObject({ code: 0 });
  const read = await bao(
    login.stdout,
    'kv get -namespace=shop/main -field=username secret/db/main',
  );
  expect(read).toMatchObject({ stdout: 'app' });
});

test('each resource may arrive before all that it needs', async () => {
  const files = readdirSync('examples/shop').map((name) =>
    readFileSync(`examples/shop/${name}`, 'utf8'),
  );
  const example = (kind: string) =>
    files
      .find((text) => text.includes(`\nkind: ${kind}\n`))!
      .replace('namespace: shop', `namespace: ${OURS}`);
  for (const kind of ['RotationPolicy', 'KvSecret', 'TransitKey']) {
    await kubectl('apply -f -', example(kind));
    await kubectl(`wait --for=condition=Ready=False ${WAIT} -f -`, example(kind));
  }
  await kubectl('apply -f -', example('SecretStore'));
  expect((await waitUntilReady(OURS, 'keyturn --all')).match(/condition met/g)).toHaveLength(4);
});

test('kubectl lists and explains the resources', async () => {
  expect(await kubectl(`get ktkey -n ${SHOP}`)).toMatch(/READY.*\norders .* True/);
  expect(await kubectl('explain ktsecret.spec.syncTo')).toContain('Kubernetes Secret');
  await expect
    .poll(() => kubectl(`describe ktstore main -n ${SHOP}`))
    .toMatch(/Normal +Reconciled/);
});

test('what is wrong with a resource is said at kubectl apply', async () => {
  const moved = resource('TransitKey', 'orders', { storeRef: { name: 'other' } });
  await expect(apply(OURS, moved)).rejects.toThrow(/storeRef.*chang/s);
  // No schema can say this, so it is the webhook that does.
  const targetRef = { kind: 'TransitKey', name: 'orders' };
  const policy = resource('RotationPolicy', 'bad', { targetRef, schedule: 'sometimes' });
  await expect(apply(OURS, policy)).rejects.toThrow(
    /"resources.keyturn.dev" denied.*spec.schedule/,
  );
});

test('a KvSecret follows one Kubernetes Secret and keeps another', async () => {
  const legacy = (key: string) => ({
    apiVersion: 'v1',
    kind: 'Secret',
    metadata: { name: 'legacy' },
    stringData: { key },
  });
  const data = { apiKey: { secretKeyRef: { name: 'legacy', key: 'key' } } };
  const spec = {
    storeRef,
    path: 'api',
    data,
    syncTo: { name: 'mirror' },
    deletionPolicy: 'Delete',
  };
  const mirrored = async () => atob((await get(`secret mirror -n ${OURS}`)).data.apiKey);
  await apply(OURS, legacy('one'), resource('KvSecret', 'api', spec));
  await expect.poll(mirrored).toBe('one');
  await apply(OURS, legacy('two'));
  await expect.poll(mirrored).toBe('two');
});

/** The API server's own count of writes, to all that the operator has a right to write. */
async function countWrites() {
  const counts: Record<string, number> = {};
  for (const line of (await kubectl('get --raw /metrics')).split('\n')) {
    const [, group, kind, subresource, verb, count] =
      /^apiserver_request_total\{.*group="(.*?)",resource="(.*?)",.*subresource="(.*?)",verb="(.*?)".*\} (.*)/.exec(
        line,
      ) ?? [];
    if (!/^(POST|PUT|PATCH|APPLY|DELETE)/.test(verb ?? '')) continue;
    const isOurs = /^(secrets|\w+webhookconfigurations|deployments|statefulsets|daemonsets)$/.test(
      kind!,
    );
    if (group === 'keyturn.dev' || (isOurs && subresource === ''))
      counts[kind!] = (counts[kind!] ?? 0) + Number(count);
  }
  const events = await kubectl('get events -A --field-selector source=keyturn -o name');
  return { counts, events };
}

test('an idle cluster sees no write but the Lease, even from a new leader', async () => {
  const renewedAt = async () => Date.parse((await get(`lease keyturn -n ${HOME}`)).spec.renewTime);
  /** Long enough for every replica to check its certificates twice. */
  const whileLeaseRenews = async () => {
    const start = await renewedAt();
    await expect.poll(renewedAt).toBeGreaterThan(start + 25_000);
  };
  await whileLeaseRenews();
  const before = await countWrites();
  expect(before.counts.kvsecrets).toBeGreaterThan(0);
  expect(before.events).not.toBe('');

  // A new leader reconciles every resource, as any leader does every few minutes.
  await deleteLeader();
  await whileLeaseRenews();
  expect(await countWrites()).toEqual(before);
});

test('the operator has no right beyond its work', async () => {
  const may = (what: string) =>
    kubectl(`auth can-i ${what} --as=system:serviceaccount:${HOME}:keyturn`).then(
      () => true,
      () => false,
    );
  expect(await may(`update kvsecrets --subresource=status -n ${SHOP}`)).toBe(true);
  for (const what of [
    `create pods -n ${SHOP}`,
    `create pods --subresource=exec -n ${SHOP}`,
    `create serviceaccounts --subresource=token -n ${SHOP}`,
    `delete kvsecrets -n ${SHOP}`,
    'update leases/kube-scheduler -n kube-system',
    'update mutatingwebhookconfigurations/other',
    'update customresourcedefinitions',
    'create clusterrolebindings',
  ]) {
    expect(await may(what), what).toBe(false);
  }
});

test('deleting a namespace does not hang on a finalizer', async () => {
  expect((await get(`kvsecret api -n ${OURS}`)).metadata.finalizers).toHaveLength(1);
  expect(await kubectl(`delete namespace ${OURS} ${WAIT}`)).toContain('deleted');
});
