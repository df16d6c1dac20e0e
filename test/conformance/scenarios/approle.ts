import { TOKEN_TIMES, wrapped } from '../access-support.js';
import { BAD_INPUT, LOGIN, TERMS, TIDY } from '../auth-support.js';
import { type Api, scenario, UUID } from '../harness/scenario.js';

const MADE = { varies: { 'data.secret_id': UUID, 'data.secret_id_accessor': UUID } };
const WORDING = { differs: { 'approle-wording': ['errors', 'data.error'] } };

async function roleWith(api: Api, settings: object = {}) {
  const auth = await api.enableAuth('approle');
  const role = `${auth}/role/Web`;
  await api.write(role, { role_id: 'web-id', ...settings });
  return {
    auth,
    role,
    make: async (terms: object = {}) => (await api.write(`${role}/secret-id`, terms, MADE)).data,
    login: (secret_id?: string, options = {}) =>
      api.write(`${auth}/login`, { role_id: 'web-id', secret_id }, { ...LOGIN, ...options }),
  };
}

scenario('keeps roles', async (api) => {
  const roles = `${await api.enableAuth('approle')}/role`;
  await api.list(roles);
  await api.write(`${roles}/Web`);
  await api.read(`${roles}/web`, TERMS);
  await api.read(`${roles}/web/role-id`, { varies: { 'data.role_id': UUID } });
  await api.write(`${roles}/job`, {
    ...{ policies: 'B,a', period: 600, local_secret_ids: true, role_id: 'job-id' },
    ...{ bound_cidr_list: '10.0.0.0/8,127.0.0.1/32', secret_id_ttl: '1h', secret_id_num_uses: 2 },
  });
  await api.read(`${roles}/job`, TERMS);
  await api.read(`${roles}/job/local-secret-ids`);
  await api.write(`${roles}/web`, { token_max_ttl: '9000h', token_type: 'default-batch' });
  await api.read(`${roles}/web`, TERMS);
  await api.list(roles);
  await api.delete(`${roles}/job`);
  await api.delete(`${roles}/job`);
  await api.read(`${roles}/job`);
  await api.write(`${roles}/web/role-id`, { role_id: 'job-id' });
  await api.read(`${roles}/web/role-id`);
});

scenario('refuses a role that is not whole', async (api) => {
  const { auth, role } = await roleWith(api);
  const other = `${auth}/role/other`;
  await api.write(other, { secret_id_num_uses: -1 });
  await api.write(other, { role_id: '' });
  await api.write(other, { role_id: 'web-id' }, BAD_INPUT);
  await api.write(other, { bind_secret_id: false }, BAD_INPUT);
  await api.write(other, { secret_id_bound_cidrs: 'x' }, BAD_INPUT);
  await api.write(role, { local_secret_ids: true });
  await api.write(`${role}/role-id`);
  await api.write(`${other}/role-id`, { role_id: 'x' });
  await api.write(`${other}/token-ttl`, { token_ttl: 60 });
  await api.read(`${other}/token-ttl`);
  await api.delete(`${other}/token-ttl`);
});

scenario('has a route for each setting', async (api) => {
  const { role } = await roleWith(api);
  for (const [segment, body] of [
    ['period', { period: 60 }],
    ['period', { token_period: 60 }],
    ['policies', { policies: 'B,a' }],
    ['policies', { token_policies: 'B,a' }],
    ['secret-id-bound-cidrs', { secret_id_bound_cidrs: '10.0.0.0/8' }],
    ['secret-id-num-uses', { secret_id_num_uses: 3 }],
    ['secret-id-ttl', { secret_id_ttl: '1m' }],
    ['token-bound-cidrs', { token_bound_cidrs: '10.0.0.1/32' }],
    ['token-max-ttl', { token_max_ttl: 60 }],
    ['token-num-uses', { token_num_uses: 3 }],
    ['token-ttl', { token_ttl: 60 }],
  ] as const) {
    await api.write(`${role}/${segment}`);
    await api.write(`${role}/${segment}`, body);
    await api.read(`${role}/${segment}`);
    await api.delete(`${role}/${segment}`);
    await api.read(`${role}/${segment}`);
  }

  const differs = (ours: object) => ({ differs: { 'approle-settings': ['*'] }, ours });
  const [cidrs, bind] = [`${role}/bound-cidr-list`, `${role}/bind-secret-id`];
  await api.write(cidrs, { bound_cidr_list: '10.0.0.0/8' });
  await api.read(cidrs, differs({ data: { bound_cidr_list: ['10.0.0.0/8'] } }));
  await api.write(bind, { bind_secret_id: false }, differs({ status: 204 }));
  await api.read(bind, differs({ data: { bind_secret_id: false } }));
  await api.delete(bind, differs({ status: 204 }));
  await api.delete(cidrs);
});

