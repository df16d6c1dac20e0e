import { expect, test } from 'vitest';
import { storeFor } from '../support/operator.js';
import { startConsole } from './console.js';

async function withSecret(...versions: object[]) {
  const operator = await startConsole([storeFor(['orders'])]);
  const put = (data: any, path = 'db/main') =>
    operator.store.write(`secret/data/${path}`, { data });
  for (const data of versions) await put(data);
  return {
    ...operator,
    put,
    stored: async (path = 'db/main') =>
      (await operator.store.read<any>(`secret/data/${path}`))?.data,
    at: (params = {}, token?: string) =>
      operator.open('secrets', { mount: 'secret/', path: 'db/main', ...params }, token),
  };
}

test('browses to a secret, whose values are not in the page until they are asked for', async () => {
  const operator = await withSecret({ user: 'shop', password: 'swordfish', port: 5432 });
  for (const path of ['db/replica', 'api/stripe', 'smtp']) await operator.put({ a: 'b' }, path);
  const page = await operator.open('secrets');
  await page.link('smtp').waitFor();
  await page.look('folder');
  await page.link('db/').click();
  await page.link('main').click();
  await page.button('Copy password').click();
  await page.button('Copied password').waitFor();
  expect(await page.evaluate('navigator.clipboard.readText()')).toBe('swordfish');
  expect(await page.content()).not.toContain('swordfish');
  await page.button('Show password').click();
  await page.sees('swordfish');
  await page.look('secret');
  await page.link('Metadata').click();
  await page.goBack();
  await page.button('Show password').waitFor();
  expect(await page.content()).not.toContain('swordfish');
});

test('creates and edits by keyboard alone, and keeps the types of untouched values', async () => {
  const operator = await withSecret({ taken: 'yes' });
  const page = await operator.open('secrets');
  const type = async (label: string, text: string) => {
    await page.tabTo(page.field(label));
    await page.keyboard.press('Control+a');
    await page.keyboard.type(text);
  };
  const press = async (target) => {
    await page.tabTo(target);
    await page.keyboard.press('Enter');
  };
  await press(page.link('Create secret'));
  await type('Path', 'db/main');
  await type('Key 1', 'password');
  await type('Value of key 1', 'first');
  await press(page.button('Add key'));
  await page.keyboard.type('pool');
  await type('Value of key 2', '{"size": 5}');
  await page.tabTo(page.field('Type of key 2'));
  await page.keyboard.press('ArrowDown');
  await press(page.button('Save'));
  await page.sees('There is already a secret at db/main');
  await page.look('create');
  await type('Path', 'db/new');
  await page.keyboard.press('Enter');

  await press(page.link('Create new version'));
  await type('Value of key 1', 'second');
  await press(page.button('Save'));
  await page.sees('Saved as version 2.');
  expect([await operator.stored(), await operator.stored('db/new')]).toEqual([
    { taken: 'yes' },
    { password: 'second', pool: { size: 5 } },
  ]);

  await press(page.button('Destroy version 2'));
  await page.getByRole('dialog').waitFor();
  await page.keyboard.press('Escape');
  expect(
    await page.button('Destroy version 2').evaluate((it) => it.matches(':focus-visible')),
  ).toBe(true);
  expect(await operator.stored('db/new')).toBeTruthy();
});

test("a conflict saves nothing, keeps the edit, and shows the other's change", async () => {
  const operator = await withSecret({ password: 'old' });
  const page = await operator.at({ tab: 'edit' });
  await page.field('Value of key 1').fill('ours');
  await operator.put({ password: 'theirs', host: 'db' });
  await page.button('Save').click();
  await page.sees('Version 2 was written while you were editing');
  await page.field('Show what differs').check();
  await page.look('conflict');
  expect(await page.locator('del').allTextContents()).toEqual(['db', 'theirs']);
  expect(await operator.stored()).toEqual({ password: 'theirs', host: 'db' });
  await page.button('Save over version 2').click();
  await page.sees('Saved as version 3.');
  expect(await operator.stored()).toEqual({ password: 'ours' });
});

