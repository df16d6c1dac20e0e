import { expect, test } from 'vitest';
import {
  addVersion,
  MAX_KEPT_VERSIONS,
  newSecret,
  NO_SETTINGS,
  type Secret,
} from '../../../operator/engine/backends/secrets/kv/secret.js';
import { MAX_COMMIT_BYTES } from '../../../operator/engine/storage/table.js';

const now = Date.UTC(2100, 0, 1);
const full: Secret = {
  ...newSecret('id', now),
  maxVersions: 1_000_000,
  current: MAX_KEPT_VERSIONS,
  versions: Array(MAX_KEPT_VERSIONS).fill([now, now, false]),
};

test('refuses a version beyond the limit, rather than drop one that was to be kept', () => {
  expect(() => addVersion(full, NO_SETTINGS, now)).toThrow('lower its max_versions');
});

test('goes on once max_versions is at the limit', () => {
  const lowered = { ...full, maxVersions: MAX_KEPT_VERSIONS };
  const { secret, pruned } = addVersion(lowered, NO_SETTINGS, now);
  expect([secret.oldest, secret.current, pruned]).toEqual([2, MAX_KEPT_VERSIONS + 1, [1]]);
});

test('the longest history, the most labels and the largest value fit in one commit', () => {
  const labels = 64 * (128 + 512 + '"":"",'.length);
  expect(JSON.stringify(full).length + labels + 2 ** 20).toBeLessThan(MAX_COMMIT_BYTES);
});
