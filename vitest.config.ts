import { defineConfig } from 'vitest/config';

const suite = (name: string, options = {}) => ({
  test: { name, include: [`test/${name}/**/*.test.ts`], ...options },
});

// Timeouts only stop a hang. No test measures speed.
const slow = { testTimeout: 120_000, hookTimeout: 120_000, expect: { poll: { timeout: 30_000 } } };

// The files share one cluster, and a test can wait for many pods in a row.
const cluster = {
  fileParallelism: false,
  testTimeout: 600_000,
  hookTimeout: 600_000,
  expect: { poll: { timeout: 180_000, interval: 500 } },
};

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      suite('unit', slow),
      suite('integration', slow),
      suite('docs', { ...slow, testTimeout: 300_000 }),
      suite('conformance', slow),
      suite('browser', slow),
      suite('chaos', { ...slow, testTimeout: 300_000, expect: { poll: { timeout: 120_000 } } }),
      suite('cluster', cluster),
    ],
  },
});
