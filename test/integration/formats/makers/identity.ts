/** Entities, groups and aliases, with a change of members and a deletion that are unfinished. */
import { makeFixture } from '../maker.js';

await makeFixture(async ({ root, probe, write }) => {
  const make = async (kind: string, data: object = {}): Promise<string> =>
    (await write(`identity/${kind}`, data)).data.id;
  await write('sys/mounts/kv', { type: 'kv' });
  await write('kv/red', { a: 1 });
  await write('sys/policies/acl/own', {
    policy: 'path "kv/{{identity.entity.metadata.team}}" { capabilities = ["read"] }',
  });
  await write('sys/auth/kubernetes', { type: 'kubernetes' });
  await write('auth/kubernetes/role/web', {
    bound_service_account_names: 'web',
    bound_service_account_namespaces: 'shop',
  });
  const { auth } = await write('auth/kubernetes/login', { role: 'web', jwt: 'any' });
  const ann = await make('entity', { name: 'Ann', metadata: { team: 'red' } });
  await write('identity/entity/merge', { to_entity_id: ann, from_entity_ids: auth.entity_id });

  const guest = (await write('identity/entity', { name: 'guest' }, root)).data.id;
  const dev = await make('group', { name: 'dev', member_entity_ids: [ann, guest] });
  await make('group', { name: 'all', member_group_ids: dev, policies: 'own' });
  const { accessor } = await root.read<any>('shop/main/sys/auth/kubernetes');
  const groupAlias = await make('group-alias', { name: 'ops', mount_accessor: accessor });

  const crowd = await Promise.all(Array.from({ length: 50 }, () => make('entity')));
  await write('identity/entity/batch-delete', { entity_ids: crowd.slice(20) });
  await make('group', { name: 'crowd', member_entity_ids: crowd.slice(0, 20) });

  probe('read', 'kv/red', {}, auth.client_token);
  probe('read', 'auth/token/lookup-self', {}, auth.client_token);
  probe('read', 'identity/entity/name/ann');
  probe('list', 'identity/entity/name');
  probe('list', 'identity/entity-alias/id');
  for (const name of ['dev', 'all', 'crowd']) probe('read', `identity/group/name/${name}`);
  probe('read', `identity/group-alias/id/${groupAlias}`);
  probe('write', 'identity/lookup/group', { alias_name: 'ops', alias_mount_accessor: accessor });
});
