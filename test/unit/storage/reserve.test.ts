import { expect, test } from 'vitest';
import { refusedAt } from '../../../operator/engine/storage/reserve.js';

const POINT = 2 ** 31 / 100;
const at = (file: number, used = file) => ({
  fileBytes: file * POINT,
  usedBytes: used * POINT,
  quota: 100 * POINT,
  hasAlarm: false,
});

test.each([
  [79, []],
  [81, ['ordinary']],
  [89, ['ordinary']],
  [91, ['ordinary', 'access']],
  [96, ['ordinary', 'access', 'upkeep']],
])('at %i%% of the quota, %j are refused', (percent, refused) => {
  expect(refusedAt(at(percent), [])).toEqual(refused);
});

test('a large file takes writes while it is mostly free pages', () => {
  expect(refusedAt(at(95, 20), ['ordinary'])).toEqual([]);
  expect(refusedAt(at(95, 70), [])).toEqual(['ordinary']);
});

test('what was refused is taken again four points below its mark', () => {
  expect(refusedAt(at(77), ['ordinary'])).toEqual(['ordinary']);
  expect(refusedAt(at(75), ['ordinary'])).toEqual([]);
});
