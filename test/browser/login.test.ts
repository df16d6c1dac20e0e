import { expect, onTestFinished, test } from 'vitest';
import { QUICK_HASH, QUICK_PASSWORD } from '../support/auth.js';
import { startEtcd } from '../support/etcd.js';
import { http } from '../support/http.js';
import { resource, storeFor } from '../support/operator.js';
import { onEtcd, startServer } from '../support/server.js';
import { visit } from './browser.js';
import { startConsole } from './console.js';

test('a token logs in, chooses a store, and is kept in this tab alone', async () => {
  const operator = await startConsole([
    storeFor(['orders']),
    resource('SecretStore', 'billing', {}),
  ]);
  const page = await visit(`${operator.url}/`);
  await page.logIn('wrong');
  await page.sees('does not know this token');
  await page.look('login');
  await page.logIn(operator.testEngine.rootToken);
  await page.link('shop/billing').waitFor();
  await page.look('stores');
  await page.link('shop/main').click();
  await page.reload();
  await page.sees('No keys yet');

  expect(page.urls.join()).not.toContain(operator.testEngine.rootToken);
  expect([await page.evaluate('localStorage.length'), await page.context().cookies()]).toEqual([
    0,
    [],
  ]);
  await page.button('Log out').click();
  await page.heading('Log in').waitFor();
  expect(await page.evaluate('sessionStorage.length')).toBe(0);
  expect((await operator.testEngine.client.send('read', 'auth/token/lookup-self')).status).toBe(
    200,
  );
});

test("a store's user logs in by password, and logging out revokes that token", async () => {
  const { url, store } = await startConsole([storeFor(['orders'])]);
  await store.write('sys/auth/userpass', { type: 'userpass' });
  await store.write('auth/userpass/users/ann', { password_hash: QUICK_HASH });
  const page = await visit(`${url}/ui`);
  await page.getByText('Userpass').click();
  await page.field('Username').fill('ann');
  await page.field('Namespace').fill('shop/main');
  await page.field('Password').fill('wrong');
  await page.button('Log in').click();
  await page.sees('invalid username or password');
  await page.field('Password').fill(QUICK_PASSWORD);
  await page.button('Log in').click();
  await page.sees('No transit mount here');

  const logins = () => store.list('sys/leases/lookup/auth/userpass/login/ann');
  expect(await logins()).toHaveLength(1);
  await page.button('Log out').click();
  await expect.poll(logins).toEqual([]);
});

test('an edit outlasts the end of its token', async () => {
  const operator = await startConsole([storeFor(['orders'])]);
  const token = await operator.tokenWith({ 'secret/*': 'create read list' });
  const page = await operator.open(
    'secrets',
    { mount: 'secret/', path: 'new', tab: 'create' },
    token,
  );
  await page.field('Key 1').fill('kept');
  await operator.store.write('auth/token/revoke', { token });
  await page.button('Save').click();
  await page.sees('Your token has expired or was revoked');
  await page.logIn(
    (await operator.store.write('auth/token/create', { policies: ['policy-1'] })).auth!
      .client_token,
  );
  await page.button('Save').click();
  await page.sees('Created new.');
  expect(await operator.store.read('secret/data/new')).toMatchObject({ data: { kept: '' } });
});

test('the page runs no script but its own, and reaches no other origin', async () => {
  const { url } = await startConsole([]);
  const page = await visit(`${url}/ui`, { expectsBreaches: true });
  await page.heading('Log in').waitFor();
  await page.evaluate(`(async () => {
    window.breaches = new Set();
    addEventListener('securitypolicyviolation', (event) => breaches.add(event.effectiveDirective));
    try { document.body.innerHTML = '<b>'; } catch {}
    document.head.append(Object.assign(document.createElement('style'), { textContent: 'a{}' }));
    await fetch('data:,other').catch(() => {});
    const script = document.createElement('script');
    script.append('window.ran = true');
    document.head.append(script);
  })()`);
  await expect
    .poll(() => page.evaluate('[...breaches]'))
    .toEqual(
      expect.arrayContaining(['require-trusted-types-for', 'style-src-elem', 'connect-src']),
    );
  expect(await page.evaluate('window.ran')).toBeUndefined();
  const { headers } = await fetch(`${url}/ui`);
  expect(headers.get('content-security-policy')).toMatch(
    /^default-src 'none'.*frame-ancestors 'none'/,
  );
  for (const path of ['assets/serve.js', 'assets/..%2fserve.js']) {
    expect((await fetch(`${url}/ui/${path}`)).status).toBe(404);
  }
});

test('a real server: empty, sealed, unsealed by shares, and then its replicas', async () => {
  const etcd = await startEtcd();
  const flags = onEtcd(etcd);
  const servers = [await startServer(flags), await startServer(flags)];
  onTestFinished(async () => {
    await Promise.all(servers.map((server) => server.stop('SIGKILL')));
    await etcd.stop();
  });
  const [first, second] = servers.map(({ url }) => url) as [string, string];
  const page = await visit(`${first}/ui/health`);
  await page.heading('Not initialised').waitFor();
  const { keys, root_token: token } = await http(first).must('PUT', 'sys/init', {
    secret_shares: 3,
    secret_threshold: 2,
  });
  const give = async (share: string) => {
    await page.field('Share').fill(share);
    await page.button('Give this share').click();
  };
  await give(keys[0]);
  await page.sees('1 of 2 shares given');
  await page.look('sealed');
  await give(keys[1]);
  for (const key of keys.slice(1)) await http(second).must('PUT', 'sys/unseal', { key });
  await page.logIn(token);

  const rows = page.getByRole('table', { name: 'Replicas' }).getByRole('row');
  await expect.poll(() => rows.filter({ hasText: 'Active' }).count()).toBe(2);
  await page.look('health');
  await servers[1]!.stop('SIGKILL');
  await rows.filter({ hasText: 'Silent' }).waitFor({ timeout: 60_000 });

  await http(first, { token }).must('PUT', 'sys/seal');
  await page.heading('Sealed').waitFor();
  expect(await page.heading('Health').isVisible()).toBe(false);
});
