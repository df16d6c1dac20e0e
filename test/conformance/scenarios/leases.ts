import { QUICK_HASH, QUICK_PASSWORD } from '../../support/auth.js';
import { create, rule } from '../access-support.js';
import { BAD_INPUT, LOGIN, TIDY } from '../auth-support.js';
import { type Api, near, scenario } from '../harness/scenario.js';

const TOKEN_KEYS = { varies: { 'data.keys.*': /^h[\da-f]{64}$/ } };
const LOOKUP = { varies: { 'data.id': /^(.*)\/\w+$/, 'data.ttl': near(120) } };

async function withUsers(api: Api, ...names: string[]) {
  const auth = await api.enableAuth('userpass');
  const holders: Api[] = [];
  for (const name of names) {
    await api.setUp(`${auth}/users/${name}`, { password_hash: QUICK_HASH, token_ttl: '1h' });
    const { body } = await api.write(`${auth}/login/${name}`, { password: QUICK_PASSWORD }, LOGIN);
    holders.push(api.with({ token: body.auth.client_token }));
  }
  return { auth, holders };
}

async function onlyLease(api: Api, folder: string): Promise<string> {
  return `${folder}/${(await api.list(`sys/leases/lookup/${folder}`, TOKEN_KEYS)).data.keys[0]}`;
}

/** A refusal is the same on both sides, and so is this answer. */
const tryOut = (holder: Api) => holder.write('sys/capabilities-self', { path: 'nowhere' });

scenario('a login is a lease', async (api) => {
  const { auth, holders } = await withUsers(api, 'ann', 'bob');
  const [ann, bob] = holders as [Api, Api];
  await api.list(`sys/leases/lookup/${auth}`);
  await api.list(`sys/leases/lookup/${auth}/login/`);
  await api.list(`sys/leases/lookup/${auth}/log`);
  const lease_id = await onlyLease(api, `${auth}/login/ann`);
  await ann.write('sys/leases/lookup', { lease_id }, LOOKUP);
  await ann.write('auth/token/renew-self', { increment: '2h' });
  await api.write('sys/leases/lookup', { lease_id }, LOOKUP);
  await ann.write('sys/leases/renew', { lease_id });
  await api.write(`sys/leases/renew/${lease_id}`);
  await bob.write('sys/leases/revoke', { lease_id });
  await api.write('sys/leases/revoke', { lease_id });
  await tryOut(ann);
  await api.write('sys/leases/lookup', { lease_id });
  await tryOut(bob);
  await api.write(`sys/leases/revoke/${await onlyLease(api, `${auth}/login/bob`)}`);
  await tryOut(bob);
  await api.list(`sys/leases/lookup/${auth}`);
});

scenario('a token that never expires has a lease, and a batch token has none', async (api) => {
  const role = api.unique('role');
  await api.setUp(`auth/token/roles/${role}`);
  await create(api, { type: 'batch', policies: ['default'] }, `create/${role}`);
  await api.list(`sys/leases/lookup/auth/token/create/${role}`);
  await create(api, {}, `create/${role}`);
  const lease_id = await onlyLease(api, `auth/token/create/${role}`);
  await api.write('sys/leases/lookup', { lease_id }, LOOKUP);
  await api.write('sys/leases/renew', { lease_id });
  await api.write('sys/leases/revoke', { lease_id, sync: false });
});

scenario('revokes by whole segments of a prefix', async (api) => {
  const { auth, holders } = await withUsers(api, 'ann', 'anna', 'bob');
  const tryAll = async () => {
    for (const holder of holders) await tryOut(holder);
  };
  await api.write(`sys/leases/revoke-prefix/${auth}/login/ann`);
  await tryAll();
  await api.write(`sys/leases/revoke-force/${await onlyLease(api, `${auth}/login/bob`)}`);
  await tryAll();
  await api.write(`sys/leases/revoke-prefix/${auth}`);
  await tryAll();
  await api.write(`sys/leases/revoke-prefix/${auth}`, { sync: false });
});

scenario('asks for sudo where many leases are at stake', async (api) => {
  const plain = await api.withPolicy('leases', rule('sys/leases*', 'read list update'));
  await plain.list('sys/leases/lookup/auth');
  await plain.write('sys/leases/revoke-prefix/absent');
  await plain.write('sys/leases/revoke-force/absent');
  await plain.read('sys/leases?type=irrevocable');
  await plain.read('sys/leases/count?type=irrevocable');
});

scenario('answers for leases that are not there', async (api) => {
  for (const route of ['lookup', 'renew', 'revoke']) {
    await api.write(`sys/leases/${route}`);
    await api.write(`sys/leases/${route}`, { lease_id: 'absent/x' });
  }
  for (const route of ['sys/leases', 'sys/leases/count']) {
    await api.read(route);
    await api.read(`${route}?type=irrevocable&include_child_namespaces=true`);
  }
  await api.read('sys/leases?type=irrevocable&limit=none');
  await api.read('sys/leases?type=irrevocable&limit=0', BAD_INPUT);
  await api.write('sys/leases/tidy', {}, TIDY);
});