scenario('makes, shows and destroys secret IDs', async (api) => {
  const { auth, role, make } = await roleWith(api);
  const accessor = `${role}/secret-id-accessor`;
  await api.list(`${role}/secret-id`);
  for (const terms of [{}, { metadata: 'a=b,c=d', ttl: '9000h', num_uses: 2 }]) {
    const { secret_id, secret_id_accessor } = await make(terms);
    await api.list(`${role}/secret-id`);
    const capped = terms.ttl ? { differs: { 'approle-ttl': ['data.secret_id_ttl'] } } : {};
    await api.write(`${role}/secret-id/lookup`, { secret_id }, capped);
    await api.write(`${accessor}/lookup`, { secret_id_accessor }, capped);
    if (terms.ttl) await api.write(`${role}/secret-id/destroy`, { secret_id });
    else await api.write(`${accessor}/destroy`, { secret_id_accessor });
    await api.write(`${role}/secret-id/lookup`, { secret_id });
    await api.write(`${role}/secret-id/destroy`, { secret_id });
    await api.write(`${accessor}/lookup`, { secret_id_accessor }, WORDING);
    await api.write(`${accessor}/destroy`, { secret_id_accessor }, BAD_INPUT);
  }

  await api.write(`${role}/custom-secret-id`, { secret_id: 'chosen' }, MADE);
  await api.write(`${role}/custom-secret-id`, { secret_id: 'chosen' }, BAD_INPUT);
  await api.delete(`${role}/secret-id/destroy?secret_id=chosen`);
  await api.delete(`${accessor}/destroy?secret_id_accessor=${(await make()).secret_id_accessor}`);
  await api.list(`${role}/secret-id`);
  await api.write(`${auth}/tidy/secret-id`, {}, TIDY);

  for (const route of ['custom-secret-id', 'secret-id/lookup', 'secret-id-accessor/destroy']) {
    await api.write(`${role}/${route}`);
  }
  await api.write(`${auth}/role/absent/secret-id`);
  await api.list(`${auth}/role/absent/secret-id`);
  await api.write(`${auth}/role/absent/secret-id/lookup`, { secret_id: 'x' }, BAD_INPUT);
});

scenario("keeps a secret ID within its role's terms", async (api) => {
  const { role } = await roleWith(api, {
    ...{ secret_id_num_uses: 3, secret_id_ttl: 600 },
    ...{ secret_id_bound_cidrs: '127.0.0.0/16', token_bound_cidrs: '127.0.0.0/16' },
  });
  for (const terms of [
    ...[4, 0, -1].map((num_uses) => ({ num_uses })),
    ...[700, 0].map((ttl) => ({ ttl })),
    ...['x', '{"a":1}', '{"a":""}'].map((metadata) => ({ metadata })),
  ]) {
    await api.write(`${role}/secret-id`, terms);
  }
  for (const cidr of ['10.0.0.0/24', '127.0.0.0/8', 'x']) {
    await api.write(`${role}/secret-id`, { cidr_list: cidr }, BAD_INPUT);
    await api.write(`${role}/secret-id`, { token_bound_cidrs: cidr }, BAD_INPUT);
  }
});

scenario('logs in until the uses are spent', async (api) => {
  const { auth, role, make, login } = await roleWith(api, { token_ttl: '1h', policies: 'a' });
  const { secret_id } = await make({
    ...{ metadata: '{"Site":"Oslo","role_name":"admin"}', num_uses: 2 },
    ...{ cidr_list: '127.0.0.0/24', token_bound_cidrs: '127.0.0.0/8' },
  });
  await api.write(`${auth}/login`, {}, { ...LOGIN, ...BAD_INPUT });
  await api.write(`${auth}/login`, { role_id: 'absent', secret_id }, LOGIN);
  await login();
  await login('wrong');
  const own = api.with({ token: (await login(secret_id)).body.auth.client_token });
  await own.read('auth/token/lookup-self', TOKEN_TIMES);
  await api.write(`${role}/secret-id/lookup`, { secret_id });
  await login(secret_id);
  await login(secret_id);
  await api.list(`${role}/secret-id`);

  await api.write(`${role}/token-ttl`, { token_ttl: '2h' });
  await own.write('auth/token/renew-self');
  await api.delete(role);
  await own.write('auth/token/renew-self', {}, BAD_INPUT);
});

scenario('holds a login to its addresses', async (api) => {
  const { role, make, login } = await roleWith(api);
  await login((await make({ cidr_list: '10.0.0.0/8' })).secret_id, WORDING);
  await api.write(role, { bind_secret_id: false, secret_id_bound_cidrs: '127.0.0.0/8' });
  await api.write(`${role}/secret-id`);
  await login();
  await api.write(role, { secret_id_bound_cidrs: '10.0.0.0/8' });
  await login(undefined, WORDING);
  await api.write(role, { secret_id_bound_cidrs: '127.0.0.0/8', token_bound_cidrs: '10.0.0.0/8' });
  await login(undefined, { differs: { 'approle-token-cidrs': ['*'] }, ours: { status: 403 } });
});

scenario('wraps a secret ID', async (api) => {
  const { auth, login } = await roleWith(api);
  const made = await api.write(`${auth}/role/web/secret-id`, {}, wrapped('5m'));
  const { token, wrapped_accessor } = made.body.wrap_info;
  await api.write(
    `${auth}/role/web/secret-id-accessor/lookup`,
    { secret_id_accessor: wrapped_accessor },
    { varies: { 'data.secret_id_accessor': UUID } },
  );
  await api.write('sys/wrapping/lookup', { token });
  await login((await api.write('sys/wrapping/unwrap', {}, { token, ...MADE })).data.secret_id);
});

scenario('locks a role ID out', async (api) => {
  const { auth, make, login } = await roleWith(api);
  await api.write(`sys/${auth}/tune`, { user_lockout_config: { lockout_threshold: '2' } });
  const { secret_id } = await make();
  for (const value of ['wrong', 'wrong', secret_id]) await login(value);
  const { accessor } = (await api.read(`sys/${auth}`, { compare: false })).data;
  await api.read(`sys/locked-users?mount_accessor=${accessor}`, {
    varies: { 'data.by_namespace.*.mount_accessors.*.mount_accessor': /^auth_approle_/ },
  });
  await api.write(`sys/locked-users/${accessor}/unlock/web-id`);
  await login(secret_id);
});
