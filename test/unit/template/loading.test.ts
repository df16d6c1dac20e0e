import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

/** The files and packages that load with this one. */
function loadedBy(file: string, seen = new Set<string>()): Set<string> {
  if (seen.has(file)) return seen;
  seen.add(file);
  const imports = /^(?:import|export) (?!type )[^;]*? from '(.+)';$/gm;
  for (const [, name = ''] of readFileSync(file, 'utf8').matchAll(imports)) {
    if (name.startsWith('.')) loadedBy(join(dirname(file), name.replace(/js$/, 'ts')), seen);
    else seen.add(name);
  }
  return seen;
}

test('a sidecar starts without the code for templates and for metrics', () => {
  const loaded = [...loadedBy('sidecar/sidecar.ts', loadedBy('cli/main.ts'))];
  expect(loaded).toContain('sidecar/render/renderer.ts');
  expect(loaded.filter((name) => /template\/|js-yaml|prom-client/.test(name))).toEqual([]);
});