test('history compares, restores, deletes, undeletes and destroys', async () => {
  const first = { user: 'shop', password: 'one' };
  const operator = await withSecret(
    first,
    { user: 'shop', password: 'two' },
    { user: 'shop', password: 'three', host: 'db' },
  );
  const page = await operator.at({ tab: 'history' });
  await page.field('From').selectOption('1');
  await page.sees('From version 1 to version 3');
  expect(await page.content()).not.toContain('three');
  await page.field('Show what differs').check();
  expect(await page.locator('del, ins').allTextContents()).toEqual(['db', 'one', 'three']);
  await page.look('history');

  const versions = async () => (await operator.store.read<any>('secret/metadata/db/main')).versions;
  const act = async (verb: string, version: number, outcome: string) => {
    await page.button(`${verb} version ${version}`).click();
    await page.confirm(verb);
    await page.sees(outcome);
  };
  await act('Restore', 1, 'Restored version 1 as version 4.');
  expect(await operator.stored()).toEqual(first);
  await act('Delete', 4, 'Deleted version 4.');
  expect((await versions())[4].deletion_time).not.toBe('');
  await act('Undelete', 4, 'Undeleted version 4.');
  expect(await operator.stored()).toEqual(first);
  await act('Destroy', 2, 'Destroyed version 2.');
  expect((await versions())[2].destroyed).toBe(true);

  await page.button('Restore version 3').click();
  await operator.put({ late: 'yes' });
  await page.confirm('Restore');
  await page.sees('A newer version was written meanwhile');
  await page.look('dialog');
  expect(await operator.stored()).toEqual({ late: 'yes' });
});

test("edits a secret's metadata and the mount's settings, and removes the secret", async () => {
  const operator = await withSecret({ a: 'b' });
  const page = await operator.at({ tab: 'metadata' });
  await page.field('Versions to keep').fill('4');
  await page.field('Delete each version after').fill('40s');
  await page.field('Require check-and-set of every write').check();
  await page.field('Label 1').fill('owner');
  await page.field('Value of label 1').fill('payments');
  await page.button('Save').click();
  await page.sees('Saved.');
  await page.field('Label 1').waitFor();
  await page.look('metadata');
  expect(await operator.store.read('secret/metadata/db/main')).toMatchObject({
    max_versions: 4,
    delete_version_after: '40s',
    cas_required: true,
    custom_metadata: { owner: 'payments' },
  });
  await page.button('Remove secret').click();
  await page.confirm('Remove secret');
  await page.sees('No secrets here yet');

  await operator.store.write('sys/mounts/own', { type: 'kv-v2' });
  await page.goto(`${operator.url}/ui/secrets?ns=shop/main&mount=own/`);
  await page.link('Settings').click();
  await page.field('Versions to keep').fill('3');
  await page.button('Save').click();
  await page.sees('Saved.');
  expect(await operator.store.read('own/config')).toMatchObject({ max_versions: 3 });
});

test('names and values that look like HTML, or like a URL, stay text', async () => {
  const name = '<img src=x onerror=alert(1)>?a=b#c%2F&';
  const data = { '<b>key</b>': '</pre><script>alert(1)</script>', ['__proto__']: 'own' };
  const operator = await withSecret();
  await operator.put(data, name);
  const page = await operator.open('secrets');
  await page.link(name).click();
  await page.heading(name).waitFor();
  await page.button('Show <b>key</b>').click();
  expect(await page.locator('pre').textContent()).toBe(data['<b>key</b>']);
  expect(await page.locator('main img, main b, main script').count()).toBe(0);
  await page.reload();
  await page.link('Create new version').click();
  await page.button('Save').click();
  await page.sees('Saved as version 2.');
  expect(Object.entries(await operator.stored(name))).toEqual(Object.entries(data));
});

test('a token is shown what it may do, and told what it may not', async () => {
  const operator = await withSecret({ a: 'b' });
  const token = await operator.tokenWith({ 'secret/data/db/main': 'read' });
  const page = await operator.at({ path: '' }, token);
  await page.sees('This token may not list');
  await page.field('Filter, or type a path').fill('db/main');
  await page.button('Open').click();
  await page.button('Show a').waitFor();
  await expect.poll(() => page.getByText(/Create new version|Destroy/).count()).toBe(0);
  await page.link('History').click();
  await page.sees('Permission denied: this token may not read secret/metadata/db/main');
  await page.look('denied');
  await page.goto(`${operator.url}/ui/secrets?ns=shop/main&mount=secret/&path=db/main&tab=edit`);
  await page.field('Value of key 1').fill('changed');
  await page.button('Save').click();
  await page.sees('Permission denied: this token may not write secret/data/db/main');
  expect(await operator.stored()).toEqual({ a: 'b' });
});

test('KV version 1 is read and written too', async () => {
  const operator = await withSecret();
  await operator.store.write('sys/mounts/plain', { type: 'kv' });
  await operator.store.write('plain/smtp', { password: 'old' });
  const page = await operator.at({ mount: 'plain/', path: 'smtp' });
  await page.link('Edit').click();
  await page.field('Value of key 1').fill('new');
  await page.button('Save').click();
  await page.sees('Saved.');
  expect(await operator.store.read('plain/smtp')).toEqual({ password: 'new' });
});
