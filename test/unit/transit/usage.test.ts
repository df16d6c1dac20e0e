import { expect, onTestFinished, test, vi } from 'vitest';
import { ApiError } from '../../../common/api/error.js';
import { noteUse } from '../../../operator/engine/backends/secrets/transit/usage.js';
import { StoreError } from '../../../operator/engine/storage/store.js';

test('a refused mark delays no later use, and is offered until its mount is gone', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const page = { 1: { created: 0 } };
  const autonomously = vi.fn().mockRejectedValue(new StoreError('full', 'storage is full'));
  const replicas = { mayDefer: async () => true, defer: vi.fn(), settle: vi.fn() };
  const storage = { get: async () => page };
  const context: any = { now: 5, autonomously, storage, replicas: () => replicas };
  const key: any = { latestVersion: 2 };

  await noteUse(context, key, 1);
  await noteUse(context, key, 1);
  expect(autonomously).toHaveBeenCalledTimes(1);
  await vi.advanceTimersByTimeAsync(1000);
  expect(autonomously).toHaveBeenCalledTimes(6);
  expect(replicas.settle).not.toHaveBeenCalled();

  autonomously.mockRejectedValue(new ApiError(404, 'the mount was removed'));
  await vi.advanceTimersByTimeAsync(1000);
  expect(autonomously).toHaveBeenCalledTimes(7);
  expect(replicas.settle).toHaveBeenCalledOnce();
  expect(vi.getTimerCount()).toBe(0);
});
