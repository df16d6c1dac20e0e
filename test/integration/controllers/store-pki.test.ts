import { X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { KEY_ALGORITHMS } from '../../../crds/store-pki.js';
import { useNamespacePerTest } from '../../support/operator.js';

const it = useNamespacePerTest();
const root = { commonName: 'Shop' };
const web = { name: 'web', allowedDomains: ['web.shop.svc'] };
const status = () => it.ns.get('SecretStore', 'main').status.pki;

function apply(pki: object | undefined, reason?: string, rest = {}) {
  it.ns.apply('SecretStore', 'main', { pki, ...rest });
  return it.ns.reaches('SecretStore', 'main', reason);
}

test('a role allows what it names, to those who are granted it', async () => {
  const access = [{ serviceAccounts: ['app'], pki: { issue: ['web'] } }];
  await apply({ root, roles: [web, { ...web, name: 'other' }] }, undefined, { access });
  const app = await it.ns.login('app');
  const common_name = 'web.shop.svc';
  const { data } = await app.write<any>('pki/issue/web', { common_name });
  const authority = new X509Certificate(status().caCertificate);
  expect(new X509Certificate(data.certificate).verify(authority.publicKey)).toBe(true);
  expect((Date.parse(status().expiresAt) - Date.now()) / 86_400_000).toBeCloseTo(3650, 0);

  for (const [path, extra, expected] of [
    ['issue/web', { alt_names: 'localhost' }, 400],
    ['issue/web', { alt_names: 'a.web.shop.svc' }, 400],
    ['issue/web', { ip_sans: '127.0.0.1' }, 400],
    ['issue/web', { not_after: `${new Date().getFullYear() + 2}-01-01T00:00:00Z` }, 400],
    ['issue/other', {}, 403],
    ['sign/web', {}, 403],
    ['sign-verbatim/web', {}, 403],
    ['roles/web', {}, 403],
  ] as const) {
    const answer = await app.send('write', `pki/${path}`, { common_name, ...extra });
    expect(answer.status, `${path} ${Object.keys(extra)}`).toBe(expected);
  }
});

test('drift is undone, and then nothing more is written', async () => {
  const roles = KEY_ALGORITHMS.map((keyType) => ({ ...web, name: keyType, keyType, ttl: '1h' }));
  await apply({ root, roles });
  await it.ns.api.send('patch', 'pki/roles/ed25519', { allow_any_name: true });
  it.operator.requests.length = 0;
  await apply({ root: { commonName: 'Renamed' }, roles });
  const writes = it.operator.requests.filter(({ operation }) => !/read|list/.test(operation));
  expect(writes.map(({ path }) => path)).toEqual(['pki/roles/ed25519']);
  expect(new X509Certificate(status().caCertificate).subject).toBe('CN=Shop');
});

test("a role that leaves the spec goes, and the authority and an administrator's role stay", async () => {
  await apply({ root, roles: [web, { ...web, name: 'old' }] });
  const before = status().caCertificate;
  await it.ns.api.write('pki/roles/by-hand', {});
  await apply({ root, roles: [web] });
  expect(await it.ns.api.list('pki/roles/')).toEqual(['by-hand', 'web']);
  await apply(undefined);
  expect([await it.ns.api.list('pki/roles/'), status()]).toEqual([['by-hand'], undefined]);
  await apply({ root });
  expect(status().caCertificate).toBe(before);
});

test('a role that the engine refuses is gone until it is corrected', async () => {
  await apply({ root, roles: [web] });
  const message = await apply({ root, roles: [{ ...web, ttl: '48h' }] }, 'InvalidRole');
  expect(message).toMatch(/"web".*ttl/);
  expect(await it.ns.api.list('pki/roles/')).toEqual([]);
});

test('with no root it waits for an issuer, and adopts one', async () => {
  expect(await apply({}, 'NoIssuer')).toContain('spec.pki.root');
  await it.ns.api.write('pki/root/generate/internal', { common_name: 'Theirs', key_type: 'ec' });
  await apply({ root });
  expect(new X509Certificate(status().caCertificate).subject).toBe('CN=Theirs');
});

test.each(['pki/root', 'sys/mounts/pki'])(
  'after deleting %s, no new root is made',
  async (path) => {
    await apply({ root });
    await it.ns.api.delete(path);
    await apply({ root, roles: [web] }, 'IssuerLost');
    expect((await it.ns.api.send('list', 'pki/issuers/')).status).toBe(404);
    it.ns.apply('TransitKey', 'unaffected');
    await it.ns.reaches('TransitKey', 'unaffected');

    await apply(undefined);
    await apply({ root });
    expect(await it.ns.api.list('pki/issuers/')).toHaveLength(1);
  },
);
