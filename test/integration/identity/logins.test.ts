import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startEtcd } from '../../support/etcd.js';
import { temporaryFolder } from '../../support/process.js';
import { holder, validity } from '../access/support.js';
import { identityEngine, mayRead } from './support.js';

test('a login writes to identity only when something has changed', async () => {
  const { login, entity, store, client, accessor } = await identityEngine();
  const stored = async () =>
    (await store.range({ prefix: 'data/ns/root/identity/' }, { limit: 100 })).map(
      ({ key, revision }) => [key, revision],
    );
  const { id } = await login('web');
  const before = await stored();
  expect((await login('web')).id).toBe(id);
  expect(await stored()).toEqual(before);
  expect(String(before)).not.toContain('uid-web');

  expect((await login('web', client, 'bank')).id).toBe(id);
  expect((await entity(id)).aliases).toMatchObject([
    { name: 'uid-web', mount_accessor: accessor, metadata: { service_account_namespace: 'bank' } },
  ]);
  expect((await login('job')).id).not.toBe(id);
});

test('two replicas on etcd agree on a first login, on a change, and on what is a cycle', async () => {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const storage = { etcd: { endpoints: etcd.endpoints, prefix: 'identity' } };
  const { login, client, replica, policy, make, group } = await identityEngine({ storage });
  const other = (await replica()).client;
  const users = await Promise.all(
    Array.from({ length: 12 }, (_, n) => login('web', n % 2 ? other : client)),
  );
  const [here, there] = [users[0]!, users[1]!];
  expect(new Set(users.map(({ id }) => id)).size).toBe(1);
  expect(await client.list('identity/entity/id')).toEqual([here.id]);

  await policy('reader', { 'kv/a': 'read' });
  const team = await make('group', { policies: 'reader' });
  for (const isMember of [true, false, true, false]) {
    await client.write(`identity/group/id/${team}`, { member_entity_ids: isMember ? here.id : [] });
    expect(await mayRead(there, 'kv/a')).toBe(isMember);
  }

  const [a, b] = [await make('group'), await make('group')];
  const answers = await Promise.all([
    client.send('write', `identity/group/id/${a}`, { member_group_ids: b }),
    other.send('write', `identity/group/id/${b}`, { member_group_ids: a }),
  ]);
  expect(answers.map(({ status }) => status).sort()).toEqual([204, 400]);
  expect([await group(a), await group(b)].filter((each) => each.member_group_ids)).toHaveLength(1);
});

test('a disabled entity is refused until it is enabled, and a deleted one for good', async () => {
  const { login, client, create } = await identityEngine();
  const user = await login('web');
  const path = `identity/entity/id/${user.id}`;
  await client.write(path, { policies: 'maker' });
  const child = await create({ policies: [] }, user.client);
  const batch = await create({ policies: [], type: 'batch' }, user.client);
  expect([child.auth.entity_id, batch.auth.entity_id]).toEqual([user.id, user.id]);

  await client.write(path, { disabled: true });
  expect(await validity(user, child, batch)).not.toContain(true);
  expect((await user.client.send('read', 'sys/internal/ui/mounts')).status).toBe(403);
  await expect(login('web')).rejects.toThrow('permission denied');
  await client.write(path, { disabled: false });
  expect(await validity(user, child, batch)).not.toContain(false);

  await client.delete(path);
  expect((await login('web')).id).not.toBe(user.id);
  expect(await validity(user, child, batch)).not.toContain(true);
});

test('a root token that has an entity is refused with it', async () => {
  const { client } = await identityEngine();
  await client.write('auth/token/roles/named', { allowed_entity_aliases: 'ops' });
  const { auth } = await client.write('auth/token/create/named', { entity_alias: 'ops' });
  const admin = holder(client, auth);
  expect((await admin.lookup()).policies).toEqual(['root']);
  await client.write(`identity/entity/id/${auth!.entity_id}`, { disabled: true });
  expect(await admin.isValid()).toBe(false);
});

test('tokens of a merged entity act as the one that took it over, and go with it', async () => {
  const { login, client, make, policy, identityKeys } = await identityEngine();
  await policy('own', { 'kv/{{identity.entity.name}}': 'read' });
  const user = await login('web');
  const middle = await make('entity');
  const last = await make('entity', { name: 'last', policies: 'own' });
  await client.write('identity/entity/merge', { to_entity_id: middle, from_entity_ids: user.id });
  await client.write('identity/entity/merge', { to_entity_id: last, from_entity_ids: middle });
  expect(await mayRead(user, 'kv/last')).toBe(true);
  expect((await login('web')).id).toBe(last);
  await client.delete(`identity/entity/id/${last}`);
  expect(await user.isValid()).toBe(false);
  expect(await identityKeys()).toEqual([]);
});

