import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { type Next, WorkQueue } from '../../../operator/controllers/runtime/queue.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const pause = (milliseconds: number) => new Promise((done) => setTimeout(done, milliseconds));

test('adds are merged, and a key never runs twice at once', async () => {
  const log: string[] = [];
  const queue = new WorkQueue(async () => {
    log.push('start');
    await pause(10);
    log.push('end');
    return 'forget';
  });
  queue.add('a');
  queue.add('a');
  await vi.advanceTimersByTimeAsync(5);
  queue.add('a');
  queue.add('a');
  await vi.advanceTimersByTimeAsync(1000);
  expect(log).toEqual(['start', 'end', 'start', 'end']);
});

test('failures back off, up to a minute', async () => {
  const times: number[] = [];
  const queue = new WorkQueue(() => Promise.reject(new Error(String(times.push(Date.now())))));
  queue.add('a');
  await vi.advanceTimersByTimeAsync(600_000);
  const gaps = times.slice(1).map((time, index) => time - times[index]);
  expect(gaps[0]).toBeLessThanOrEqual(100);
  expect(gaps.at(-1)).toBeGreaterThanOrEqual(30_000);
  expect(Math.max(...gaps)).toBeLessThanOrEqual(60_000);
});

test('a key that keeps waking itself slows to one turn a second, and holds up no other', async () => {
  const turns = { fight: 0, other: 0 };
  const queue = new WorkQueue(async (key): Promise<Next> => {
    turns[key]++;
    if (key === 'fight') queue.add(key);
    return { after: 300_000 };
  });
  queue.add('fight');
  await vi.advanceTimersByTimeAsync(60_000);
  queue.add('other');
  await vi.advanceTimersByTimeAsync(0);
  expect(turns).toEqual({ fight: 80, other: 1 });
});

test('stop waits for the turn under way, and starts no other', async () => {
  let ended = 0;
  const queue = new WorkQueue(async () => {
    await pause(10);
    ended++;
    return { after: 1 };
  });
  queue.add('a');
  await vi.advanceTimersByTimeAsync(1);
  const endedAtStop = queue.stop().then(() => ended);
  queue.add('b');
  await vi.advanceTimersByTimeAsync(1000);
  expect([await endedAtStop, ended]).toEqual([1, 1]);
});
