import { describe, expect, test } from 'vitest';
import { HOUR, MINUTE } from '../../../common/duration.js';
import { accessEngine, policyOf, validity } from './support.js';

describe('expiry', () => {
  test('holds by the clock, for descendants too, and then leaves no record', async () => {
    const { create, advance, settledKeys } = await accessEngine();
    const before = await settledKeys();
    const parent = await create({ ttl: '1h' });
    const all = [
      parent,
      await create({ ttl: '9h' }, parent.client),
      await create({ type: 'batch' }, parent.client),
    ];
    await all[1]!.client.write('cubbyhole/a', { a: 1 });
    advance(HOUR - 1);
    expect(await validity(...all)).toEqual([true, true, true]);
    advance(1);
    expect(await validity(...all)).toEqual([false, false, false]);
    expect(await settledKeys()).toEqual(before);
  });

  test('renewal stops at the explicit limit', async () => {
    const { create, advance, engine } = await accessEngine();
    const made = await create({ ttl: '1h', explicit_max_ttl: '2h' });
    advance(50 * MINUTE);
    expect(await made.renew()).toBe(3600);
    advance(50 * MINUTE);
    await engine.runDueJobs();
    expect(await made.renew({ increment: '9h' })).toBe(1200);
    advance(20 * MINUTE);
    expect(await made.isValid()).toBe(false);
  });

  test('only a periodic token outlives the tuned limit of the mount', async () => {
    const { create, advance, client } = await accessEngine();
    await client.write('sys/auth/token/tune', { default_lease_ttl: '1h', max_lease_ttl: '2h' });
    const [plain, periodic] = [await create(), await create({ period: '1h' })];
    expect(plain.auth.lease_duration).toBe(3600);
    expect(await plain.renew({ increment: '9h' })).toBe(7200);
    for (let round = 0; round < 5; round++) {
      advance(59 * MINUTE);
      expect(await periodic.renew({ increment: '9h' })).toBe(3600);
    }
    expect(await validity(plain, periodic)).toEqual([false, true]);
    advance(HOUR);
    expect(await periodic.isValid()).toBe(false);
  });
});

describe('revocation', () => {
  test('ends a tree larger than a commit at once, and then leaves no record', async () => {
    const { create, client, settledKeys, logs } = await accessEngine();
    const before = await settledKeys();
    const top = await create();
    const children = await Promise.all(Array.from({ length: 150 }, () => create({}, top.client)));
    const leaves = await Promise.all(
      children.slice(0, 20).map((child) => create({}, child.client)),
    );
    for (let n = 0; n < 130; n++) await leaves[0]!.client.write(`cubbyhole/${n}`, { n });
    await client.write('auth/token/revoke', { token: top.token });
    expect(await validity(top, ...children, ...leaves)).not.toContain(true);
    expect(await client.list('auth/token/accessors')).toHaveLength(1);
    expect(await settledKeys()).toEqual(before);
    expect(logs.join('')).not.toContain('job failed');
  });

  test('of one token alone frees its children from its ancestors at once', async () => {
    const { create, client, settledKeys } = await accessEngine();
    const top = await create();
    const middle = await create({}, top.client);
    const children = await Promise.all(Array.from({ length: 30 }, () => create({}, middle.client)));
    await client.write('auth/token/revoke-orphan', { token: middle.token });
    await client.write('auth/token/revoke', { token: top.token });
    expect(await validity(...children)).not.toContain(false);
    expect(await children[0]!.lookup()).toMatchObject({ orphan: true });
    expect((await settledKeys()).filter((key) => /token-(children|released)/.test(key))).toEqual(
      [],
    );
    expect(await validity(...children)).not.toContain(false);
    expect(await middle.isValid()).toBe(false);
  });

  test('a chosen value that is used again revives neither children nor cubbyhole', async () => {
    const { create, client, engine } = await accessEngine();
    const first = await create({ id: 'chosen' });
    const [child, batch] = [
      await create({}, first.client),
      await create({ type: 'batch' }, first.client),
    ];
    await first.client.write('cubbyhole/a', { a: 1 });
    await client.write('auth/token/revoke', { token: 'chosen' });
    const second = await create({ id: 'chosen' });
    expect(await second.client.read('cubbyhole/a')).toBeUndefined();
    expect(await validity(second, child, batch)).toEqual([true, false, false]);
    await engine.runDueJobs();
    expect(await second.isValid()).toBe(true);
  });
});

