/** One kind's workers are all held in a call to the engine, and the other kinds go on. */
import { expect, onTestFinished, test } from 'vitest';
import type { ApiRequest } from '../../../common/api/types.js';
import { ROTATE_ANNOTATION } from '../../../crds/rotation-policy.js';
import { WORKERS } from '../../../operator/controllers/runtime/queue.js';
import { useNamespacePerTest } from '../../support/operator.js';

const it = useNamespacePerTest();

/** One more than can run at once. */
const NAMES = Array.from({ length: WORKERS + 1 }, (_, index) => `held-${index}`);

/** Gives the paths of the calls that are held, until `release` or the end of the test. */
function hold(matches: (request: ApiRequest) => boolean) {
  const paths: string[] = [];
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));
  it.operator.hooks.intercept = (request) => {
    if (!matches(request)) return undefined;
    paths.push(request.path);
    return released;
  };
  onTestFinished(release);
  return { paths, release };
}

test('a grant is taken away while every worker of RotationPolicy is held', async () => {
  const { ns } = it;
  const access = [{ serviceAccounts: ['app'], kv: { read: ['*'] } }];
  ns.apply('SecretStore', 'main', { access });
  for (const name of NAMES) ns.apply('TransitKey', name);
  for (const name of NAMES) await ns.reaches('TransitKey', name);
  await ns.reaches('SecretStore', 'main');
  await ns.api.write('secret/data/a', { data: { a: 'b' } });
  const app = await ns.login('app');
  expect((await app.send('read', 'secret/data/a')).status).toBe(200);

  const { paths, release } = hold(({ path }) => path.startsWith('rotation/plans/held-'));
  for (const name of NAMES) {
    ns.apply('RotationPolicy', name, { targetRef: { kind: 'TransitKey', name } });
  }
  await expect.poll(() => paths).toHaveLength(WORKERS);
  ns.apply('SecretStore', 'main', { access: [] });
  await ns.reaches('SecretStore', 'main');
  expect((await app.send('read', 'secret/data/a')).status).toBe(403);
  expect(paths).toHaveLength(WORKERS);

  release();
  for (const name of NAMES) await ns.reaches('RotationPolicy', name);
});

test('a policy does not rotate a restored secret before its KvSecret has seen the loss', async () => {
  const { ns, operator } = it;
  const data = { password: { generate: {} } };
  const policy = { targetRef: { kind: 'KvSecret', name: 'db' } };
  for (const name of [...NAMES, 'db']) ns.apply('KvSecret', name, { path: name, data });
  ns.apply('RotationPolicy', 'db', policy);
  for (const name of [...NAMES, 'db']) await ns.reaches('KvSecret', name);
  await ns.reaches('RotationPolicy', 'db');

  const { release } = await operator.whileStopped(async () => {
    const secret = ns.get('KvSecret', 'db');
    const later = { version: 2, versionTime: new Date(Date.now() + 1000).toISOString() };
    await operator.cluster.writeStatus(secret, { ...secret.status, ...later });
    ns.apply('RotationPolicy', 'db', policy, { [ROTATE_ANNOTATION]: 'now' });
    return hold(({ path }) => path.startsWith('secret/data/held-'));
  });
  expect(await ns.reaches('RotationPolicy', 'db', 'TargetNotReady')).toBe(
    'Waiting for KvSecret "db".',
  );

  release();
  await ns.reaches('KvSecret', 'db', 'DataLost');
  expect((await ns.api.read<any>('secret/metadata/db')).current_version).toBe(1);
});
