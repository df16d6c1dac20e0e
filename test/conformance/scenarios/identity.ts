import { isDeepStrictEqual } from 'node:util';
import { create, rule, TOKEN_TIMES } from '../access-support.js';
import {
  anyOrder,
  type Api,
  type CallOptions,
  type Rule,
  scenario,
  UUID,
} from '../harness/scenario.js';

const NOBODY = '00000000-0000-0000-0000-000000000000';
const ACCESSOR = /^(auth_\w+)_[\da-f]{8}$/;

/** Equal but for the ids in them, and for the order of a list's entries. */
const alike: Rule = (ours, theirs) => {
  const blank = (value: unknown) =>
    JSON.parse(
      JSON.stringify(value)
        .replace(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g, 'ID')
        .replace(/(auth_[a-z]+)_[\da-f]{8}/g, '$1'),
    );
  if (typeof ours !== 'object' || !ours || !theirs) {
    return typeof ours === 'string' && blank(ours) === blank(theirs ?? null);
  }
  const [left, right] = [ours, theirs].map((value) => Object.values(value).map(blank));
  const count = (all: unknown[], item: unknown) =>
    all.filter((each) => isDeepStrictEqual(each, item)).length;
  return (
    left!.length === right!.length &&
    left!.every((item) => count(left!, item) === count(right!, item))
  );
};

const IDS = {
  varies: {
    'data.id': UUID,
    'data.canonical_id': UUID,
    'auth.entity_id': UUID,
    'data.mount_accessor': ACCESSOR,
    'data.aliases.*.id': UUID,
    'data.aliases.*.mount_accessor': ACCESSOR,
    'data.alias.mount_accessor': ACCESSOR,
  },
};
const LISTED = { varies: { 'data.keys': alike, 'data.key_info': alike } };
const ID_IN_ERROR = { varies: { 'errors.0': alike } };
const LOOKUP = {
  varies: { ...TOKEN_TIMES.varies, 'data.entity_id': UUID, 'data.identity_policies': anyOrder },
};
const RANDOM_NAME = {
  differs: { 'identity-names': { 'data.name': /^(entity|group)_[\da-f]{8}/ } },
};
const INDEX = { differs: { 'identity-index': ['data.modify_index'] } };
const emptied = (place: string): CallOptions => ({
  differs: {
    'identity-empty': {
      [place]: (ours, theirs) => Object.keys(ours).length === 0 && theirs === null,
    },
  },
});
const NOT_500: CallOptions = {
  differs: { 'identity-bad-input': ['status', 'errors'] },
  ours: { status: 400 },
};

/** A namespace of its own would show in each answer, so a scenario clears up what it would list. */
function identityScenario(name: string, run: (api: Api) => Promise<void>): void {
  const cleared = async (api: Api) => {
    await run(api);
    for (const kind of ['group', 'entity']) {
      const { data } = await api.list(`identity/${kind}/id`, { compare: false });
      for (const id of data?.keys ?? []) {
        await api.delete(`identity/${kind}/id/${id}`, { compare: false });
      }
    }
  };
  scenario(name, cleared, IDS);
}

const make = async (api: Api, kind: string, body: object): Promise<string> =>
  (await api.write(`identity/${kind}`, body)).data.id;

async function accessorOf(api: Api, path: string): Promise<string> {
  return (await api.read(`sys/${path}`, { compare: false })).data.accessor;
}

const newMount = async (api: Api) => accessorOf(api, await api.enableAuth('kubernetes'));

identityScenario('keeps entities', async (api) => {
  await api.list('identity/entity/id');
  await api.list('identity/entity/name');
  const id = await make(api, 'entity', { name: 'Bob', policies: 'b,A,b', metadata: { a: 'b' } });
  await api.read(`identity/entity/id/${id}`);
  await api.write('identity/entity', { name: 'bob', disabled: true });
  await api.read('identity/entity/name/BOB');
  await api.write(`identity/entity/id/${id}`, { name: 'robert', metadata: ['c=d'], policies: [] });
  await api.write('identity/entity', { id, disabled: false });
  await api.read('identity/entity/name/bob');
  await api.read('identity/entity/name/robert');
  await api.write('identity/entity/name/a b/c', { metadata: {} });
  await api.write('identity/entity/name/a b/c', { policies: ['p'] });
  await api.read('identity/entity/name/a b/c', emptied('data.metadata'));
  await api.list('identity/entity/id', LISTED);
  await api.list('identity/entity/name', LISTED);
  await api.delete('identity/entity/name/A B/C');
  await api.delete(`identity/entity/id/${id}`);
  await api.delete(`identity/entity/id/${id}`);
  await api.read(`identity/entity/id/${id}`);

  const unnamed = (await api.write('identity/entity', {}, RANDOM_NAME)).data.id;
  const ids = [unnamed, await make(api, 'entity', { name: 'other' }), NOBODY];
  await api.write('identity/entity/batch-delete', { entity_ids: ids });
  await api.list('identity/entity/id');
});

