/** Runs every file in scenarios/, then holds what they did against the documentation. */
import { readdirSync } from 'node:fs';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { backendTypes } from '../../operator/engine/backends.js';
import { http } from '../support/http.js';
import { startKeyturn } from '../support/keyturn.js';
import { coverage } from './harness/coverage.js';
import { documentedDifferences, ownRoutes } from './harness/documentation.js';
import { record, stopSharedServers } from './harness/scenario.js';

for (const file of readdirSync(new URL('scenarios', import.meta.url)).sort()) {
  const name = file.replace(/\.ts$/, '');
  describe(name, async () => {
    afterAll(stopSharedServers);
    await import(`./scenarios/${name}.ts`);
  });
}

/** With each backend mounted under its own name, and KV in both versions. */
async function openApiDocument(): Promise<unknown> {
  const server = await startKeyturn();
  onTestFinished(() => server.stop());
  const api = http(server.url, { token: server.rootToken });
  for (const { type, class: kind } of backendTypes(undefined)) {
    await api.must('POST', `sys/${kind === 'auth' ? 'auth' : 'mounts'}/${type}`, { type });
  }
  await api.must('POST', 'sys/mounts/kv-v2', { type: 'kv-v2' });
  return api.must('GET', 'sys/internal/specs/openapi');
}

describe('docs/reference/compatibility.md', () => {
  test('has one row for each difference that the scenarios show, and no other', () => {
    expect(documentedDifferences().sort()).toEqual([...record.differences].sort());
  });

  test("lists as Keyturn's own each operation that no scenario sends", async () => {
    expect(coverage(await openApiDocument(), record.steps, ownRoutes())).toEqual({
      neverSent: [],
      listedButAbsent: [],
    });
  });
});
