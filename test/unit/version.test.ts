import { readFileSync } from 'node:fs';
import { load } from 'js-yaml';
import { expect, test } from 'vitest';
import { VERSION } from '../../common/version.js';

test('the command, the package and the chart have one version', () => {
  const read = (file: string) => load(readFileSync(file, 'utf8'));
  expect(read('package.json')).toMatchObject({ version: VERSION });
  expect(read('charts/keyturn/Chart.yaml')).toMatchObject({
    version: VERSION,
    appVersion: VERSION,
  });
});
