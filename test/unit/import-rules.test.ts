import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';
import { expect, test } from 'vitest';

const eslint = new ESLint({
  overrideConfig: tseslint.configs.disableTypeChecked,
  ruleFilter: ({ ruleId }) => ruleId.startsWith('imports/'),
});

/** As if the file in operator/engine/ held only this. */
async function complaintsAbout(file: string, text: string) {
  const [result] = await eslint.lintText(text, { filePath: `operator/engine/${file}` });
  return result!.messages.map(({ message }) => message).join('\n');
}

test.each([
  "import { isInForce } from '../leases/find.js';",
  "import type { LeaseRecord } from '../leases/records.js';",
  "export type { LeaseRecord } from '../leases/records.js';",
  "type Lease = import('../leases/records.js').LeaseRecord;",
  "await import('../leases/find.js');",
])('the linter refuses a circle between folders: %s', async (text) => {
  expect(await complaintsAbout('core/tokens/new.ts', text)).toBe(
    'This import closes a circle: operator/engine/core/tokens/ -> operator/engine/core/leases/ -> operator/engine/core/tokens/',
  );
  expect(await complaintsAbout('core/leases/new.ts', text)).toBe('');
});

test('the linter refuses a circle through a file beside the folders', async () => {
  expect(await complaintsAbout('core/scope.ts', "import './tokens/store.js';")).toContain('circle');
});

test.each([
  ['backends/secrets/kv/new.ts', '../../../core/token.js'],
  ['backends/secrets/kv/new.ts', '../../../storage/table.js'],
  ['backends/secrets/kv/new.ts', '../transit/records.js'],
  ['system/new.ts', '../backends/secrets/kv/store.js'],
  ['storage/new.ts', '../../../crds/index.js'],
])('the linter keeps %s from importing %s', async (file, target) => {
  expect(await complaintsAbout(file, `import type { A } from '${target}';`)).toContain(
    'may import only',
  );
});
