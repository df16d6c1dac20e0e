import { NOT_500, rule } from '../access-support.js';
import { scenario } from '../harness/scenario.js';

const TEXT = rule('a/*', 'read list');
const EXTRAS = [
  'allow_slashes_in_identity_templates',
  'allow_wildcards_in_identity_templates',
  'cas_required',
  'modified',
  'version',
];
const READ = { differs: { 'policy-extras': EXTRAS.flatMap((name) => [name, `data.${name}`]) } };

for (const base of ['sys/policies/acl', 'sys/policy']) {
  scenario(`${base}: writes, reads, lists and deletes`, async (api) => {
    await api.write(`${base}/Mixed.Case`, { policy: TEXT });
    await api.write(`${base}/encoded`, { policy: Buffer.from(TEXT).toString('base64') });
    await api.write(`${base}/json`, { policy: '{"path": {"a": {"capabilities": ["read"]}}}' });
    await api.list(base);
    for (const name of ['mixed.case', 'MIXED.CASE', 'encoded', 'json', 'root']) {
      await api.read(`${base}/${name}`, READ);
    }
    for (const name of ['mixed.CASE', 'encoded', 'json', 'missing']) {
      await api.delete(`${base}/${name}`);
      await api.read(`${base}/${name}`);
    }
    await api.read(base);
  });

  scenario(`${base}: guards the built-in policies`, async (api) => {
    await api.write(`${base}/empty`, {});
    for (const name of ['root', 'response-wrapping'])
      await api.write(`${base}/${name}`, { policy: TEXT });
    for (const name of ['root', 'response-wrapping', 'default'])
      await api.delete(`${base}/${name}`);
    await api.read(`${base}/default`, {
      differs: { ...READ.differs, 'default-policy': ['data.policy', 'data.rules', 'rules'] },
    });
  });
}

scenario('takes the older field rules', async (api) => {
  await api.write('sys/policy/old', { rules: TEXT });
  await api.read('sys/policy/old', READ);
});

scenario('takes and refuses the same texts', async (api) => {
  const path = `sys/policies/acl/${api.unique('text')}`;
  for (const policy of [
    '# nothing',
    'name = "x"\npath "a" { policy = "write", comment = "y" }',
    'path a { capabilities = ["read",] } // bare',
    'path "a" { comment = <<EOT\ntext\nEOT\n}',
    'path "a/{{identity.entity.id}}/+/*" {}',
  ]) {
    await api.write(path, { policy });
  }
  await api.write(
    path,
    { policy: '{"path": [{"a": [{"capabilities": ["read"]}]}]}' },
    { differs: { 'policy-json': ['*'] }, ours: { status: 204 } },
  );
  for (const policy of [
    'other = 1',
    'path "a" {',
    'path "a" { other = 1 }',
    'path "a" { policy = "all" }',
    'path "a" { capabilities = "read" }',
    'path "a/+*" {}',
    'path "a/{{identity" {}',
    rule('a', 'raed'),
    rule('a', 'read', 'min_wrapping_ttl = 10\nmax_wrapping_ttl = 1'),
  ]) {
    await api.write(
      path,
      { policy },
      { differs: { 'policy-errors': { 'errors.0': /^failed to parse policy: / } } },
    );
  }
});

scenario('a changed or deleted policy holds at once', async (api) => {
  const kv = await api.mount('kv');
  const user = await api.withPolicy('live', rule(`${kv}/*`, 'create'));
  await user.write(`${kv}/a`, { n: '1' });
  await user.write(`${kv}/a`, { n: '2' });
  await api.write(`sys/policies/acl/${api.unique('live')}`, { policy: rule(`${kv}/*`, 'update') });
  await user.write(`${kv}/a`, { n: '2' });
  await user.write(`${kv}/b`, { n: '1' });
  await api.delete(`sys/policies/acl/${api.unique('live')}`);
  await user.write(`${kv}/a`, { n: '3' });
});

scenario('the older shorthands', async (api) => {
  for (const name of ['deny', 'read', 'write', 'sudo']) {
    const user = await api.withPolicy('short', `path "a" { policy = "${name}" }`);
    await user.write('sys/capabilities-self', { path: 'a' });
  }
});

scenario('tells capabilities', async (api) => {
  await api.setUp('sys/policies/acl/some', {
    policy: TEXT + rule('a/b', 'deny') + rule('c', 'sudo patch'),
  });
  const { auth } = (await api.setUp('auth/token/create', { policies: ['some'] })).body;
  const { client_token: token, accessor } = auth;
  for (const asked of [
    { paths: ['a/x', 'a/b', 'c', 'd'] },
    { paths: 'a/x,c' },
    { path: 'cubbyhole/x' },
    {},
  ]) {
    await api.write('sys/capabilities', { token, ...asked });
    await api.write('sys/capabilities-accessor', { accessor, ...asked });
    await api.write('sys/capabilities-self', asked, { token });
  }
  await api.write('sys/capabilities-self', { path: 'a' });
  await api.write('sys/capabilities', { path: 'a', token: 'unknown' });
  await api.write('sys/capabilities', { path: 'a' }, NOT_500);
  await api.write('sys/capabilities', { path: 'a', token }, { token });
  await api.write('sys/capabilities-accessor', { path: 'a', accessor: 'unknown' });
  await api.write('sys/capabilities-accessor', { path: 'a' });
});

const PASSWORD = 'length = 20\nrule "charset" {\n charset = "abc"\n min-chars = 1\n}';

scenario('password policies', async (api) => {
  const base = 'sys/policies/password';
  await api.list(base);
  await api.write(`${base}/Abc`, { policy: PASSWORD });
  await api.write(`${base}/encoded`, { policy: Buffer.from(PASSWORD).toString('base64') });
  await api.write(`${base}/json`, {
    policy: '{"length": 20, "rule": [{"charset": [{"charset": "abc"}]}]}',
  });
  await api.list(base);
  for (const name of ['Abc', 'abc', 'encoded', 'json']) {
    await api.read(`${base}/${name}`);
    await api.read(`${base}/${name}/generate`, { varies: { 'data.password': /^[abc]{20}$/ } });
    await api.delete(`${base}/${name}`);
    await api.read(`${base}/${name}`);
  }

  for (const policy of ['', PASSWORD.replace('20', '3'), PASSWORD.replace('20', '101')]) {
    await api.write(`${base}/bad`, { policy });
  }
  const cause =
    /invalid password policy: .*(length must|no charset|at least 21|rule type|non-print)/s;
  for (const policy of [
    'length = 20',
    PASSWORD.replace('20', '0'),
    PASSWORD.replace('= 1', '= 21'),
    PASSWORD.replace('"charset"', '"other"'),
    PASSWORD.replace('abc', 'a\\n'),
  ]) {
    await api.write(
      `${base}/bad`,
      { policy },
      { differs: { 'policy-errors': { 'errors.0': cause } } },
    );
  }
  await api.write(
    `${base}/bad`,
    { policy: PASSWORD.replace('min-chars', 'min_chars') },
    { differs: { 'password-policy-keys': ['*'] }, ours: { status: 400 } },
  );
});
