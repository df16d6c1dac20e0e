import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { fileTarget, manage, sqlTarget } from '../integration/rotation/support.js';
import { startDatabase } from '../support/databases.js';
import { podFor, resource, storeFor } from '../support/operator.js';
import { KEYTURN, run } from '../support/process.js';
import { startConsole } from './console.js';

const SHOP = [storeFor(['orders']), resource('TransitKey', 'orders', {})];

function status(url: string, token: string, ...args: string[]) {
  const env = { VAULT_ADDR: url, VAULT_TOKEN: token, VAULT_NAMESPACE: 'shop/main' };
  return run(process.execPath, [KEYTURN, 'status', ...args], { env });
}

test('follows a rotation from its button, past a blocker, to the retirement', async () => {
  const db = await startDatabase('postgres');
  onTestFinished(() => db.stop());
  const operator = await startConsole([...SHOP, podFor('checkout')], 110);
  const older: string[] = [];
  for (const days of [80, 50, 20]) {
    older.push(...(await operator.encrypt('orders', ['card'])));
    operator.travel(days);
    await operator.store.write('transit/keys/orders/rotate');
  }
  operator.travel(9);
  await operator.decrypt('orders', older.slice(2));
  operator.travel(0);
  await db.query('CREATE TABLE payments (id INT PRIMARY KEY, secret TEXT)');
  const cards = await operator.encrypt(
    'orders',
    Array.from({ length: 4800 }, (_, n) => `card ${n}`),
  );
  await db.insert(
    'payments',
    cards.map((card, id) => [id, card]),
  );
  await operator.store.write('secret/data/db/postgres', { data: { url: db.url } });
  for (let n = 0; n < 24; n++)
    writeFileSync(join(operator.data('checkout'), `${n}.json`), `"${cards[n]}"`);
  await operator.sidecar('checkout');
  const targets = (rowsPerSecond?: number) => [
    sqlTarget('postgres', 'payments', { batchSize: 100, rowsPerSecond }, { name: 'payments' }),
    fileTarget(['/data/*.json'], { name: 'receipts' }),
  ];
  const absent = fileTarget(['/data/*.csv'], {
    name: 'exports',
    podSelector: { matchLabels: { app: 'reports' } },
  });
  const retire = { keepVersions: 1, quietPeriod: '0s' };
  const policy = await manage(operator, 'orders', {
    rewrap: [...targets(), absent],
    retire,
    interval: '30d',
  });
  await expect
    .poll(async () => (await operator.store.read<any>('rotation/status/orders'))?.targets[0].state)
    .toBe('Done');

  const page = await operator.open('rotation');
  const row = (version: string) =>
    page
      .getByRole('row')
      .filter({ has: page.getByRole('rowheader', { name: version, exact: true }) });
  await row('v3').getByText('9 days ago').waitFor();
  policy.edit({ rewrap: [...targets(400), absent] });
  await page.tabTo(page.button('Rotate now'));
  await page.keyboard.press('Enter');
  await page.heading('Rotate orders to version 5?').waitFor();
  await page.tabTo(page.button('Rotate'));
  await page.keyboard.press('Enter');
  await row('v5').getByText('Latest').waitFor();
  await page.sees(/[1-4],\d00 rewrapped/);
  const rewrapped = () =>
    page.locator('.targets li', { hasText: 'payments' }).locator('small').textContent();
  const earlier = await rewrapped();
  await expect.poll(rewrapped).not.toBe(earlier);
  await page.sees('No live pod');
  await page.look('rotation');

  const printed = await status(operator.url, operator.testEngine.rootToken);
  expect(printed).toMatchObject({ code: 0, stderr: '' });
  for (const line of [
    /^transit\/orders: Rewrapping$/m,
    /v3 +To retire +50 days ago +9 days ago/,
    /receipts +Done +\[#+\] 100% +24 files/,
    /NoLivePod \(exports\)/,
  ]) {
    expect(printed.stdout).toMatch(line);
  }

  policy.edit({ rewrap: targets() });
  await row('v1–v4').getByText('Retired').waitFor({ timeout: 90_000 });
  await page.sees('Idle');
  await page.sees(/24 files · 24 rewrapped/);
  await page.sees('No backups are declared');
  await page.look('retired');
  expect(await db.query("SELECT id FROM payments WHERE secret NOT LIKE 'vault:v5:%'")).toEqual([]);
});

test('a rotation that someone else made first is not repeated', async () => {
  const operator = await startConsole(SHOP);
  const page = await operator.open('rotation');
  await page.button('Rotate now').click();
  await page.sees('No RotationPolicy governs it');
  await operator.store.write('transit/keys/orders/rotate');
  await page.confirm('Rotate');
  await page.sees('The key was rotated meanwhile');
  expect(await operator.store.read('transit/keys/orders')).toMatchObject({ latest_version: 2 });
});

test('a token that may only read the key sees that part, here and in a terminal', async () => {
  const operator = await startConsole(SHOP);
  const token = await operator.tokenWith({ 'transit/keys/orders': 'read' });
  const page = await operator.open('rotation', {}, token);
  await page.field('Key in transit/').fill('orders');
  await page.button('Open').click();
  await page.sees('this token may not read rotation/status/orders or transit/keys/orders/usage');
  await expect.poll(() => page.button('Rotate now').count()).toBe(0);

  expect(await status(operator.url, token)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('so name the keys'),
  });
  const { stdout } = await status(operator.url, token, '--format', 'json', 'orders');
  expect(JSON.parse(stdout).keys).toMatchObject([{ name: 'orders', denied: expect.any(Array) }]);
  expect(await status(operator.url, operator.testEngine.rootToken, 'absent')).toMatchObject({
    code: 1,
    stderr: 'error: no key "absent"\n',
  });
});
