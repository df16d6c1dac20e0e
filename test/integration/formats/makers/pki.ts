/** Issuers, roles, certificates, revocations and leases, and a tidy that has pages left. */
import { makeFixture } from '../maker.js';

await makeFixture(async ({ probe, write }) => {
  await write('sys/mounts/pki', { type: 'pki', config: { max_lease_ttl: '9000h' } });
  await write('pki/config/cluster', { path: 'https://ca.test/v1/pki' });
  await write('pki/config/urls', {
    ocsp_servers: '{{cluster_path}}/ocsp',
    enable_templating: true,
  });
  await write('pki/config/crl', { auto_rebuild: true, expiry: '480h' });
  // An Ed25519 signature is the same each time, so a CRL can be compared.
  const root = { common_name: 'Root', issuer_name: 'root', key_type: 'ed25519', ttl: '8000h' };
  await write('pki/root/generate/internal', root);
  const { csr } = (await write('pki/intermediate/generate/internal', { common_name: 'Int' })).data;
  const signed = (await write('pki/root/sign-intermediate', { csr, ttl: '2000h' })).data;
  const imported = await write('pki/intermediate/set-signed', { certificate: signed.certificate });
  const [below] = imported.data.imported_issuers;
  const role = { allowed_domains: 'shop.test', allow_subdomains: true, key_type: 'ec', ttl: '48h' };
  await write('pki/roles/web', { ...role, generate_lease: true });
  const revoked = await write('pki/issue/web', { common_name: 'a.shop.test' });
  const leased = await write(`pki/issuer/${below}/issue/web`, { common_name: 'b.shop.test' });
  await write('pki/revoke', { serial_number: revoked.data.serial_number });
  const tidy = { tidy_cert_store: true, tidy_revoked_certs: true };
  await write('pki/config/auto-tidy', { ...tidy, enabled: true, interval_duration: '240h' });
  await write('pki/tidy', tidy);

  for (const name of ['cluster', 'urls', 'crl', 'auto-tidy', 'issuers', 'keys']) {
    probe('read', `pki/config/${name}`);
  }
  for (const path of ['roles/web', `issuer/${below}`, 'cert/crl', `issuer/${below}/crl`]) {
    probe('read', `pki/${path}`);
  }
  for (const path of ['issuers', 'keys', 'certs', 'certs/revoked']) probe('list', `pki/${path}`);
  probe('read', `pki/cert/${revoked.data.serial_number}`);
  probe('write', 'sys/leases/lookup', { lease_id: leased.lease_id });
});
