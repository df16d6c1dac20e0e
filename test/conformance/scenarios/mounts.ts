import { type Api, type CallOptions, scenario, UUID } from '../harness/scenario.js';

/** The places of one mount's description, at each of these parents. */
function described(...parents: string[]): CallOptions {
  const at = (name: string) => parents.map((parent) => parent + name);
  return {
    varies: Object.fromEntries([
      ...at('accessor').map((place) => [place, /^(\w+)_[\da-f]{8}$/]),
      ...at('uuid').map((place) => [place, UUID]),
    ]),
    differs: { versions: at('running_plugin_version') },
  };
}

const ONE = described('', 'data.');

scenario('mounts, reads, tunes and removes a secrets engine', async (api) => {
  const path = `sys/mounts/${api.unique('team')}/kv`;
  await api.write(path, {
    type: 'kv',
    description: 'ours',
    options: { version: '1' },
    config: { default_lease_ttl: '1h', max_lease_ttl: '2d', listing_visibility: 'hidden' },
  });
  await api.read(path, ONE);
  await api.read(`${path}/tune`);
  await api.write(`${path}/tune`, {
    description: 'still ours',
    default_lease_ttl: 90,
    audit_non_hmac_request_keys: 'a,b',
    passthrough_request_headers: ['X-Trace'],
  });
  await api.read(`${path}/tune`);
  await api.write(`${path}/tune`, { default_lease_ttl: 'system', max_lease_ttl: '' });
  await api.read(`${path}/tune`);
  await api.write(`${path}/tune`, { default_lease_ttl: '3d' });
  await api.write(`${path}/tune`, { listing_visibility: 'everyone' });
  await api.write(`${path}/tune`, { token_type: 'batch' });
  await api.delete(path);
  await api.delete(path);
  await api.read(path);
  await api.read(`${path}/tune`);
  await api.write(`${path}/tune`, {});
  await api.read(`${api.unique('team')}/kv/a`);
});

scenario('refuses a mount that cannot be', async (api) => {
  const taken = await api.mount('transit');
  for (const path of [taken, `${taken}/inside`, 'sys/x', 'auth/x', 'cubbyhole']) {
    await api.write(`sys/mounts/${path}`, { type: 'kv' });
  }
  await api.write('sys/mounts/nothing', {});
  await api.write('sys/mounts/nothing', { type: 'unheard-of' });
  const config = { default_lease_ttl: '2h', max_lease_ttl: '1h' };
  await api.write('sys/mounts/nothing', { type: 'kv', config });
  await api.delete('sys/mounts/sys');
  await api.delete('sys/mounts');
  await api.read('sys/unheard-of');
});

scenario('enables, reads, tunes and disables an auth method', async (api) => {
  const path = `sys/auth/${api.unique('cluster')}`;
  await api.write(path, { type: 'kubernetes', description: 'pods' });
  await api.write(path, { type: 'kubernetes' });
  await api.read(path, ONE);
  await api.write(`${path}/tune`, { token_type: 'batch', max_lease_ttl: '3h' });
  await api.write(`${path}/tune`, { token_type: 'unheard-of' });
  await api.read(`${path}/tune`);
  await api.read(`sys/mounts/auth/${api.unique('cluster')}/tune`);

  const policy = `path "sys/auth/*" { capabilities = ["create", "update", "delete"] }`;
  await (await api.withPolicy('no-sudo', policy)).delete(path);
  await api.delete(path);
  await api.read(path);
  await api.write(path, { type: 'token' });
  await api.write(path, { type: 'unheard-of' });
  await api.delete('sys/auth/token');
  await api.read('sys/auth/token/tune');
});

scenario(
  'lists what is mounted',
  async (api) => {
    await api.setUp('sys/mounts/secret', { type: 'kv' });
    for (const path of ['sys/mounts', 'sys/auth']) {
      const { varies, differs } = described('*.', 'data.*.');
      const builtIn = ['uuid', 'config.passthrough_request_headers'].flatMap((name) => [
        `*.${name}`,
        `data.*.${name}`,
      ]);
      await api.read(path, {
        varies,
        differs: { ...differs, 'built-in-mounts': builtIn },
      });
    }
  },
  { servers: 'unsealed' },
);

async function move(api: Api, from: string, to: string) {
  const { data } = await api.write(
    'sys/remount',
    { from, to },
    {
      varies: { migration_id: UUID, 'data.migration_id': UUID },
      differs: { 'at-once': ['warnings'] },
    },
  );
  const status = `sys/remount/status/${data.migration_id}`;
  await api.until(status, (reply) => reply.data.migration_info.status === 'success');
  await api.read(status);
}

scenario('moves a mount with its data', async (api) => {
  const [from, other, to] = [
    await api.mount('kv'),
    await api.mount('transit'),
    api.unique('moved'),
  ];
  await api.setUp(`${from}/a`, { value: 'kept' });
  await api.write('sys/remount', {});
  await api.write('sys/remount', { from: 'absent', to });
  await api.write('sys/remount', { from, to: other });
  await api.write('sys/remount', { from: 'sys', to });
  await move(api, from, to);
  await api.read(`${to}/a`);
  await api.read(`${from}/a`);
  await api.read('sys/remount/status/absent');
  await move(api, await api.enableAuth('kubernetes'), `auth/${to}`);
});

scenario('tells a caller of the mounts on which it has a grant', async (api) => {
  const [granted, other] = [await api.mount('kv-v2'), await api.mount('transit')];
  await api.setUp(`sys/mounts/${other}/tune`, { listing_visibility: 'unauth' });
  const policy = `path "${granted}/data/app" { capabilities = ["read"] }`;
  const caller = await api.withPolicy('app', policy);
  await caller.read(`sys/internal/ui/mounts/${granted}/app`, described('data.'));
  await caller.read(`sys/internal/ui/mounts/${other}`);
  await caller.read('sys/internal/ui/mounts/absent');
  await api.read(`sys/internal/ui/mounts/${granted}`, { token: null });
  await api.read('sys/internal/ui/mounts', { token: null });
});
