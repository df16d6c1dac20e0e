import { expect, test } from 'vitest';
import { FairQueue } from '../../../operator/engine/sdk/fair-queue.js';

/** All arrive at once. A letter is a level of the source, and the digit tells its jobs apart. */
async function outcomeOf(room: number, jobs: string) {
  const queue = new FairQueue(1, room, 'wait');
  const [ran, refused]: [string[], string[]] = [[], []];
  const run = (job: string) =>
    queue
      .run([...job.slice(0, -1)], async () => void ran.push(job))
      .catch(({ status }) => refused.push(`${job}:${status}`));
  await Promise.all(jobs.split(' ').map(run));
  await run('zz0');
  expect(ran.pop()).toBe('zz0');
  return [ran.join(' '), refused.join(' ')];
}

test('a newcomer goes before the source that is running', async () => {
  expect(await outcomeOf(9, 'a1 a2 a3 b1 b2')).toEqual(['a1 b1 a2 b2 a3', '']);
});

test('many sources within one earn it no more turns', async () => {
  expect(await outcomeOf(9, 'ax1 ax2 ay1 az1 bx1 bx2')).toEqual(['ax1 bx1 ay1 bx2 az1 ax2', '']);
});

test('with no room, the newest of the longest line gives way, or else the newcomer', async () => {
  expect(await outcomeOf(3, 'ax1 ax2 ax3 ay1 bx1')).toEqual(['ax1 bx1 ay1 ax2', 'ax3:429']);
  expect(await outcomeOf(2, 'a1 a2 b1 c1')).toEqual(['a1 b1 a2', 'c1:429']);
});
