/** The pages that need no cluster. test/cluster/manual.test.ts follows the others. */
import { rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { startDatabase } from '../support/databases.js';
import { needsCluster, pagesIn, read, TUTORIAL } from './pages.js';
import { makeDesk, openTerminal } from './reader.js';

function terminal(variables?: Record<string, string>) {
  const desk = makeDesk([8200, 8300, 8400]);
  onTestFinished(() => rmSync(desk.folder, { recursive: true, force: true, maxRetries: 5 }));
  return openTerminal(desk, variables);
}

/** The empty database that a page asks the reader to have. */
async function emptyDatabase() {
  const database = await startDatabase('postgres');
  onTestFinished(() => database.stop());
  await database.query('GRANT CREATE ON SCHEMA public TO app');
  return { DATABASE_URL: database.url };
}

test('the tutorial, on a laptop', async () => {
  const { follow } = await terminal();
  await follow(TUTORIAL, ({ sections }) => sections[0] !== 'On a cluster');
});

test.each(pagesIn('docs/guides').filter((page) => !needsCluster(page)))('%s', async (page) => {
  const variables = read(page).includes('$DATABASE_URL') ? await emptyDatabase() : {};
  const { follow } = await terminal(variables);
  await follow(page);
});

test.each([
  ['a command that fails before the last', { script: 'false\necho done' }, 'Exit status: 1'],
  ['a failure inside a pipeline', { script: 'false | cat' }, 'Exit status: 1'],
  ['other output than is shown', { script: 'echo v2', shown: 'v1' }, 'The page shows'],
  ['a success that should be a failure', { script: 'true', mark: 'fails' }, 'Exit status: 0'],
  ['a client with no address', { script: 'bao read secret/a' }, 'has not set VAULT_ADDR'],
] as const)('a page fails for %s', async (_name, step, message) => {
  const { take } = await terminal();
  await expect(take({ sections: [], ...step }, 'page.md')).rejects.toThrow(message);
});
