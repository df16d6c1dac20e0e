import { expect, test } from 'vitest';
import { Batch } from '../../../operator/engine/storage/batch.js';
import { only } from '../../../operator/engine/storage/keys.js';
import type { Condition } from '../../../operator/engine/storage/store.js';

const proposal = (key: string, ...conditions: Condition[]) => ({
  conditions,
  writes: [{ key, value: Buffer.of(1) }],
  events: [],
  bytes: 1,
});

test.each([
  ['reads something else', proposal('c', { key: 'token', revision: 5 }), true],
  ['writes what the first only read', proposal('token'), true],
  ['reads what the first writes', proposal('c', { key: 'a/1', revision: 0 }), false],
  [
    'lists what the first writes',
    proposal('c', { range: { prefix: 'a/' }, noNewerThan: 9 }),
    false,
  ],
  ['writes what the first writes', proposal('a/1'), false],
  [
    'needs the whole store unchanged',
    proposal('c', { range: only('head'), noNewerThan: 9 }),
    false,
  ],
])('a second proposal that %s', (_name, second, joins) => {
  const batch = new Batch();
  batch.add(proposal('a/1', { key: 'token', revision: 5 }));
  expect(batch.add(second)).toBe(joins);
  expect(batch.conditions).toEqual([{ key: 'token', revision: 5 }]);
});
