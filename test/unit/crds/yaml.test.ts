import { readdirSync, readFileSync } from 'node:fs';
import { load } from 'js-yaml';
import { describe, expect, test } from 'vitest';
import { DEFINITIONS, KINDS } from '../../../crds/index.js';
import { crdYaml } from '../../../crds/manifest.js';

function* fields(schema, path = '') {
  for (const [name, field] of Object.entries<any>(schema.properties ?? {})) {
    yield [`${path}.${name}`, field];
    yield* fields(field.items ?? field.additionalProperties ?? field, `${path}.${name}`);
  }
}

test('crds/yaml has one file for each kind', () => {
  expect(readdirSync('crds/yaml').sort()).toEqual(
    KINDS.map((kind) => `${DEFINITIONS[kind].plural}.yaml`).sort(),
  );
});

describe.each(KINDS)('the CRD of %s', (kind) => {
  const crd: any = load(crdYaml(kind));
  const own = [...fields(crd.spec.versions[0].schema.openAPIV3Schema)].filter(([path]) =>
    /^\.(spec|status)/.test(path),
  );

  test('is current (if not, run "make crds")', () => {
    expect(readFileSync(`crds/yaml/${DEFINITIONS[kind].plural}.yaml`, 'utf8')).toBe(crdYaml(kind));
  });

  test('explains every field', () => {
    expect(own.length).toBeGreaterThan(10);
    expect(own.filter(([, field]) => !field.description).map(([path]) => path)).toEqual([]);
  });

  test('has no default for the API server to write into a spec', () => {
    expect(own.filter(([, field]) => 'default' in field).map(([path]) => path)).toEqual([]);
  });
});
