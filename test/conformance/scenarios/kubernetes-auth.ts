/** No step here gets as far as a token review, so neither server calls a cluster. */
import { scenario } from '../harness/scenario.js';

const ROLE = { differs: { 'kubernetes-roles': ['data.token_strictly_bind_ip'] } };
const bound = {
  bound_service_account_names: 'web,job',
  bound_service_account_namespaces: ['shop'],
};

scenario('keeps roles', async (api) => {
  const auth = await api.enableAuth('kubernetes');
  await api.list(`${auth}/role`);
  await api.write(`${auth}/role/Web`, {
    ...bound,
    token_policies: 'b,A',
    token_ttl: '1h',
    audience: 'keyturn',
  });
  await api.read(`${auth}/role/web`, ROLE);
  await api.write(`${auth}/role/web`, {
    token_max_ttl: '2h',
    token_type: 'batch',
    alias_name_source: 'serviceaccount_name',
  });
  await api.read(`${auth}/role/web`, ROLE);
  await api.list(`${auth}/role`);
  await api.delete(`${auth}/role/web`);
  await api.read(`${auth}/role/web`);
});

scenario('refuses a role that is not whole', async (api) => {
  const role = `${await api.enableAuth('kubernetes')}/role/web`;
  await api.write(role, {});
  await api.write(
    role,
    { bound_service_account_names: 'web' },
    { differs: { 'kubernetes-roles': ['errors'] } },
  );
  await api.write(role, { ...bound, bound_service_account_names: 'web,*' });
  await api.write(role, { ...bound, token_ttl: '2h', token_max_ttl: '1h' });
  await api.write(role, { ...bound, token_num_uses: -1 });
  await api.write(role, { ...bound, token_type: 'unheard-of' });
});

scenario('refuses a login that is not whole', async (api) => {
  const auth = await api.enableAuth('kubernetes');
  for (const body of [{}, { role: 'web' }, { role: 'absent', jwt: 'x' }]) {
    await api.write(`${auth}/login`, body, { token: null });
  }
});

scenario('takes a config', async (api) => {
  const auth = await api.enableAuth('kubernetes');
  await api.read(`${auth}/config`);
  await api.write(
    `${auth}/config`,
    { kubernetes_host: api.target.url, disable_local_ca_jwt: true },
    { differs: { 'kubernetes-config': ['*'] }, ours: { status: 200 } },
  );
});
