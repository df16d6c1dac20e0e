import { expect } from 'vitest';
import { create, type Made, rule, TOKEN_TIMES } from '../access-support.js';
import { type Api, near, scenario } from '../harness/scenario.js';

const self = ({ api }: Made) => api.read('auth/token/lookup-self', TOKEN_TIMES);
const PLAIN = { policies: ['default'] };

async function maker(api: Api, held = 'update'): Promise<{ policies: string[] }> {
  const name = api.unique('maker');
  await api.setUp(`sys/policies/acl/${name}`, { policy: rule('auth/token/*', `${held} read`) });
  return { policies: [name] };
}

scenario('creates tokens with each setting', async (api) => {
  for (const settings of [
    {},
    { ttl: '1h' },
    { explicit_max_ttl: '1h' },
    { policies: ['root', 'default'] },
    { policies: ['Missing', ' missing ', ''] },
    { policies: ['missing'], no_default_policy: true },
    { ...PLAIN, meta: { a: 'b' }, display_name: 'ci job_1' },
    { ...PLAIN, ttl: '1000h' },
    { ...PLAIN, lease: '90m', renewable: false },
    { ...PLAIN, ttl: '3h', explicit_max_ttl: '2h' },
    { ...PLAIN, ttl: '3h', period: '1h' },
    { ...PLAIN, period: '1000h' },
    { ...PLAIN, no_parent: true },
    { ...PLAIN, num_uses: 3 },
    { ...PLAIN, type: 'service' },
    { ...PLAIN, type: 'batch', ttl: '1h' },
  ]) {
    const { token } = await create(api, settings);
    await api.write('auth/token/lookup', { token }, TOKEN_TIMES);
  }
});

scenario('refuses bad settings', async (api) => {
  for (const settings of [
    { num_uses: -1 },
    { ttl: '-1s' },
    { type: 'other' },
    { type: 'batch' },
    { ...PLAIN, type: 'batch', num_uses: 1 },
    { ...PLAIN, type: 'batch', period: '1h' },
    { ...PLAIN, type: 'batch', explicit_max_ttl: '1h' },
    { policies: ['response-wrapping'] },
    { entity_alias: 'a' },
    ...['hvs.a', 's.a', 'a.b'].map((id) => ({ id })),
  ]) {
    await api.write('auth/token/create', settings);
  }
  await api.write(
    'auth/token/create',
    { ttl: 'soon' },
    { differs: { 'field-errors': ['errors'] } },
  );
  await (await create(api, { ttl: '1h' })).api.write('auth/token/create');
});

scenario('a chosen value', async (api) => {
  const settings = { ...PLAIN, id: 'chosen' };
  await api.write('auth/token/create', settings, { differs: { 'token-warnings': ['warnings'] } });
  await api.read('auth/token/lookup-self', { token: 'chosen', ...TOKEN_TIMES });
  await api.write('auth/token/create', settings);
});

scenario('a caller cannot give more than it has', async (api) => {
  for (const held of ['update', 'update sudo']) {
    const own = await maker(api, held);
    for (const parent of [own, { ...own, no_default_policy: true }]) {
      const user = (await create(api, parent)).api;
      for (const settings of [
        {},
        own,
        PLAIN,
        { no_default_policy: true },
        { policies: ['other'] },
        { policies: ['root'] },
        { no_parent: true },
        { period: '1h' },
        { id: 'a.b' },
      ]) {
        await user.write('auth/token/create', settings);
      }
      await user.write('auth/token/create-orphan');
      await user.write('auth/token/revoke-orphan', { token: (await create(user)).token });
    }
    for (const limited of [{ num_uses: 5 }, { type: 'batch' }]) {
      await (await create(api, { ...own, ...limited })).api.write('auth/token/create');
    }
  }
});

