import { expect, test } from 'vitest';
import { createLogger } from '../../../common/logger.js';
import { Channel } from '../../../operator/engine/core/audit/channel.js';
import { openEntry } from '../../../operator/engine/core/audit/entry.js';
import { discardSink } from '../../../operator/engine/core/audit/sink.js';
import { problemsIn } from '../../support/audit.js';

const ENTRY = openEntry('request', 0, '"request":{}', undefined);

function channelTo(before: () => Promise<void>, timeout = 60_000) {
  const writes: string[][] = [];
  const write = async (lines: readonly string[]) => {
    await before();
    writes.push(lines.map((line) => line.trimEnd()));
  };
  const channel = new Channel({ ...discardSink, write }, timeout, () => 0, createLogger('silent'));
  return { channel, writes };
}

test('writes the entries of concurrent requests together', async () => {
  const { channel, writes } = channelTo(async () => undefined);
  const outcomes = await Promise.all(Array.from({ length: 64 }, () => channel.record(ENTRY)));
  expect(outcomes).not.toContain(false);
  expect(writes.map((lines) => lines.length)).toEqual([64]);
});

test('gives up on a write that hangs, queues nothing behind it, and goes on when it ends', async () => {
  let release!: () => void;
  const hang = new Promise<void>((resolve) => (release = resolve));
  const { channel, writes } = channelTo(() => hang, 500);
  expect(await channel.record(ENTRY)).toBe(false);
  expect(await channel.record(ENTRY)).toBe(false);
  release();
  await expect.poll(() => channel.isFailing).toBe(false);
  expect(await channel.record(ENTRY)).toBe(true);
  expect(writes.flat().map((line) => JSON.parse(line).chain.lost)).toEqual([undefined, 1]);
  expect(problemsIn(writes.flat())).toEqual([]);
});

test('after a failed write, the log still verifies and counts what it lacks', async () => {
  let isFull = false;
  const { channel, writes } = channelTo(async () => {
    if (isFull) throw new Error('no space left');
  });
  for (const state of [false, true, true, false]) {
    isFull = state;
    expect(await channel.record(ENTRY)).toBe(!isFull);
  }
  const [first, second] = writes.flat();
  expect(JSON.parse(second!).chain).toMatchObject({ seq: 1, lost: 2 });
  expect(problemsIn([first!, second!])).toEqual([]);
  expect(problemsIn([second!])).toHaveLength(1);
});
