import { type CallOptions, scenario } from '../harness/scenario.js';

const WORDING: CallOptions = { differs: { wording: ['errors'] } };

scenario('takes each way to give a token, a list and a body', async (api) => {
  const kv = await api.mount('kv');
  await api.send('PUT', `${kv}/a`, { value: 1 });
  const form = { headers: { 'Content-Type': 'application/x-www-form-urlencoded' } };
  await api.write(`${kv}/b`, 'value=one+two', form);
  await api.read(`${kv}/b`, {
    token: null,
    headers: { Authorization: `Bearer ${api.target.token}` },
  });
  await api.list(kv);
  await api.read(`${kv}/?list=true`);
  await api.read(`${kv}/a?list=false`, { differs: { wording: ['warnings'] } });
  await api.read(`${kv}/a`, { token: null });
  await api.read(`${kv}/a`, { token: 'wrong' });
});

scenario('refuses what is malformed', async (api) => {
  const kv = await api.mount('kv-v2');
  await api.write(`${kv}/data/a`, '{', WORDING);
  await api.write(`${kv}/data/a`, '[]', WORDING);
  await api.patch(
    `${kv}/data/a`,
    { data: {} },
    { headers: { 'Content-Type': 'application/json' } },
  );
  await api.read(`${kv}/metadata?list=perhaps`, WORDING);
  await api.read(`${kv}/config`, { ...WORDING, headers: { 'X-Vault-Wrap-TTL': 'soon' } });
  await api.send('TRACE', `${kv}/config`, undefined, WORDING);
  const refused = { differs: { 'unclean-paths': ['*'] } };
  await api.read(`${kv}/data/../config`, { ...refused, ours: { status: 400 } });
  await api.read(`${kv}//config`, { ...refused, ours: { status: 200 } });
});

scenario('describes itself', async (api) => {
  const differs = { openapi: ['info', 'paths', 'components', 'servers'] };
  await api.read('sys/internal/specs/openapi', { differs });
  await api.write('sys/internal/specs/openapi', {}, { differs });
  await api.read('sys/internal/specs/openapi', { token: null, differs });
});
