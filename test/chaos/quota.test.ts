import { rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { parseAnnotations } from '../../common/annotations/index.js';
import { DAY, HOUR, MINUTE } from '../../common/duration.js';
import { startLocalSidecar } from '../../sidecar/local.js';
import { startEngine } from '../support/engine.js';
import { startEtcd } from '../support/etcd.js';
import { http } from '../support/http.js';
import { temporaryFolder } from '../support/process.js';

const POLICY = 'path "+/*" { capabilities = ["create", "read", "update", "list"] }';
const PLAINTEXT = btoa('card');

test('a full etcd refuses writes, serves reads and decryption, and recovers', async () => {
  const etcd = await startEtcd({ flags: ['--quota-backend-bytes', String(2 ** 22)] });
  onTestFinished(() => etcd.stop());
  const testEngine = await startEngine({
    storage: { etcd: { endpoints: etcd.endpoints, prefix: 'keyturn' } },
    tokenReviewer: async () => ({ namespace: 'shop', name: 'app', uid: 'uid' }),
  });
  onTestFinished(() => testEngine.close());
  const { url } = await testEngine.listen();
  await testEngine.client.write('sys/namespaces/shop');
  await testEngine.client.write('shop/sys/namespaces/main');
  const root = http(url, { token: testEngine.rootToken, namespace: 'shop/main' });
  await root.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
  await root.must('POST', 'sys/mounts/transit', { type: 'transit' });
  await root.must('POST', 'sys/auth/kubernetes', { type: 'kubernetes' });
  await root.must('POST', 'sys/policies/acl/app', { policy: POLICY });
  await root.must('POST', 'auth/kubernetes/role/app', {
    bound_service_account_names: 'app',
    bound_service_account_namespaces: 'shop',
    token_policies: 'app',
  });
  await root.must('POST', 'secret/data/db', { data: { password: 'kept' } });
  await root.must('POST', 'secret/metadata/filler', { max_versions: 1 });
  const { ciphertext } = (await root.must('POST', 'transit/encrypt/k', { plaintext: PLAINTEXT }))
    .data;
  // Decrypting with an old version tries to record that it did.
  await root.must('POST', 'transit/keys/k/rotate');

  testEngine.advance(31 * DAY - MINUTE);
  testEngine.engine.presence.start('first');
  await expect.poll(() => testEngine.client.read('sys/replicas')).toMatchObject({ replicas: [{}] });
  const { auth } = await root.must('POST', 'auth/token/create', { policies: ['app'] });
  const client = root.with({ token: auth.client_token });
  const dir = temporaryFolder();
  const sidecar = await startLocalSidecar({
    ...{ address: url, podNamespace: 'shop', serviceAccount: 'app', dir, volumeMounts: [] },
    settings: parseAnnotations({ 'keyturn.dev/store': 'main' })!,
    readJwt: async () => 'jwt',
    listen: { host: '127.0.0.1', port: 0 },
    logger: testEngine.logger,
  });
  onTestFinished(async () => {
    await sidecar.close();
    rmSync(dir, { recursive: true });
  });
  await sidecar.ready;
  const pod = http(sidecar.url);

  let versions = 0;
  const fill = () => root.call('POST', 'secret/data/filler', { data: { x: 'x'.repeat(100_000) } });
  while ((await fill()).status === 200) expect(++versions).toBeLessThan(1000);
  // Keyturn has stopped short of the quota, so another client of etcd takes the rest.
  await etcd.fill('other');
  // In a new month, neither client has been counted yet.
  testEngine.advance(HOUR);

  const cold = (await testEngine.replica()).client.with({
    namespace: 'shop/main',
    token: auth.client_token,
  });
  expect((await cold.write('transit/decrypt/k', { ciphertext })).data).toEqual({
    plaintext: PLAINTEXT,
  });
  for (const api of [client, pod]) {
    expect(await api.call('POST', 'secret/data/db', { data: {} })).toMatchObject({
      status: 507,
      body: { errors: [expect.stringContaining('etcd has reached its storage quota')] },
    });
    expect((await api.must('GET', 'secret/data/db')).data.data).toEqual({ password: 'kept' });
    expect((await api.must('LIST', 'secret/metadata')).data.keys).toEqual(['db', 'filler']);
    expect((await api.must('POST', 'transit/decrypt/k', { ciphertext })).data.plaintext).toBe(
      PLAINTEXT,
    );
    await api.must('POST', 'transit/encrypt/k', { plaintext: PLAINTEXT });
    expect(await api.must('GET', 'sys/health')).toMatchObject({ storage: 'full' });
  }
  expect(
    (await root.call('POST', 'auth/kubernetes/login', { role: 'app', jwt: 'jwt' })).status,
  ).toBe(507);

  // The steps of docs/guides/maintain-etcd.md, through the calls that etcdctl makes.
  const maintain = async (route: string, body = {}) => {
    const request = { method: 'POST', body: JSON.stringify(body) };
    const answer = await fetch(`${etcd.endpoints[0]}/v3/maintenance/${route}`, request);
    expect(answer.status).toBe(200);
    return answer.json();
  };
  await etcd.remove('other');
  await etcd.compact();
  await maintain('defragment');
  expect((await fill()).status).toBe(507);
  const { alarms } = await maintain('alarm', { action: 'GET' });
  expect(alarms).toMatchObject([{ alarm: 'NOSPACE' }]);
  await maintain('alarm', { action: 'DEACTIVATE', ...alarms[0] });

  // No refused write took effect, and no acknowledged one was lost.
  expect((await fill()).body.data.version).toBe(versions + 1);
  expect((await pod.must('POST', 'secret/data/db', { data: {} })).data.version).toBe(2);
  await expect
    .poll(async () =>
      Date.parse((await root.must('GET', 'transit/keys/k/usage')).data.last_used[1]),
    )
    .toBeGreaterThanOrEqual(testEngine.clock());
});
