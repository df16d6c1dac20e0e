import { expect, test } from 'vitest';
import { HOUR } from '../../../common/duration.js';
import { accessEngine, policyOf, validity } from './support.js';

async function withCertificates() {
  const testEngine = await accessEngine();
  const { client, engine } = testEngine;
  await client.write('sys/mounts/pki', { type: 'pki' });
  await client.write('pki/root/generate/internal', { common_name: 'Root', key_type: 'ec' });
  for (const name of ['web', 'webs']) {
    const role = { allow_any_name: true, key_type: 'ec', ttl: '10h', generate_lease: true };
    await client.write(`pki/roles/${name}`, role);
  }
  await client.write('sys/policies/acl/issuer', { policy: policyOf({ 'pki/issue/*': 'update' }) });
  return {
    ...testEngine,
    issue: (role = 'web', by = client): Promise<any> =>
      by.write(`pki/issue/${role}`, { common_name: 'a.test' }),
    async revoked() {
      await engine.runDueJobs();
      return client.list('pki/certs/revoked');
    },
  };
}

test('a prefix ends more tokens than a commit can name, at once, and spares later ones', async () => {
  const { client, create, settledKeys } = await accessEngine();
  const before = (await settledKeys()).length;
  const all = await Promise.all(Array.from({ length: 300 }, () => create()));
  await client.write('sys/leases/revoke-prefix/auth/token/create', { sync: false });
  const later = await create();
  expect(new Set(await validity(...all))).toEqual(new Set([false]));
  expect((await settledKeys()).length).toBeLessThan(before + 10);
  expect(await later.isValid()).toBe(true);
  expect(await client.list('sys/leases/lookup/auth/token/create')).toHaveLength(1);
});

test('a prefix revokes the secrets under it, and no others', async () => {
  const { client, issue, revoked } = await withCertificates();
  const all = await Promise.all(Array.from({ length: 130 }, () => issue()));
  const spared = await issue('webs');
  await client.write('sys/leases/revoke-prefix/pki/issue/web');
  expect((await revoked()).sort()).toEqual(all.map(({ data }) => data.serial_number).sort());
  const { data } = await client.write<any>('sys/leases/lookup', { lease_id: spared.lease_id });
  expect(data.ttl).toBe(36_000);
});

test('force forgets a lease', async () => {
  const { client, issue, engine } = await withCertificates();
  const { lease_id } = await issue();
  await client.write('sys/leases/revoke-force/pki/issue');
  await engine.runDueJobs();
  await expect(client.write('sys/leases/lookup', { lease_id })).rejects.toThrow('invalid lease');
});

test.each(['is revoked', 'expires'])('a secret goes when its token %s', async (how) => {
  const { create, issue, revoked, advance } = await withCertificates();
  const owner = await create({ policies: ['issuer'], ttl: '1h' });
  const { data } = await issue('web', owner.client);
  expect(await revoked()).toEqual([]);
  if (how === 'expires') advance(HOUR);
  else await owner.client.write('auth/token/revoke-self');
  expect(await revoked()).toEqual([data.serial_number]);
});

test("a namespace cannot see or end another's leases", async () => {
  const { client, issue, revoked } = await withCertificates();
  const { lease_id } = await issue();
  await client.write('sys/namespaces/shop');
  await expect(client.write('shop/sys/leases/lookup', { lease_id })).rejects.toThrow(
    'invalid lease',
  );
  await client.write('shop/sys/leases/revoke', { lease_id });
  await client.write('shop/sys/leases/revoke-prefix/pki');
  expect(await revoked()).toEqual([]);
});