describe('namespaces', () => {
  test('a deleted one ends its tokens, and tidy drops the links to them', async () => {
    const { create, client, settledKeys } = await accessEngine();
    const before = await settledKeys();
    await client.write('sys/namespaces/team');
    const inside = client.with({ namespace: 'team' });
    const made = await Promise.all(['service', 'batch'].map((type) => create({ type }, inside)));
    await client.delete('sys/namespaces/team');
    await client.write('sys/namespaces/team');
    expect(await validity(...made)).toEqual([false, false]);
    await client.delete('sys/namespaces/team');
    await client.write('auth/token/tidy');
    expect((await settledKeys()).filter((key) => !key.includes('/jobs/'))).toEqual(before);
  });

  test('a grant in one gives no hold on the tokens of others', async () => {
    const { create, client } = await accessEngine();
    for (const name of ['red', 'blue']) await client.write(`sys/namespaces/${name}`);
    const policy = policyOf({ '*': 'create read update delete list sudo' });
    await client.write('red/sys/policies/acl/admin', { policy });
    const admin = (await create({ policies: ['admin'] }, client.with({ namespace: 'red' }))).client;
    const others = [await create(), await create({}, client.with({ namespace: 'blue' }))];
    for (const { token, auth } of others) {
      await expect(admin.write('auth/token/lookup', { token })).rejects.toThrow('bad token');
      await admin.write('auth/token/revoke', { token });
      await admin.write('auth/token/revoke-accessor', { accessor: auth.accessor });
    }
    expect(await validity(...others)).toEqual([true, true]);
    expect(await admin.list('auth/token/accessors')).toHaveLength(1);
    await expect(admin.write('auth/token/create', { policies: ['root'] })).rejects.toThrow(
      'root tokens',
    );
    for (const namespace of ['', 'blue']) {
      await expect(admin.with({ namespace }).read('sys/mounts')).rejects.toThrow(
        'permission denied',
      );
    }
  });
});

test('lines of descent and lists of policies are bounded', async () => {
  const { create, client } = await accessEngine();
  let last = await create();
  for (let depth = 2; depth < 16; depth++) last = await create({}, last.client);
  await expect(create({}, last.client)).rejects.toThrow('nested at most 16 deep');
  await last.client.write('auth/token/create-orphan');
  const policies = Array.from({ length: 64 }, (_, n) => `p${n}`);
  await expect(create({ policies }, client)).rejects.toThrow('at most 64 policies');
});

test('a batch token stores nothing, and is valid only as it was given', async () => {
  const { create, client, settledKeys } = await accessEngine();
  const before = await settledKeys();
  const made = await create({ type: 'batch' });
  expect(await settledKeys()).toEqual(before);
  expect(await made.isValid()).toBe(true);
  const { token } = made;
  const changed = token.slice(0, 60) + (token[60] === 'A' ? 'B' : 'A') + token.slice(61);
  const foreign = (await (await accessEngine()).create({ type: 'batch' })).token;
  for (const other of [changed, token.slice(0, -4), `${token}=`, 'hvb.', foreign]) {
    expect(
      (await client.with({ token: other }).send('read', 'auth/token/lookup-self')).status,
    ).toBe(403);
  }
  await expect(create({ type: 'batch', meta: { a: 'x'.repeat(8000) } })).rejects.toThrow(
    'too long',
  );
});

test('what a bound token makes is bound too', async () => {
  const { client, engine } = await accessEngine();
  await client.write('auth/token/roles/bound', {
    token_bound_cidrs: '10.0.0.0/8,fd00::/8',
    allowed_policies: 'maker',
  });
  const { auth } = await client.write('auth/token/create/bound');
  const from = (remoteAddress: string | undefined, token: string) =>
    engine.handle({
      operation: 'write',
      namespace: '',
      path: 'auth/token/create-orphan',
      data: {},
      token,
      remoteAddress,
    });
  const orphan = ((await from('10.1.2.3', auth!.client_token)).body as any).auth.client_token;
  const addresses = ['10.9.9.9', '::ffff:10.9.9.9', 'fd00::1', '11.0.0.1', '::1', undefined];
  const answers = await Promise.all(addresses.map((address) => from(address, orphan)));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 403, 403, 403]);
});

test('no name of a record, and no log line, holds a token or an accessor', async () => {
  const { create, keys, logs, rootToken } = await accessEngine();
  const made = await create();
  await made.client.write('cubbyhole/a', { a: 1 });
  const visible = [...(await keys('')), ...logs].join('\n');
  for (const secret of [rootToken, made.token.slice(4), made.auth.accessor]) {
    expect(visible).not.toContain(secret);
  }
});
