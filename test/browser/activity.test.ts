import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { DAY } from '../../common/duration.js';
import { createToken } from '../integration/activity/support.js';
import { resource, storeFor } from '../support/operator.js';
import { startConsole } from './console.js';

/** Days back to the start of an earlier month. */
function daysBack(months: number): number {
  const now = new Date();
  return Math.floor(
    (now.getTime() - Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - months)) / DAY,
  );
}

test('charts new and returning clients by month, and exports them', async () => {
  const operator = await startConsole(
    [storeFor(['orders']), resource('SecretStore', 'billing', {})],
    daysBack(6),
  );
  const billing = operator.testEngine.client.with({ namespace: 'shop/billing' });
  const active = [8, 12, 11, 17, 22, 26];
  for (const [index, count] of active.entries()) {
    operator.travel(daysBack(active.length - 1 - index));
    for (let n = 0; n < count; n++) {
      const client = await createToken(n % 3 ? operator.store : billing, {
        policies: [`app-${n}`],
      });
      await client.read('auth/token/lookup-self');
    }
  }
  operator.travel(0);
  const page = await operator.open('clients', { ns: '' });
  const months = () =>
    page.getByRole('list', { name: 'Clients by month' }).locator('.aloud').allTextContents();
  const figures = async () => (await months()).map((text) => text.split(': ')[1]);
  await page.field('Period').selectOption('3');
  await expect
    .poll(figures)
    .toEqual(['17 new, 0 returning', '5 new, 17 returning', '4 new, 22 returning']);
  await page.field('Period').selectOption('6');
  await expect.poll(figures).toContain('0 new, 11 returning');
  expect(await page.locator('tr.namespace').allInnerTexts()).toEqual([
    'shop/main\t17\t0\t17\t0\t0',
    'shop/billing\t9\t0\t9\t0\t0',
  ]);
  await page.look('clients');

  for (const [format, lines] of [
    ['CSV', 27],
    ['JSON', 26],
  ] as const) {
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.button(`Export ${format}`).click(),
    ]);
    expect(
      readFileSync(await download.path(), 'utf8')
        .trim()
        .split('\n'),
    ).toHaveLength(lines);
  }
});

test('an export needs sudo, and the feed and the replicas need grants of their own', async () => {
  const operator = await startConsole([storeFor(['orders'])]);
  const page = await operator.open(
    'clients',
    {},
    await operator.tokenWith({ 'sys/internal/counters/*': 'read' }),
  );
  await page.heading('By month').waitFor();
  await page.button('Export CSV').click();
  await page.sees('an export needs read and sudo');
  await page.link('Events').click();
  await page.sees('Refused');
  await page.link('Health').click();
  await page.sees('Unsealed');
  await page.sees('this token may not read sys/replicas');
});

test('the feed shows changes as they happen, and misses none while the engine is away', async () => {
  const operator = await startConsole([storeFor(['orders']), resource('TransitKey', 'orders', {})]);
  const put = (path: string) =>
    operator.store.write(`secret/data/${path}`, { data: { a: 'swordfish' } });
  const page = await operator.open('events');
  const paths = () => page.locator('td.mono').allTextContents();
  await page.sees('Live');
  await put('<i>db');
  await operator.store.write('transit/keys/orders/rotate');
  await operator.store.delete('secret/data/<i>db');
  await expect
    .poll(paths)
    .toEqual(['secret/data/<i>db', 'transit/keys/orders', 'secret/data/<i>db']);
  await page.look('events');

  await page.button('Clear').click();
  await operator.whileAway(async () => {
    await page.sees('Reconnecting');
    await put('meanwhile');
  });
  await expect.poll(paths).toEqual(['secret/data/meanwhile']);
  expect((await page.content()) + page.urls.join()).not.toMatch(/swordfish|root-token/);

  await page.field('Event type, such as kv-v2/*').fill('transit/*');
  await page.button('Follow').click();
  await page.sees('Waiting for events');
  await page.sees('Live');
  await put('unheard');
  await operator.store.write('transit/keys/orders/rotate');
  await expect.poll(paths).toEqual(['transit/keys/orders']);
});
