import { expect, test } from 'vitest';
import { coverage } from '../../conformance/harness/coverage.js';

const document = {
  paths: {
    '/transit/keys/': { get: { parameters: [{ name: 'list', required: true }] } },
    '/transit/keys/{name}': { get: {}, post: {}, delete: {} },
    '/transit/keys/{name}/rotate': { post: {} },
    '/rotation/status': { get: {} },
  },
};

const step = (method: string, path: string, status = 200) => ({
  method,
  path,
  answer: { status, body: undefined },
});

test('counts a step for one operation, and only if it reached the handler', () => {
  const steps = [
    step('PUT', 'transit-12/keys/a/rotate'),
    step('GET', 'transit-3/keys?list=true'),
    step('DELETE', 'transit-3/keys/a', 403),
    step('GET', 'transit/keys/a', 404),
  ];
  expect(coverage(document, steps, ['rotation/*', 'gone/*'])).toEqual({
    neverSent: ['DELETE transit/keys/{name}', 'POST transit/keys/{name}'],
    listedButAbsent: ['gone/*'],
  });
});
