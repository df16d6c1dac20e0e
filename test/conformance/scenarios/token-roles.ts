import { create, NOT_500, rule, TOKEN_TIMES } from '../access-support.js';
import { scenario } from '../harness/scenario.js';

const ROLES = 'auth/token/roles';

scenario('writes, changes, lists and deletes roles', async (api) => {
  await api.list(ROLES);
  for (const change of [
    {},
    { allowed_policies: 'B, a', disallowed_policies_glob: ['x*'], orphan: true },
    { period: '1h', explicit_max_ttl: '2h', bound_cidrs: '10.0.0.0/8,127.0.0.1' },
    { token_period: '2h', token_explicit_max_ttl: '3h', token_bound_cidrs: ['10.1.0.0/16'] },
    { token_period: '3h', period: '4h' },
    { token_num_uses: 2, token_no_default_policy: true, renewable: false, path_suffix: 'v1.2' },
    { allowed_entity_aliases: ['a'], token_type: 'service', allowed_policies: [] },
  ]) {
    await api.write(`${ROLES}/ci`, change);
    await api.read(`${ROLES}/ci`);
  }
  await api.list(ROLES);
  await api.delete(`${ROLES}/ci`);
  await api.delete(`${ROLES}/ci`);
  await api.read(`${ROLES}/ci`);
  await api.write('auth/token/create/ci');
});

scenario('refuses bad roles', async (api) => {
  const batch = { token_type: 'batch', orphan: true, renewable: false };
  for (const role of [
    { path_suffix: 'a' },
    { path_suffix: 'a..b' },
    { token_type: 'other' },
    { token_num_uses: -1 },
    { ...batch, orphan: false },
    { ...batch, renewable: true },
    { ...batch, token_period: '1h' },
    { ...batch, token_explicit_max_ttl: '1h' },
  ]) {
    await api.write(`${ROLES}/bad`, role);
  }
  await api.write(
    `${ROLES}/bad`,
    { token_bound_cidrs: 'x' },
    { differs: { 'field-errors': { 'errors.0': /error parsing address "x"/ } } },
  );
});

scenario('a role decides the policies', async (api) => {
  const user = await api.withPolicy('maker', rule('auth/token/create/*', 'update'));
  const own = api.unique('maker');
  for (const role of [
    {},
    { allowed_policies: ['a', 'b'] },
    { allowed_policies: ['root'] },
    { allowed_policies: ['a'], token_no_default_policy: true },
    { allowed_policies: ['a'], allowed_policies_glob: ['team-*', 'maker*'] },
    { allowed_policies_glob: ['*'], disallowed_policies: ['default', 'a'] },
    { allowed_policies_glob: ['*'], disallowed_policies_glob: ['*-red'] },
  ]) {
    await api.delete(`${ROLES}/lists`);
    await api.write(`${ROLES}/lists`, role);
    for (const policies of [[], ['a'], ['team-red'], ['root'], [own]]) {
      await user.write('auth/token/create/lists', { policies });
    }
    await user.write('auth/token/create/lists', { policies: [own], no_default_policy: true });
  }

  await api.write(`${ROLES}/bars`, { disallowed_policies: ['a'] });
  await user.write('auth/token/create/bars');
  await user.write(
    'auth/token/create/bars',
    { policies: ['admin'] },
    { differs: { 'token-role-subset': ['*'] }, ours: { status: 400 } },
  );
});

scenario('a role shapes the token', async (api) => {
  for (const [role, settings] of [
    [{ orphan: true, path_suffix: 'build-7', renewable: false }, {}],
    [{}, { no_parent: true }],
    [{ token_period: '1h' }, { ttl: '5h' }],
    [
      { token_period: '1h', token_explicit_max_ttl: '2h' },
      { period: '2h', explicit_max_ttl: '3h' },
    ],
    [{ token_explicit_max_ttl: '2h' }, {}],
    [{ token_num_uses: 5 }, { num_uses: 9 }],
    [{ token_num_uses: 5 }, { num_uses: 3 }],
    [{ token_type: 'batch', orphan: true, renewable: false }, { type: 'service' }],
    [{ token_type: 'default-batch' }, {}],
    [{ token_type: 'default-batch' }, { type: 'service' }],
    [{ token_bound_cidrs: ['127.0.0.0/8'] }, {}],
    [{ token_bound_cidrs: ['192.0.2.0/24'] }, {}],
  ]) {
    await api.delete(`${ROLES}/shape`);
    await api.write(`${ROLES}/shape`, role);
    const made = await create(api, { policies: ['default'], ...settings }, 'create/shape');
    await made.api.read('auth/token/lookup-self', TOKEN_TIMES);
  }
  await api.write('auth/token/create/shape', { entity_alias: 'a' });
});

scenario('renewal follows the role as it is now', async (api) => {
  await api.write(`${ROLES}/periodic`, { token_period: '1h' });
  const made = await create(api, { policies: ['default'] }, 'create/periodic');
  await api.write(`${ROLES}/periodic`, { token_period: '2h' });
  await made.api.write('auth/token/renew-self');
  await api.delete(`${ROLES}/periodic`);
  await made.api.write('auth/token/renew-self', {}, NOT_500);
});