test('an alias outlasts its mount, and can be pointed at the next one', async () => {
  const { login, client, entity } = await identityEngine();
  const { id } = await login('web');
  await client.delete('sys/auth/kubernetes');
  await client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  await client.write('auth/kubernetes/role/app', {
    bound_service_account_names: '*',
    bound_service_account_namespaces: '*',
  });
  const stranger = await login('web');
  expect(stranger.id).not.toBe(id);

  await client.delete(`identity/entity/id/${stranger.id}`);
  const { accessor } = (await client.read<any>('sys/auth'))['kubernetes/'];
  const [alias] = (await entity(id)).aliases;
  await client.write(`identity/entity-alias/id/${alias.id}`, { mount_accessor: accessor });
  expect((await login('web')).id).toBe(id);
});

test("a token without an entity keeps its login's template values", async () => {
  const { login, client, policy, accessor, create } = await identityEngine();
  await policy('own', { [`kv/{{identity.entity.aliases.${accessor}.name}}`]: 'read' });
  await client.write('auth/kubernetes/role/app', { token_policies: 'own,maker' });
  const user = await login('web');
  const orphan = holder(client, (await user.client.write('auth/token/create-orphan')).auth);
  expect(orphan.auth.entity_id).toBe('');
  for (const token of [orphan, await create({ policies: 'own' }, orphan.client)]) {
    expect([await mayRead(token, 'kv/uid-web'), await mayRead(token, 'kv/x')]).toEqual([
      true,
      false,
    ]);
  }
});

test('a grant on one name reaches no other entity, in any spelling', async () => {
  const { make, policy, create, entity, login, client } = await identityEngine();
  const admin = await make('entity', { name: 'admin' });
  await policy('hr', { 'identity/entity/name/*': 'update', 'identity/entity/name/admin': 'deny' });
  const hr = (await create({ policies: 'hr' })).client;
  expect((await hr.send('write', 'identity/entity/name/Admin', { disabled: true })).status).toBe(
    403,
  );
  await hr.write('identity/entity/name/new', { id: admin, disabled: true });
  expect(await entity(admin)).toMatchObject({ name: 'admin', disabled: false });

  const user = await login('web');
  await client.write(`identity/entity/id/${user.id}`, { name: 'Web' });
  expect(await user.client.read('identity/entity/name/Web')).toMatchObject({ id: user.id });
});

test('audit entries name the entity and its policies, also when it is refused', async () => {
  const { login, client } = await identityEngine();
  const folder = temporaryFolder();
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, 'audit.log');
  const path = `identity/entity/id/${(await login('web')).id}`;
  await client.write(path, { policies: 'reader' });
  await client.write('sys/audit/file', { type: 'file', options: { file_path: file } });
  const user = await login('web');
  await user.lookup();
  await client.write(path, { disabled: true });
  await user.isValid();

  const [issued, used, , refused] = readFileSync(file, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter(({ type }) => type === 'response');
  const named = {
    entity_id: user.id,
    policies: ['default', 'reader'],
    token_policies: ['default'],
    identity_policies: ['reader'],
  };
  expect([issued.response.auth, used.auth]).toMatchObject([named, named]);
  expect(refused.auth).toMatchObject({ entity_id: user.id, policy_results: { allowed: false } });
});

test.each(['leaves the group', 'is disabled', 'is deleted'])(
  'a subscription ends when its entity %s',
  async (what) => {
    const { login, client, policy, make, engine } = await identityEngine();
    await policy('listener', { 'sys/events/subscribe/*': 'read' });
    const { id, token } = await login('web');
    const inner = await make('group', { member_entity_ids: id });
    const outer = await make('group', { member_group_ids: inner, policies: 'listener' });
    const stream = await engine.subscribe(
      { token, namespace: '', eventType: '*' },
      () => undefined,
    );
    if (what === 'is deleted') await client.delete(`identity/entity/id/${id}`);
    else if (what === 'is disabled') await client.write('identity/entity', { id, disabled: true });
    else await client.write('identity/group', { id: outer, member_group_ids: [] });
    expect(await stream.closed).toBe('permission denied');
  },
);
