import { expect, test, vi } from 'vitest';
import { lastKnown } from '../../../operator/engine/core/outbound/last-known.js';

test('callers share an answer, and there is none before the first', async () => {
  const ask = vi.fn().mockRejectedValueOnce(new Error('down')).mockResolvedValue(['a']);
  const urls = lastKnown(ask);
  await expect(urls()).rejects.toThrow('down');
  expect([...(await Promise.all([urls(), urls()])), await urls()]).toEqual([['a'], ['a'], ['a']]);
  expect(ask).toHaveBeenCalledTimes(2);
});

test('the last answer stands through a failure and through silence', async () => {
  const ask = vi.fn().mockResolvedValueOnce(['a']).mockResolvedValue(['b']);
  const urls = lastKnown(ask, 1);
  await expect.poll(urls).toEqual(['b']);
  for (const outage of [() => Promise.reject(new Error('down')), () => new Promise(() => {})]) {
    ask.mockClear().mockImplementation(outage);
    while (ask.mock.calls.length === 0) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      expect(await urls()).toEqual(['b']);
    }
  }
});
