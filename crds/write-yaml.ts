// Run by "make crds", from the root of the repository.
import { mkdirSync, writeFileSync } from 'node:fs';
import { DEFINITIONS, KINDS } from './index.js';
import { crdYaml } from './manifest.js';

mkdirSync('crds/yaml', { recursive: true });
for (const kind of KINDS)
  writeFileSync(`crds/yaml/${DEFINITIONS[kind].plural}.yaml`, crdYaml(kind));
