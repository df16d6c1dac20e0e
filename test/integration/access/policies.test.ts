import { expect, test } from 'vitest';
import { accessEngine, policyOf } from './support.js';

test('another spelling of a name does not get past a denial', async () => {
  const { client, create } = await accessEngine();
  await client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  const folders = ['sys/policies/acl', 'sys/policy', 'auth/kubernetes/role'];
  const rules = folders.flatMap((folder) => [
    [`${folder}/*`, 'create read update delete'],
    [`${folder}/admin`, 'deny'],
  ]);
  const policy = policyOf(Object.fromEntries(rules));
  await client.write('sys/policies/acl/admin', { policy });
  const user = (await create({ policies: ['admin'] })).client;
  for (const folder of folders) {
    await expect(user.delete(`${folder}/ADMIN`)).rejects.toThrow('permission denied');
    await user.delete(`${folder}/OTHER`);
  }
  await expect(user.write('sys/policy/admin ', { policy: '#' })).rejects.toThrow('space');
  await user.delete('sys/policy/admin ');
  expect(await client.read('sys/policies/acl/admin')).toEqual({ name: 'admin', policy });
});

test('a refused policy leaves the stored one in force', async () => {
  const { client, create } = await accessEngine();
  const write = (policy: string) => client.write('sys/policies/acl/maker', { policy });
  await expect(write('\npath "a" { x = 1 }')).rejects.toThrow('line 2: invalid key "x"');
  await expect(write('#'.repeat(600_000))).rejects.toThrow('at most 524288 bytes');
  expect(await (await create({}, (await create()).client)).isValid()).toBe(true);
});

test('a stored default policy holds in its own namespace only', async () => {
  const { client, create } = await accessEngine();
  await client.write('sys/namespaces/team');
  const [outer, inner] = [await create(), await create({}, client.with({ namespace: 'team' }))];
  await client.write('team/sys/policies/acl/default', { policy: '# nothing' });
  await outer.client.write('cubbyhole/a', { a: 1 });
  await expect(inner.client.write('cubbyhole/a', { a: 1 })).rejects.toThrow('permission denied');
});

test('a secret named like a self-service route is not self-service', async () => {
  const { client, create } = await accessEngine();
  await client.write('sys/mounts/kv', { type: 'kv' });
  await client.write('kv/auth/token/lookup-self', { a: 1 });
  await expect((await create()).client.read('kv/auth/token/lookup-self')).rejects.toThrow(
    'permission denied',
  );
});

test('a password meets rules that leave no freedom, in any order', async () => {
  const { client } = await accessEngine();
  const rules = [...'ab🔑'].map(
    (charset) => `rule "charset" { charset = "${charset}" min-chars = 33 }`,
  );
  await client.write('sys/policies/password/tight', { policy: `length = 99 ${rules.join(' ')}` });
  const generate = async () =>
    (await client.read<any>('sys/policies/password/tight/generate')).password;
  const password = await generate();
  expect([...password].sort().join('')).toBe([...'ab🔑'].map((char) => char.repeat(33)).join(''));
  expect(await generate()).not.toBe(password);
});
