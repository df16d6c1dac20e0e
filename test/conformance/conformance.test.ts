/** Runs every file in scenarios/, then holds what they did against the documentation. */
import { readdirSync } from 'node:fs';
import { afterAll, describe, expect, test } from 'vitest';
import { documentedDifferences } from './harness/documentation.js';
import { record, stopSharedServers } from './harness/scenario.js';

for (const file of readdirSync(new URL('scenarios', import.meta.url)).sort()) {
  const name = file.replace(/\.ts$/, '');
  describe(name, async () => {
    afterAll(stopSharedServers);
    await import(`./scenarios/${name}.ts`);
  });
}

describe('docs/compatibility.md', () => {
  test('has one row for each difference that the scenarios show, and no other', () => {
    expect(documentedDifferences().sort()).toEqual([...record.differences].sort());
  });
});
