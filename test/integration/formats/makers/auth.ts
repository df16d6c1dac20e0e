/** Users, roles, secret IDs and lockouts, and a revocation by prefix that is unfinished. */
import { QUICK_HASH, QUICK_PASSWORD } from '../../../support/auth.js';
import { makeFixture } from '../maker.js';

await makeFixture(async ({ shop, probe, write }) => {
  const login = (name: string, password = QUICK_PASSWORD) =>
    shop.send('write', `auth/userpass/login/${name}`, { password });
  const tokenOf = async (name: string) => ((await login(name)).body as any).auth.client_token;
  await write('sys/auth/userpass', { type: 'userpass' });
  await write('sys/auth/userpass/tune', { user_lockout_config: { lockout_threshold: 2 } });
  for (const name of ['ann', 'bob', 'eve']) {
    await write(`auth/userpass/users/${name}`, { password_hash: QUICK_HASH, ttl: '1h' });
  }
  for (const name of ['eve', 'eve', 'nobody', 'nobody']) await login(name, 'wrong');
  const [ann, bob] = [await tokenOf('ann'), await tokenOf('bob')];

  await write('sys/auth/approle', { type: 'approle' });
  const role = 'auth/approle/role/web';
  await write(role, { role_id: 'web-id', secret_id_num_uses: 5, secret_id_ttl: '1h' });
  const { data } = await write(`${role}/secret-id`, { metadata: 'site=oslo' });
  const credentials = { role_id: 'web-id', secret_id: data.secret_id };
  const web = (await write('auth/approle/login', credentials)).auth.client_token;
  const unused = (await write(`${role}/secret-id`, { metadata: 'site=bergen' })).data;
  await write('sys/leases/revoke-prefix/auth/userpass/login/bob', { sync: false });

  for (const token of [ann, bob, web]) probe('read', 'auth/token/lookup-self', {}, token);
  probe('list', 'sys/leases/lookup/auth/userpass/login');
  probe('read', 'auth/userpass/users/ann');
  probe('read', 'sys/auth/userpass/tune');
  probe('read', 'sys/locked-users');
  for (const name of ['ann', 'eve', 'nobody']) {
    probe('write', `auth/userpass/login/${name}`, { password: QUICK_PASSWORD });
  }
  probe('read', role);
  probe('write', 'auth/approle/login', credentials);
  probe('write', `${role}/secret-id-accessor/lookup`, {
    secret_id_accessor: unused.secret_id_accessor,
  });
});
