import { expect, test } from 'vitest';
import { MINUTE } from '../../../common/duration.js';
import { accessEngine, holder, policyOf, validity } from './support.js';

const ROLE = 'auth/kubernetes/role/app';

async function withLogins(role: object = {}) {
  const started = await accessEngine();
  const { client } = started;
  await client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  await client.write(ROLE, {
    bound_service_account_names: '*',
    bound_service_account_namespaces: '*',
    token_policies: 'maker,own',
    ...role,
  });
  const login = async (jwt = 'shop:checkout') =>
    holder(client, (await client.write('auth/kubernetes/login', { role: 'app', jwt })).auth);
  return { ...started, login };
}

test('a template follows the login, and not metadata that a caller sets', async () => {
  const { client, login, create } = await withLogins();
  await client.write('sys/mounts/kv', { type: 'kv' });
  const { accessor } = (await client.read<any>('sys/auth'))['kubernetes/'];
  const namespace = `{{identity.entity.aliases.${accessor}.metadata.service_account_namespace}}`;
  await client.write('sys/policies/acl/own', {
    policy: policyOf({ [`kv/${namespace}/*`]: 'read' }),
  });

  const shop = await login();
  const settings = { policies: ['own'], meta: { service_account_namespace: 'bank' } };
  const statuses = async ({ client: caller }: typeof shop) => [
    (await caller.send('read', 'kv/shop/a')).status,
    (await caller.send('read', 'kv/bank/a')).status,
  ];
  expect(await statuses(shop)).toEqual([404, 403]);
  expect(await statuses(await login('bank:teller'))).toEqual([403, 404]);
  expect(await statuses(await create(settings, shop.client))).toEqual([404, 403]);
  expect(await statuses(await create(settings))).toEqual([403, 403]);
});

test('disabling the auth mount ends its tokens for good, and tidy removes them', async () => {
  const { client, login, create, settledKeys } = await withLogins();
  const services = await Promise.all(Array.from({ length: 10 }, () => login()));
  const child = await create({}, services[0]!.client);
  await client.write(ROLE, { token_type: 'batch' });
  const batch = await login();
  expect(batch.auth.token_type).toBe('batch');
  await client.delete('sys/auth/kubernetes');
  await client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  expect(await validity(...services, child, batch)).not.toContain(true);
  await client.write('auth/token/tidy');
  expect((await settledKeys()).filter((key) => key.includes('/tokens/'))).toHaveLength(1);
});

test('renewal follows the role as it is now', async () => {
  const { client, login, advance } = await withLogins({ token_ttl: '10m' });
  const made = await login();
  advance(5 * MINUTE);
  expect(await made.renew()).toBe(600);
  await client.write(ROLE, { token_max_ttl: '12m' });
  expect(await made.renew()).toBe(420);
  await client.delete(ROLE);
  await expect(made.renew()).rejects.toThrow('no longer exists');
});

test('a login never gives the root policy', async () => {
  const { login } = await withLogins({ token_policies: 'Root' });
  await expect(login()).rejects.toThrow('auth methods cannot create root tokens');
});