identityScenario('refuses a bad entity', async (api) => {
  await make(api, 'entity', { name: 'taken' });
  const id = await make(api, 'entity', { name: 'free' });
  await api.write(`identity/entity/id/${id}`, { name: 'Taken' });
  await api.write(`identity/entity/id/${id}`, { policies: ['Root'] });
  await api.write(`identity/entity/id/${NOBODY}`);
  await api.write('identity/entity', { id: NOBODY });
  await api.write('identity/entity/batch-delete');
  for (const metadata of [{ 'a b': 'c' }, { 'vault-a': 'c' }, { a: 'c'.repeat(513) }]) {
    await api.write(`identity/entity/id/${id}`, { metadata }, NOT_500);
  }
  await api.delete('sys/mounts/identity');
});

identityScenario('keeps entity aliases', async (api) => {
  const [mount_accessor, tokens] = [await newMount(api), await accessorOf(api, 'auth/token')];
  const [a, b] = [
    await make(api, 'entity', { name: 'a' }),
    await make(api, 'entity', { name: 'b' }),
  ];
  await api.list('identity/entity-alias/id');
  const alias = { name: 'Bob', mount_accessor, canonical_id: a, custom_metadata: { k: 'v' } };
  const path = `identity/entity-alias/id/${await make(api, 'entity-alias', alias)}`;
  await api.read(path);
  await api.read(`identity/entity/id/${a}`);
  await api.list('identity/entity-alias/id', LISTED);
  await api.list('identity/entity/id', LISTED);
  await api.write('identity/entity-alias', alias);
  await api.write('identity/entity-alias', { ...alias, name: 'bob', canonical_id: b });
  await api.read(`identity/entity/id/${a}`);
  await api.write(path, { custom_metadata: { z: 'y' } });
  await api.write(path, { canonical_id: a });
  await api.write(path, { name: 'rob', mount_accessor: tokens });
  await api.write(path);
  await api.read(path);

  const other = await make(api, 'entity-alias', { name: 'other', mount_accessor: tokens });
  for (const body of [
    {},
    { name: 'x' },
    { id: NOBODY },
    { name: 'x', mount_accessor: 'absent' },
    { name: 'x', mount_accessor, canonical_id: NOBODY },
    { name: 'x', mount_accessor: tokens, canonical_id: a },
    { id: other, name: 'rob', mount_accessor: tokens },
    { id: other, canonical_id: a },
    { id: other, canonical_id: NOBODY },
  ]) {
    await api.write('identity/entity-alias', body);
  }
  await api.delete(path);
  await api.delete(path);
  await api.read(path);
  await api.read(`identity/entity/id/${a}`);
});

identityScenario('keeps an alias whose mount is disabled', async (api) => {
  const auth = await api.enableAuth('kubernetes');
  const canonical_id = await make(api, 'entity', { name: 'a' });
  const mount_accessor = await accessorOf(api, auth);
  const id = await make(api, 'entity-alias', { name: 'a', mount_accessor, canonical_id });
  await api.delete(`sys/${auth}`);
  await api.read(`identity/entity-alias/id/${id}`);
  await api.read(`identity/entity/id/${canonical_id}`);
});

identityScenario('keeps groups', async (api) => {
  await api.list('identity/group/id');
  const entity = await make(api, 'entity', { name: 'bob' });
  const settings = { policies: 'g,F', member_entity_ids: [entity], metadata: { m: 'n' } };
  const dev = await make(api, 'group', { name: 'Dev', ...settings });
  await api.read('identity/group/name/dev');
  const top = await make(api, 'group/name/top', { member_group_ids: [dev] });
  await api.read(`identity/group/id/${top}`);
  await api.read(`identity/group/id/${dev}`, INDEX);
  await api.read(`identity/entity/id/${entity}`);
  await api.list('identity/group/id', LISTED);
  await api.list('identity/group/name', LISTED);

  const path = `identity/group/id/${dev}`;
  await api.write(path, { member_group_ids: [top] }, ID_IN_ERROR);
  for (const body of [{ type: 'external' }, { name: 'TOP' }, { policies: 'root' }]) {
    await api.write(path, body);
  }
  await api.write(path, { member_group_ids: [dev] }, NOT_500);
  await api.write(path, { member_group_ids: [NOBODY] }, NOT_500);
  await api.write(path, { member_entity_ids: [NOBODY] }, NOT_500);
  for (const body of [
    { id: NOBODY },
    { type: 'unheard-of' },
    { type: 'external', member_entity_ids: [entity] },
    { type: 'external', member_group_ids: [dev] },
  ]) {
    await api.write('identity/group', body);
  }

  await api.write('identity/group', { name: 'top', member_group_ids: [], policies: [] });
  await api.write('identity/group/name/top', { member_entity_ids: entity });
  await api.read('identity/group/name/top', emptied('data.policies'));
  await api.delete(path);
  await api.read(`identity/entity/id/${entity}`);
  await api.write(`identity/group/id/${top}`, { member_entity_ids: [] });
  await api.read(`identity/group/id/${top}`, emptied('data.policies'));
  await api.delete('identity/group/name/top');
  await api.read('identity/group/name/top');
  await api.write('identity/group', {}, RANDOM_NAME);
});

