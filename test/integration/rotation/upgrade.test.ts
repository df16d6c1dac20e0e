/** This release beside the real programs of format 1. */
import { randomBytes } from 'node:crypto';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { encodeAnnotations } from '../../../common/annotations/index.js';
import { ApiClient } from '../../../common/api/client.js';
import { createLogger } from '../../../common/logger.js';
import { keySeal } from '../../../operator/engine/core/seal/auto.js';
import { Engine } from '../../../operator/engine/engine.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import { startEtcd } from '../../support/etcd.js';
import { http } from '../../support/http.js';
import { podFor, resource, startTestOperator, storeFor } from '../../support/operator.js';
import { freePort, start, temporaryFolder } from '../../support/process.js';
import { fileOf } from '../../support/tools.js';
import { fileTarget, manage, NOW, versionOf } from './support.js';

function startOld(...args: string[]) {
  const child = start(process.execPath, [fileOf('format-1', 'dist/cli/main.js'), ...args]);
  onTestFinished(async () => void (await child.stop('SIGKILL')));
  return child;
}

test('no new format is written while an old replica is live', async () => {
  const [etcd, port] = await Promise.all([startEtcd(), freePort()]);
  const dir = temporaryFolder();
  const logger = createLogger('silent');
  const sealKey = randomBytes(32);
  writeFileSync(join(dir, 'seal.key'), sealKey.toString('base64'));
  const store = await openStore({ etcd: { endpoints: etcd.endpoints, prefix: 'keyturn' } }, logger);
  const engine = await Engine.start({ store, logger, autoSeal: keySeal(sealKey) });
  onTestFinished(async () => {
    await engine.close();
    await store.close();
    await etcd.stop();
    rmSync(dir, { recursive: true });
  });
  await engine.initialize({ shares: 1, threshold: 1, rootToken: 'root' });
  engine.presence.start('new');
  const api = new ApiClient(engine.handle, { token: 'root' });
  for (const type of ['transit', 'rotation']) await api.write(`sys/mounts/${type}`, { type });
  await api.write('transit/keys/k');
  await api.write('sys/backup/config', { declared: true });

  const old = startOld(
    ...['server', '--listen', `127.0.0.1:${port}`, '--seal-key-file', join(dir, 'seal.key')],
    ...['--etcd', etcd.endpoints[0]!, '--etcd-prefix', 'keyturn'],
  );
  const formats = async () =>
    (await api.read<any>('sys/replicas')).replicas.map((it) => it.storage_format).sort();
  await old.until(async () => (await formats()).length === 2);
  expect(await formats()).toEqual([1, 2]);

  const plan = (cas: number, kind: string) => {
    const target = { name: 't', [kind]: {}, ignoreUnreadable: false };
    const rounds = [{ id: 'r', version: 1, target, pods: [] }];
    return api.write('rotation/plans/p', { cas, plan: { key: 'k', otherKeys: [], rounds } });
  };
  const prepare = async () => {
    await api.write('transit/keys/k/rotate', { after_backup: true });
    return api.read('transit/keys/k/usage');
  };
  await plan(0, 'sql');
  await expect(plan(1, 'mongodb')).rejects.toThrow('until every replica has been upgraded');
  expect(await prepare()).toMatchObject({ upgrading: true, prepared_version: undefined });
  const oldApi = http(`http://127.0.0.1:${port}`, { token: 'root' });
  for (const path of ['rotation/plans/p', 'transit/keys/k', 'sys/replicas']) {
    expect((await oldApi.call('GET', path)).status, path).toBe(200);
  }

  await old.stop();
  await plan(1, 'mongodb');
  expect(await prepare()).toMatchObject({ upgrading: false, prepared_version: 2 });
});

test('an old sidecar still rewraps, but only a new one proves that a version is unused', async () => {
  const pod = podFor('a');
  const operator = await startTestOperator(
    storeFor(['orders']),
    resource('TransitKey', 'orders', {}),
    pod,
  );
  onTestFinished(() => operator.close());
  const file = join(operator.data('a'), 'order');
  writeFileSync(file, (await operator.encrypt('orders', ['card']))[0]!);
  writeFileSync(join(operator.dir, 'token'), 'a');
  const old = startOld(
    ...['sidecar', '--engine', operator.server.url, '--token-file', join(operator.dir, 'token')],
    ...['--pod-namespace', 'shop', '--service-account', 'app', '--listen', '127.0.0.1:0'],
    ...['--secrets-dir', join(operator.dir, 'secrets')],
    ...['--annotations', encodeAnnotations(pod.metadata.annotations)],
    ...['--rewrap-mounts', JSON.stringify([{ mountPath: '/data', dir: operator.data('a') }])],
  );

  const unset = fileTarget(undefined, { files: { paths: ['/data/**'] } });
  const policy = await manage(operator, 'orders', { rewrap: [unset], retire: NOW });
  await policy.rotate();
  await policy.blocked('WriteModeUnset');
  expect(versionOf(readFileSync(file))).toBe(1);

  policy.edit({ rewrap: [fileTarget()] });
  expect(await policy.blocked('OldSidecar')).toContain('Restart the pod');
  expect(versionOf(readFileSync(file))).toBe(2);
  await old.stop();
  await operator.sidecar('a');
  await policy.retired(2);

  // From version 10 on, it would make the file longer without being allowed to.
  for (let version = 3; version <= 10; version++) {
    await operator.store.write('transit/keys/orders/rotate');
  }
  await expect
    .poll(async () => (await operator.store.read<any>('rotation/plans/orders')).plan.rounds)
    .toMatchObject([{ version: 10, target: { safeRewrap: true } }]);
});
