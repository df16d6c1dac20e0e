import fc from 'fast-check';
import { rule, wrapped } from '../access-support.js';
import { scenario } from '../harness/scenario.js';

const joined = (...parts: string[]) =>
  fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 3 }).map((all) => all.join('/'));
const withEnd = (start: fc.Arbitrary<string>, ...ends: string[]) =>
  fc.tuple(start, fc.constantFrom(...ends)).map((parts) => parts.join(''));

scenario('random policies decide alike', async (api) => {
  const pattern = withEnd(joined('a', 'b', 'ab', '+', '+'), '', '', '/', '*', '/*').filter(
    (text) => !text.includes('+*'),
  );
  const capability = fc.constantFrom('read', 'update', 'list', 'delete sudo', 'patch', 'deny');
  const policy = fc
    .array(fc.tuple(pattern, capability), { minLength: 1, maxLength: 8 })
    .map((rules) => rules.map(([path, held]) => rule(path, held)).join(''));
  const paths = [
    ...new Set(fc.sample(withEnd(joined('a', 'b', 'ab', 'c'), '', '/'), { seed: 1, numRuns: 150 })),
  ];

  const { auth } = (await api.setUp('auth/token/create', { policies: ['one', 'two'] })).body;
  for (const [one, two] of fc.sample(fc.tuple(policy, policy), { seed: 2, numRuns: 40 })) {
    await api.setUp('sys/policies/acl/one', { policy: one });
    await api.setUp('sys/policies/acl/two', { policy: two });
    await api.write('sys/capabilities', { token: auth.client_token, paths });
  }
});

scenario('each operation needs its own capability', async (api) => {
  const kv = await api.mount('kv-v2');
  const quiet = { varies: { data: () => true } };
  for (const held of ['create', 'read', 'update', 'patch', 'delete', 'list', 'sudo', 'read deny']) {
    await api.setUp(`${kv}/data/old`, { data: { a: '1' } });
    const user = (await api.withPolicy('one', rule(`${kv}/*`, held))).with(quiet);
    await user.write(`${kv}/data/new-${held.length}-${held[0]}`, { data: { a: '1' } });
    await user.write(`${kv}/data/old`, { data: { a: '2' } });
    await user.patch(`${kv}/data/old`, { data: { a: '3' } });
    await user.read(`${kv}/data/old`);
    await user.list(`${kv}/metadata`);
    await user.delete(`${kv}/data/old`);
  }
});

scenario('a list matches a rule with or without its slash', async (api) => {
  const kv = await api.mount('kv');
  await api.setUp(`${kv}/a/b`, { a: '1' });
  for (const rules of [
    { a: 'list', 'a/*': 'deny' },
    { a: 'read', 'a/*': 'list' },
    { 'a/': 'list', a: 'deny' },
    { '*': 'list', 'a/*': 'deny' },
    { '*': 'deny', 'a/*': 'list' },
    { '+': 'list' },
    { '+': 'list', '*': 'read' },
    { '+/': 'list', '*': 'read' },
  ]) {
    const policy = Object.entries(rules).map(([path, held]) => rule(`${kv}/${path}`, held));
    await (await api.withPolicy('lister', policy.join(''))).list(`${kv}/a`);
  }
});

scenario('sudo', async (api) => {
  for (const held of ['list', 'sudo', 'list sudo']) {
    const user = await api.withPolicy('sudo', rule('auth/token/accessors', held));
    await user.list('auth/token/accessors', { varies: { 'data.keys': () => true } });
  }
});

scenario('parameter constraints', async (api) => {
  const kv = await api.mount('kv');
  await api.setUp(`${kv}/a`, { z: '1' });
  for (const limits of [
    ['required_parameters = ["a"]'],
    ['required_parameters = ["A", "b"]'],
    ['allowed_parameters = { a = [] }'],
    ['allowed_parameters = { A = ["x", "*z", "y*"], b = [true] }'],
    ['allowed_parameters = { a = ["*y*", "x*z"], "*" = [] }'],
    ['denied_parameters = { a = [] }'],
    ['denied_parameters = { "*" = [] }'],
    ['denied_parameters = { a = ["x*"] }\nallowed_parameters = { a = [], b = [] }'],
    ['allowed_parameters = { a = ["x"] }', 'allowed_parameters = { a = ["y"], b = [] }'],
    ['allowed_parameters = { a = ["x"] }', 'allowed_parameters = { a = [] }'],
    ['allowed_parameters = { a = ["x"] }', ''],
    ['required_parameters = ["a"]', 'required_parameters = ["b"]'],
  ]) {
    const policy = limits.map((limit) => rule(`${kv}/*`, 'read update delete list', limit));
    const user = await api.withPolicy('limits', policy.join(''));
    for (const a of ['x', 'y', 'xyz', 'Y']) await user.write(`${kv}/a`, { a });
    for (const data of [{ A: 'x' }, { b: true }, { b: 'true' }, { a: 'x', b: true }, { c: '1' }]) {
      await user.write(`${kv}/a`, data);
    }
    await user.read(`${kv}/a`);
    await user.list(kv);
    await user.delete(`${kv}/none`);
  }
});

scenario('a query is held to the constraints too', async (api) => {
  const kv = await api.mount('kv-v2');
  await api.setUp(`${kv}/data/a`, { data: { a: '1' } });
  const user = await api.withPolicy(
    'latest',
    rule(`${kv}/data/*`, 'read', 'denied_parameters = { version = [] }'),
  );
  await user.read(`${kv}/data/a`);
  await user.read(`${kv}/data/a?version=1`);
});

scenario('another spelling of a denied value', async (api) => {
  const limit = 'denied_parameters = { a = [true, "x"] }';
  const user = await api.withPolicy('spelling', rule('cubbyhole/a', 'create update', limit));
  await user.write('cubbyhole/a', { a: true });
  for (const a of ['true', 'w,x', 'X']) {
    await user.write(
      'cubbyhole/a',
      { a },
      { differs: { 'parameter-values': ['*'] }, ours: { status: 403 } },
    );
  }
});

scenario('bounds on wrapping', async (api) => {
  const kv = await api.mount('kv');
  await api.setUp(`${kv}/a`, { a: '1' });
  for (const limits of [
    ['min_wrapping_ttl = "10m"'],
    ['max_wrapping_ttl = 600'],
    ['min_wrapping_ttl = "10m"\nmax_wrapping_ttl = "20m"'],
    [
      'min_wrapping_ttl = "20m"\nmax_wrapping_ttl = "30m"',
      'min_wrapping_ttl = "10m"\nmax_wrapping_ttl = "20m"',
    ],
  ]) {
    const user = await api.withPolicy(
      'wrap',
      limits.map((limit) => rule(`${kv}/a`, 'read', limit)).join(''),
    );
    await user.read(`${kv}/a`);
    for (const ttl of ['5m', '10m', '20m', '30m']) await user.read(`${kv}/a`, wrapped(ttl));
  }
});