identityScenario('keeps group aliases', async (api) => {
  const mount_accessor = await newMount(api);
  const internal = await make(api, 'group', { name: 'internal' });
  const canonical_id = await make(api, 'group', { name: 'external', type: 'external' });
  const alias = { name: 'ops', mount_accessor, canonical_id };
  const path = `identity/group-alias/id/${await make(api, 'group-alias', alias)}`;
  await api.read(path);
  await api.read(`identity/group/id/${canonical_id}`);
  await api.list('identity/group-alias/id', LISTED);
  await api.list('identity/group/id', LISTED);
  for (const body of [
    {},
    { id: NOBODY },
    { name: 'x' },
    { name: 'x', mount_accessor: 'absent' },
    { name: 'x', mount_accessor, canonical_id: internal },
    { name: 'x', mount_accessor, canonical_id: NOBODY },
    { ...alias, name: 'OPS' },
  ]) {
    await api.write('identity/group-alias', body);
  }
  await api.write(path, alias);
  await api.write(path, { ...alias, name: 'sre' });
  await api.read(path);
  const second = await make(api, 'group-alias', { ...alias, name: 'replaces' });
  await api.read(path);
  await api.delete(`identity/group-alias/id/${second}`);
  await api.list('identity/group-alias/id');
  await api.write('identity/group-alias', { name: 'own', mount_accessor });
});

identityScenario('looks up entities and groups', async (api) => {
  const mount_accessor = await newMount(api);
  for (const [kind, more] of [['entity'], ['group', { type: 'external' }]] as const) {
    const id = await make(api, kind, { name: 'known', ...more });
    const alias_id = await make(api, `${kind}-alias`, {
      name: 'k',
      mount_accessor,
      canonical_id: id,
    });
    for (const query of [
      { id },
      { name: 'Known' },
      { alias_id },
      { alias_name: 'K', alias_mount_accessor: mount_accessor },
      { alias_name: 'k', alias_mount_accessor: 'absent' },
      { id: NOBODY },
      { name: 'unknown' },
      {},
      { id, name: 'known' },
      { alias_name: 'k' },
      { id, alias_name: 'k', alias_mount_accessor: mount_accessor },
    ]) {
      await api.write(`identity/lookup/${kind}`, query);
    }
  }
});

identityScenario('merges entities', async (api) => {
  const [mount_accessor, tokens] = [await newMount(api), await accessorOf(api, 'auth/token')];
  const withAlias = async (name: string, mount: string) => {
    const id = await make(api, 'entity', { name, policies: name, metadata: { name } });
    const alias = { name, mount_accessor: mount, canonical_id: id, custom_metadata: { name } };
    return { id, alias: await make(api, 'entity-alias', alias) };
  };
  const [to, from] = [await withAlias('to', mount_accessor), await withAlias('from', tokens)];
  const [rival, loser] = [await withAlias('rival', tokens), await withAlias('loser', tokens)];
  const group = await make(api, 'group', { name: 'g', member_entity_ids: [from.id] });
  const merge = (ids: string[], more = {}, options: CallOptions = {}) =>
    api.write(
      'identity/entity/merge',
      { to_entity_id: to.id, from_entity_ids: ids, ...more },
      options,
    );

  await api.write('identity/entity/merge');
  for (const ids of [[], [NOBODY], [to.id]]) await merge(ids);
  await merge([from.id], { to_entity_id: NOBODY });
  await merge([from.id, rival.id], {}, ID_IN_ERROR);
  await merge([from.id, from.id]);
  await api.read(`identity/entity/id/${to.id}`);
  await api.read(`identity/entity/id/${from.id}`);
  await api.read(`identity/group/id/${group}`, INDEX);

  await merge([rival.id], {}, { varies: { 'errors.0': alike, data: alike } });
  await merge([loser.id], { conflicting_alias_ids_to_keep: [NOBODY] }, ID_IN_ERROR);
  await merge([loser.id], { conflicting_alias_ids_to_keep: [from.alias] });
  await api.read(`identity/entity-alias/id/${loser.alias}`, {
    differs: { 'identity-merge': ['*'] },
    ours: { status: 404 },
  });
  await merge([rival.id], { conflicting_alias_ids_to_keep: [rival.alias] });
  await api.read(`identity/entity-alias/id/${rival.alias}`);
  await api.read(`identity/entity/id/${to.id}`, {
    differs: { 'identity-merge': ['data.aliases'] },
    ours: { data: { aliases: [{ name: 'to' }, { name: 'rival' }] } },
  });
});

