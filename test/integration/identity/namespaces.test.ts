import { expect, test } from 'vitest';
import { identityEngine, mayRead, tenant } from './support.js';

async function tree() {
  const top = await identityEngine();
  const below = async (name: string) => {
    const { data } = await top.client.write<any>(`sys/namespaces/${name}`);
    return { ...(await tenant(top.client, name)), id: data.id as string };
  };
  return { top, shop: await below('shop'), bank: await below('bank') };
}

test('a group gives an entity from above its policies, inside its own namespace only', async () => {
  const { top, shop } = await tree();
  const user = await top.login('web');
  await top.policy('guest', { 'bank/kv/*': 'read' });
  await shop.policy('guest', {
    'kv/a': 'read',
    '+/b*': 'read',
    'kv/{{identity.entity.id}}': 'read',
  });
  const staff = await top.make('group', { member_entity_ids: user.id });
  await shop.make('group', { member_group_ids: staff, policies: 'guest' });

  for (const path of ['shop/kv/a', 'shop/kv/bb', `shop/kv/${user.id}`]) {
    expect(await mayRead(user, path), path).toBe(true);
  }
  for (const path of ['shop/kv/c', 'kv/a', 'kv/bb', `kv/${user.id}`, 'bank/kv/a']) {
    expect(await mayRead(user, path), path).toBe(false);
  }
  expect((await user.lookup()).external_namespace_policies).toEqual({ [shop.id]: ['guest'] });

  await top.client.delete('sys/namespaces/shop');
  await top.client.write('sys/namespaces/shop');
  await tenant(top.client, 'shop');
  expect(await mayRead(user, 'shop/kv/a')).toBe(false);
  expect((await top.entity(user.id)).group_ids).toEqual([staff]);
});

test('a group takes no member from below or beside it', async () => {
  const { top, shop, bank } = await tree();
  const members = [
    { member_entity_ids: await shop.make('entity') },
    { member_group_ids: await shop.make('group') },
  ];
  for (const other of [top, bank]) {
    for (const body of members) await expect(other.make('group', body)).rejects.toThrow('invalid');
    expect(await other.client.list('identity/group/id')).toEqual([]);
  }
});

test('a group below cannot stand in for the one that a template names', async () => {
  const { top, shop } = await tree();
  const { id, ...user } = await top.login('web');
  await top.policy('own', { 'kv/{{identity.groups.names.admins.metadata.area}}': 'read' });
  await top.client.write('identity/entity', { id, policies: 'own' });
  const group = { name: 'admins', member_entity_ids: id, metadata: { area: 'keys' } };
  await shop.make('group', group);
  expect(await mayRead(user, 'kv/keys')).toBe(false);
  await top.make('group', group);
  expect(await mayRead(user, 'kv/keys')).toBe(true);
});

test("a child in a lower namespace keeps the entity, without its namespace's policies", async () => {
  const { top, shop } = await tree();
  const user = await top.login('web');
  await top.policy('boss', { 'shop/auth/token/create': 'update sudo', '*': 'read' });
  await shop.policy('boss', { '*': 'read' });
  await top.client.write('identity/entity', { id: user.id, policies: 'boss' });
  const child = await top.create({ policies: 'default' }, user.client.with({ namespace: 'shop' }));
  expect(child.auth).toMatchObject({ entity_id: user.id, policies: ['default'] });
  expect(await mayRead(child, 'kv/a')).toBe(false);
  expect(await mayRead({ client: child.client.with({ namespace: '' }) }, 'kv/a')).toBe(false);

  await shop.make('group', { member_entity_ids: user.id, policies: 'boss' });
  expect(await mayRead(child, 'kv/a')).toBe(true);
  await top.client.write('identity/entity', { id: user.id, disabled: true });
  expect(await child.isValid()).toBe(false);
});

test("a large change finishes although the group's namespace is deleted", async () => {
  const { top, shop } = await tree();
  await shop.make('group', { member_entity_ids: await top.entities(40) });
  await top.client.delete('sys/namespaces/shop');
  expect((await top.identityKeys()).filter((key) => /backlog|rosters/.test(key))).toEqual([]);
});