scenario('looks up, renews and revokes in each way', async (api) => {
  for (const suffix of ['', '-accessor', '-self']) {
    const made = await create(api, { ...PLAIN, ttl: '1h' });
    const caller = (suffix === '-self' ? made.api : api).with(TOKEN_TIMES);
    const named = { '': { token: made.token }, '-accessor': { accessor: made.accessor } }[suffix];
    await caller.write(`auth/token/renew${suffix}`, named);
    await caller.write(`auth/token/renew${suffix}`, { ...named, increment: '2h' });
    await caller.write(`auth/token/renew${suffix}`, named);
    await (suffix === '-self' ? self(made) : caller.write(`auth/token/lookup${suffix}`, named));
    await caller.write(`auth/token/revoke${suffix}`, named);
    for (const action of ['lookup', 'renew', 'revoke']) {
      await caller.write(`auth/token/${action}${suffix}`, named);
    }
  }
  for (const route of [
    'renew',
    'revoke',
    'revoke-orphan',
    'lookup-accessor',
    'renew-accessor',
    'revoke-accessor',
  ]) {
    await api.write(`auth/token/${route}`);
  }
  await api.write('auth/token/revoke-orphan', { token: 'unknown' });
  const root = (await create(api)).api.with(TOKEN_TIMES);
  await root.read('auth/token/lookup');
  await root.write('auth/token/lookup-self');
  await root.write('auth/token/renew-self');
});

scenario('limits on renewal', async (api) => {
  const varies = { 'auth.lease_duration': near(120), 'warnings.0': /^TTL of "5h" exceeded/ };
  for (const settings of [
    { explicit_max_ttl: '2h' },
    { period: '30m' },
    { renewable: false },
    { type: 'batch' },
  ]) {
    const made = await create(api, { ...PLAIN, ttl: '1h', ...settings });
    await made.api.write('auth/token/renew-self', { increment: '5h' }, { varies });
    await made.api.write('auth/token/revoke-self');
  }
});

scenario('revokes a tree, or one token alone', async (api) => {
  const own = await maker(api);
  for (const route of ['revoke', 'revoke-orphan']) {
    const parent = await create(api, own);
    const child = await create(parent.api);
    const others = [
      await create(child.api),
      await create(parent.api, {}, 'create-orphan'),
      await create(parent.api, { type: 'batch' }),
    ];
    await api.write(`auth/token/${route}`, { token: parent.token });
    for (const made of [parent, child, ...others]) await self(made);
  }
});

scenario('counts uses, refused requests too', async (api) => {
  const made = await create(api, { ...PLAIN, num_uses: 3 });
  await self(made);
  await made.api.read('sys/mounts');
  await self(made);
  await self(made);
});

scenario('lists accessors, and tidies', async (api) => {
  const [kept, revoked] = [await create(api, PLAIN), await create(api, PLAIN)];
  await revoked.api.write('auth/token/revoke-self');
  await api.write('auth/token/tidy', {}, { differs: { 'token-warnings': ['warnings'] } });
  const { data } = await api.list('auth/token/accessors', { varies: { 'data.keys': () => true } });
  expect(data.keys).toContain(kept.accessor);
  expect(data.keys).not.toContain(revoked.accessor);
});

scenario('across namespaces', async (api) => {
  const namespace = api.unique('team');
  await api.setUp(`sys/namespaces/${namespace}`);
  const inside = api.with({ namespace, ...TOKEN_TIMES });
  await inside.list('sys/policies/acl');
  await inside.write('auth/token/create', { policies: ['root'] });
  await inside.write('auth/token/create', { ...PLAIN, id: 'chosen-inside' });
  const { token, accessor } = await create(inside);
  await inside.write('auth/token/lookup-accessor', { accessor });
  await api.read('auth/token/lookup-self', { token, ...TOKEN_TIMES });
  await api.write(
    'auth/token/renew-self',
    {},
    { token, varies: { 'auth.lease_duration': near(120), warnings: () => true } },
  );
  await api.write('cubbyhole/a', { a: '1' }, { token });
  await api.write('sys/capabilities', {
    token,
    paths: ['cubbyhole/a', `${namespace}/cubbyhole/a`],
  });

  const outer = await api.withPolicy('outer', rule(`${namespace}/auth/token/create`, 'update'));
  await outer.read('auth/token/lookup-self', { namespace, ...TOKEN_TIMES });
  await outer.write('auth/token/create', {}, { namespace });
  await outer.write('cubbyhole/a', { a: '1' }, { namespace });
  await api.write('auth/token/revoke', { token });
  await inside.read('auth/token/lookup-self', { token });
});