identityScenario('gives a token what its entity has', async (api) => {
  const [kv, role] = [await api.mount('kv'), api.unique('role')];
  const mount_accessor = await accessorOf(api, 'auth/token');
  const id = await make(api, 'entity', { name: 'ann', policies: 'own', metadata: { team: 'red' } });
  const custom_metadata = { desk: 'd7' };
  await make(api, 'entity-alias', {
    name: 'al',
    mount_accessor,
    canonical_id: id,
    custom_metadata,
  });
  const dev = await make(api, 'group', {
    name: 'dev',
    member_entity_ids: id,
    metadata: { k: 'v' },
  });
  await make(api, 'group', { name: 'all', member_group_ids: dev, policies: 'maker' });
  const templates = [
    'entity.name',
    'entity.metadata.team',
    `entity.aliases.${mount_accessor}.name`,
    `entity.aliases.${mount_accessor}.custom_metadata.desk`,
    `groups.ids.${dev}.name`,
    'groups.names.dev.metadata.k',
    'groups.names.absent.id',
  ];
  await api.setUp('sys/policies/acl/own', {
    policy: templates.map((name) => rule(`${kv}/{{identity.${name}}}`, 'read')).join(''),
  });
  await api.setUp('sys/policies/acl/maker', { policy: rule('auth/token/create*', 'update') });
  await api.write(`auth/token/roles/${role}`, { allowed_entity_aliases: 'A*' });
  await api.read(`auth/token/roles/${role}`);
  await api.write(`auth/token/create/${role}`, { entity_alias: 'bob' });

  const asked = { entity_alias: 'AL', policies: ['default'] };
  const ann = await create(api, asked, `create/${role}`);
  const paths = ['ann', 'red', 'al', 'd7', 'dev', 'v', 'all'].map((name) => `${kv}/${name}`);
  await ann.api.write('sys/capabilities-self', { paths });
  await ann.api.read('auth/token/lookup-self', LOOKUP);
  await ann.api.read(`identity/entity/id/${id}`);
  await ann.api.read('identity/entity/name/ann');
  await ann.api.read(`identity/group/id/${dev}`);
  await ann.api.write('auth/token/create', { policies: ['own'] });
  const child = await create(ann.api);
  await create(ann.api, {}, 'create-orphan');
  const plain = await create(api, { ...asked, entity_alias: 'another' }, `create/${role}`);
  await plain.api.read('auth/token/lookup-self', LOOKUP);

  await api.write(`identity/entity/id/${id}`, { disabled: true });
  await child.api.read('auth/token/lookup-self');
  await api.write('auth/token/lookup', { token: ann.token }, LOOKUP);
  await api.write('sys/capabilities', { token: ann.token, paths });
  await api.write(`auth/token/create/${role}`, asked);
  await api.write(`identity/entity/id/${id}`, { disabled: false });
  await child.api.read(`${kv}/ann`);
  await api.delete(`identity/entity/id/${id}`);
  await child.api.read(`${kv}/ann`);
  await api.write('auth/token/lookup', { token: ann.token }, LOOKUP);
});

identityScenario('keeps namespaces apart, but for members from above', async (api) => {
  const inside = api.with({ namespace: api.unique('team') });
  await api.setUp(`sys/namespaces/${api.unique('team')}`);
  const id = await make(api, 'entity', { name: 'above' });
  await inside.read(`identity/entity/id/${id}`);
  await inside.list('identity/entity/name');
  await inside.write(
    'identity/entity',
    { name: 'above' },
    { differs: { 'identity-names': ['data.id'] } },
  );
  const differs = { 'identity-namespaces': ['*'] };
  await inside.write(
    'identity/group',
    { name: 'guests', member_entity_ids: [id] },
    { differs, ours: { status: 200 } },
  );
  await inside.write(
    'identity/entity-alias',
    { name: 'x', mount_accessor: await accessorOf(api, 'auth/token') },
    { differs, ours: { status: 400 } },
  );
});
