/** Pods come from a cache, which may be behind, or fail. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import {
  podFor,
  resource,
  startTestOperator,
  storeFor,
  type TestOperator,
} from '../../support/operator.js';
import { fileTarget, manage, NOW } from './support.js';

let operator: TestOperator;
beforeEach(async () => {
  const key = resource('TransitKey', 'orders', {});
  operator = await startTestOperator(storeFor(['orders']), key, podFor('a'), podFor('new'));
  for (const pod of ['a', 'new']) {
    const [ciphertext] = await operator.encrypt('orders', ['card']);
    writeFileSync(join(operator.data(pod), 'order'), ciphertext!);
  }
  await operator.sidecar('a');
});
afterEach(() => operator.close());

test('a pod that the cache lacks keeps the old version from being retired', async () => {
  const { cluster } = operator;
  const listPods = cluster.listPods.bind(cluster);
  const lagging = vi
    .spyOn(cluster, 'listPods')
    .mockImplementation(async (namespace, options?: any) =>
      (await listPods(namespace)).filter(({ name }) => options?.fresh || name !== 'new'),
    );
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: NOW });
  await policy.rotate();
  await policy.reaches({ targets: [{ rewrapped: 1 }] });
  expect(await policy.blocked('NoReport')).toContain('sidecar of new');

  lagging.mockRestore();
  await operator.sidecar('new');
  await policy.retired(2);
});

test('a rotation that waits reads only the cache, and says so when that fails', async () => {
  const policy = await manage(operator, 'orders', { rewrap: [fileTarget()], retire: NOW });
  await policy.rotate();
  await policy.reaches({ targets: [{ rewrapped: 1, state: 'Waiting' }] });
  const reads = vi.spyOn(operator.cluster, 'listPods');
  await expect.poll(() => reads.mock.calls.length).toBeGreaterThan(1);
  expect(reads).not.toHaveBeenCalledWith('shop', { fresh: true });

  reads.mockRejectedValue(new Error('no list'));
  await policy.reaches({
    minDecryptionVersion: 1,
    conditions: [{ status: 'False', message: 'Will try again after: no list' }],
  });
});
