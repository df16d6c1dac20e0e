import { QUICK_HASH, QUICK_PASSWORD } from '../../support/auth.js';
import { TOKEN_TIMES } from '../access-support.js';
import { BAD_INPUT, LOGIN, TERMS } from '../auth-support.js';
import { scenario, UUID } from '../harness/scenario.js';

const quick = { password_hash: QUICK_HASH };
const right = { password: QUICK_PASSWORD };
const wrong = { password: 'wrong' };
const ACCESSOR = /^auth_userpass_[\da-f]{8}$/;

scenario('keeps users', async (api) => {
  const users = `${await api.enableAuth('userpass')}/users`;
  await api.list(users);
  await api.write(`${users}/Ann`, {
    ...{ password: 'first', policies: 'B,a,a', ttl: '1h', max_ttl: 7200 },
    bound_cidrs: '127.0.0.1/32,10.0.0.0/8',
  });
  await api.read(`${users}/ann`, TERMS);
  await api.write(`${users}/ann`, { token_policies: 'c', token_ttl: 60, password: '' });
  await api.read(`${users}/ANN`, TERMS);
  await api.write(`${users}/ann/policies`, { policies: 'd' });
  await api.write(`${users}/ann/policies`);
  await api.read(`${users}/ann`, TERMS);
  await api.write(`${users}/bob`, quick);
  await api.list(users);
  await api.list(`${users}?after=ann&limit=1`);
  await api.delete(`${users}/ann`);
  await api.delete(`${users}/ann`);
  await api.read(`${users}/ann`);
});

scenario('refuses a user that is not whole', async (api) => {
  const ann = `${await api.enableAuth('userpass')}/users/ann`;
  await api.write(ann);
  await api.write(`${ann}@example`, quick);
  await api.write(ann, { ...quick, ...right });
  await api.write(ann, { password: 'é'.repeat(37) }, BAD_INPUT);
  for (const hash of ['junk', QUICK_HASH.replace('05', '04'), QUICK_HASH.replace('05', '13')]) {
    await api.write(ann, { password_hash: hash });
  }
  await api.write(ann, { ...quick, token_type: 'batch', token_period: 60 });
  await api.write(ann, { ...quick, token_type: 'batch', token_num_uses: 2 });
  await api.write(`${ann}/password`, right, BAD_INPUT);
  await api.write(`${ann}/policies`, { policies: 'a' }, BAD_INPUT);
  await api.write(ann, quick);
  await api.write(`${ann}/password`);
});

scenario('logs in, and renews while the user is as it was', async (api) => {
  const auth = await api.enableAuth('userpass');
  const login = (body: object, name = 'ann') => api.write(`${auth}/login/${name}`, body, LOGIN);
  await api.write(`${auth}/users/ann`, { ...quick, token_policies: 'b,a', token_ttl: '1h' });
  await api.write(`${auth}/login/ann`, {}, { ...LOGIN, ...BAD_INPUT });
  await login(wrong);
  await login(wrong, 'nobody');
  const own = api.with({ token: (await login(right, 'Ann')).body.auth.client_token });
  await own.read('auth/token/lookup-self', {
    varies: { ...TOKEN_TIMES.varies, 'data.entity_id': UUID },
    differs: { 'login-path': ['data.path'] },
  });
  await api.write(`${auth}/users/ann`, { token_ttl: '2h' });
  await own.write('auth/token/renew-self');
  await api.write(`${auth}/users/ann/policies`, { token_policies: 'c' });
  await own.write('auth/token/renew-self', {}, BAD_INPUT);

  await api.write(`${auth}/users/ann/password`, { password: 'café ☕' });
  await login(right);
  await login({ password: 'café ☕' });
  await api.write(`${auth}/users/ann`, { ...quick, token_bound_cidrs: '10.0.0.0/8' });
  await login(wrong);
  await login(right);
  await api.write(`${auth}/users/bob`, { ...quick, token_type: 'batch' });
  await login(right, 'bob');
  await api.write(`${auth}/users/bob`, { token_ttl: '100h' });
  await login(right, 'bob');
});

scenario('ends its tokens when it is moved or disabled', async (api) => {
  const auth = await api.enableAuth('userpass');
  await api.setUp(`${auth}/users/ann`, quick);
  const login = async (at: string) =>
    api.with({ token: (await api.write(`${at}/login/ann`, right, LOGIN)).body.auth.client_token });
  const first = await login(auth);
  const { data } = await api.setUp('sys/remount', { from: auth, to: `${auth}-moved` });
  await api.until(
    `sys/remount/status/${data.migration_id}`,
    (reply) => reply.data.migration_info.status === 'success',
  );
  await first.read('auth/token/lookup-self');
  const second = await login(`${auth}-moved`);
  await api.delete(`sys/${auth}-moved`);
  await second.read('auth/token/lookup-self');
});

scenario('shows itself to strangers only if it is tuned to', async (api) => {
  const auth = await api.enableAuth('userpass', { description: 'Staff' });
  await api.read('sys/internal/ui/mounts', { token: null });
  await api.write(`sys/${auth}/tune`, { listing_visibility: 'unauth', token_type: 'batch' });
  await api.read(`sys/${auth}/tune`);
  await api.read('sys/internal/ui/mounts', { token: null });
});

scenario('takes settings for the lockout', async (api) => {
  const tune = `sys/${await api.enableAuth('userpass')}/tune`;
  for (const user_lockout_config of [
    { lockout_threshold: '3' },
    { lockout_duration: '10m', lockout_counter_reset_duration: '7m', lockout_disable: true },
    { lockout_threshold: 0, lockout_duration: 'system', lockout_disable: false },
  ]) {
    await api.write(tune, { user_lockout_config });
    await api.read(tune);
  }
  await api.write(tune, { user_lockout_config: { lockout_counter_reset: '5m' } });
  await api.read(tune, {
    differs: {
      'lockout-settings': [
        'data.user_lockout_counter_reset_duration',
        'user_lockout_counter_reset_duration',
      ],
    },
    ours: { data: { user_lockout_counter_reset_duration: 300 } },
  });
  await api.write('sys/auth/token/tune', { user_lockout_config: { lockout_threshold: '3' } });
});

scenario('locks a user out, and lets it in again', async (api) => {
  const auth = await api.enableAuth('userpass');
  const { accessor } = (await api.read(`sys/${auth}`, { compare: false })).data;
  const locked = { varies: { 'data.by_namespace.*.mount_accessors.*.mount_accessor': ACCESSOR } };
  await api.setUp(`${auth}/users/ann`, quick);
  await api.read('sys/locked-users');
  for (const body of [wrong, wrong, wrong, wrong, right, ...Array(6).fill(wrong), right]) {
    await api.write(`${auth}/login/ann`, body, LOGIN);
  }
  await api.read('sys/locked-users', locked);
  await api.read(`sys/locked-users?mount_accessor=${accessor}`, locked);
  await api.write(`sys/locked-users/${accessor}/unlock/nobody`);
  await api.write('sys/locked-users/nowhere/unlock/ann');
  await api.write(`sys/locked-users/${accessor}/unlock/ann`);
  await api.read('sys/locked-users');
  await api.write(`${auth}/login/ann`, right, LOGIN);

  for (let i = 0; i < 5; i++) await api.write(`${auth}/login/nobody`, wrong, LOGIN);
  await api.write(`${auth}/login/nobody`, wrong, {
    ...LOGIN,
    differs: { 'lockout-strangers': ['status', 'errors'] },
    ours: { status: 403 },
  });
});
