import { expect, test } from 'vitest';
import { HOUR } from '../../../common/duration.js';
import { renewalTime } from '../../../sidecar/render/certificate/cache.js';

test.each([
  ['the earliest', 0, 0, 6 * HOUR],
  ['the latest', 0, 1, 7 * HOUR],
  ['a clock that is ahead', 5 * HOUR, 0, 3 * HOUR],
  ['a clock that is a day behind', -24 * HOUR, 0, 6 * HOUR],
  ['never in a tight loop', 10 * HOUR - 1, 0, 1000],
])('a certificate of ten hours is renewed in time: %s', (_name, now, chance, wait) => {
  expect(renewalTime(0, 10 * HOUR, now, chance) - now).toBeCloseTo(wait);
});
