import { type Api, UUID } from '../harness/scenario.js';
import { BYTES, MISTAKE, pkiScenario, REFUSAL, WARNING, withRoot } from '../pki-support.js';

/** Answers whose members are named by ids, with each id replaced by its place in order of names. */
async function byName(api: Api, method: string, path: string, body?: object) {
  const { status, body: answer } = await api.send(method, path, body, { compare: false });
  const { key_info: info, mapping, ...rest } = answer.data ?? answer;
  const rows = Object.values<any>(info ?? mapping ?? {}).map((row) => JSON.stringify(row));
  const plain = (text: string) =>
    text.replace(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}|([\da-f]{2}:){15,19}[\da-f]{2}/g, 'ID');
  const shape = {
    rows: rows.map((row) => JSON.parse(plain(row))),
    ...JSON.parse(plain(JSON.stringify(rest))),
  };
  shape.rows.sort((a, b) =>
    String(a.issuer_name ?? a.key_name ?? a).localeCompare(b.issuer_name ?? b.key_name ?? b),
  );
  api.steps.push({ method, path, answer: { status, body: shape } });
  return answer.data;
}

for (const [key_type, key_bits] of [
  ['rsa', 0],
  ['rsa', 3072],
  ['ec', 384],
  ['ec', 521],
  ['ed25519', 0],
]) {
  pkiScenario(`a root with a key of ${key_type} ${key_bits}`, async (api) => {
    const { pki } = await withRoot(api, { key_type, key_bits });
    await api.read(`${pki}/issuer/root`);
    await api.write(`${pki}/issue/web`, { common_name: 'a.shop.test' });
    await api.read(`${pki}/cert/crl`);
  });
}

pkiScenario('a root with every field', async (api) => {
  const { pki } = await withRoot(api);
  await api.write(`${pki}/issuers/generate/root/exported`, {
    common_name: 'ca.shop.test',
    alt_names: 'other.shop.test,ops@shop.test',
    ip_sans: '10.0.0.1',
    uri_sans: 'spiffe://shop.test',
    ou: 'Ops',
    organization: 'Shop',
    country: 'NO',
    locality: 'Oslo',
    province: 'Oslo',
    street_address: 'Street 1',
    postal_code: '0150',
    serial_number: '7',
    max_path_length: 2,
    permitted_dns_domains: 'shop.test',
    ttl: '100h',
    use_pss: true,
    signature_bits: 384,
    private_key_format: 'pkcs8',
  });
  await api.write(`${pki}/root/generate/existing`, {
    common_name: 'Again',
    key_ref: 'first',
    ttl: '1h',
  });
  await api.write(`${pki}/root/generate/internal`, { common_name: 'Twice', issuer_name: 'root' });
  await api.write(`${pki}/root/generate/internal`, { common_name: 'Odd', key_type: 'dsa' });
});

pkiScenario('the CA, to anyone', async (api) => {
  const { pki } = await withRoot(api);
  const anyone = api.with({ token: null });
  for (const path of [
    'ca/pem',
    'ca_chain',
    'cert/ca',
    'cert/ca_chain',
    'issuer/root/json',
    'issuer/default/pem',
  ]) {
    await anyone.read(`${pki}/${path}`);
  }
  for (const path of ['ca', 'issuer/root/der']) await anyone.read(`${pki}/${path}`, BYTES);
  await byName(anyone, 'LIST', `${pki}/issuers`);
  await anyone.read(`${pki}/issuer/root`);
});

pkiScenario('an intermediate, and its chain', async (api) => {
  const { pki: top } = await withRoot(api);
  const pki = await api.mount('pki', { config: { max_lease_ttl: '9001h' } });
  const request = { common_name: 'Int', key_type: 'ec' };
  const { data } = await api.write(`${pki}/intermediate/generate/internal`, request, WARNING);
  await api.write(`${pki}/issuers/generate/intermediate/exported`, request, WARNING);
  const terms = { csr: data.csr, common_name: 'Int', ttl: '100h', max_path_length: 0 };
  await api.write(
    `${top}/issuer/root/sign-intermediate`,
    { ...terms, permitted_dns_domains: 'shop.test' },
    WARNING,
  );
  const signed = await api.write(
    `${top}/root/sign-intermediate`,
    { ...terms, format: 'pem_bundle' },
    WARNING,
  );
  await byName(api, 'POST', `${pki}/intermediate/set-signed`, {
    certificate: signed.data.certificate,
  });
  await api.read(`${pki}/cert/ca_chain`);
  await api.setUp(`${pki}/roles/any`, { allow_any_name: true, key_type: 'ec', ttl: '1h' });
  await api.write(`${pki}/issue/any`, { common_name: 'a.test' });
  await api.write(`${pki}/issue/any`, { common_name: 'a.test', remove_roots_from_chain: true });
  await api.write(`${pki}/issue/any`, { common_name: 'a.test', ttl: '200h' }, REFUSAL);
  await api.patch(`${pki}/issuer/default`, { leaf_not_after_behavior: 'truncate' });
  await api.write(`${pki}/issue/any`, { common_name: 'a.test', ttl: '200h' });
});

pkiScenario('a second root is cross-signed, and takes over', async (api) => {
  const { pki } = await withRoot(api);
  const next = { common_name: 'Next', key_type: 'ec', key_name: 'second', ttl: '100h' };
  const { data } = await api.write(`${pki}/root/rotate/internal`, next);
  const cross = await api.write(`${pki}/intermediate/cross-sign`, {
    common_name: 'Next',
    key_ref: 'second',
  });
  await api.write(`${pki}/root/sign-intermediate`, {
    csr: cross.data.csr,
    use_csr_values: true,
    ttl: '50h',
  });
  await api.write(`${pki}/root/sign-self-issued`, { certificate: data.certificate });
  await api.write(`${pki}/issuer/root/sign-self-issued`, { certificate: data.certificate });
  await api.read(`${pki}/config/issuers`);
  await api.write(`${pki}/root/replace`);
  await api.write(`${pki}/issue/web`, { common_name: 'a.shop.test' });
  await api.write(`${pki}/issuer/root/issue/web`, { common_name: 'a.shop.test' });
  await api.write(`${pki}/config/issuers`, {
    default: 'root',
    default_follows_latest_issuer: true,
  });
  await api.write(
    `${pki}/issuer/next`,
    { issuer_name: 'old', usage: 'crl-signing', manual_chain: 'self,root' },
    WARNING,
  );
  await api.write(`${pki}/issuer/old/issue/web`, { common_name: 'a.shop.test' }, MISTAKE);
  await api.write(`${pki}/issuer/old/revoke`, {}, WARNING);
  await api.delete(`${pki}/issuer/old`, { differs: { 'pki-empty': ['*'] }, ours: { status: 204 } });
  await byName(api, 'LIST', `${pki}/issuers`);
  await api.delete(`${pki}/root`, WARNING);
  await api.write(`${pki}/issue/web`, { common_name: 'a.shop.test' }, MISTAKE);
});

pkiScenario('keys and imports', async (api) => {
  const { pki: source } = await withRoot(api);
  const made = await api.setUp(`${source}/root/generate/exported`, {
    common_name: 'Moved',
    key_type: 'ec',
    ttl: '9h',
  });
  const { certificate, private_key: key } = made.data;
  const pki = await api.mount('pki');
  await byName(api, 'POST', `${pki}/issuers/import/cert`, { pem_bundle: certificate });
  await api.write(`${pki}/keys/import`, { pem_bundle: key, key_name: 'moved' });
  await byName(api, 'POST', `${pki}/issuers/import/bundle`, {
    pem_bundle: `${key}\n${certificate}`,
  });
  await byName(api, 'POST', `${pki}/config/ca`, { pem_bundle: `${key}\n${certificate}` });
  await api.read(`${pki}/issuer/default`);
  await api.write(`${pki}/keys/generate/internal`, { key_name: 'spare', key_type: 'ed25519' });
  await api.write(`${pki}/keys/generate/exported`, { key_name: 'shown', key_type: 'ec' });
  await api.read(`${pki}/key/spare`, { varies: { 'data.subject_key_id': /^[\da-f:]{59}$/ } });
  await api.write(`${pki}/key/spare`, { key_name: 'renamed' });
  await api.read(`${pki}/config/keys`, { varies: { 'data.default': UUID } });
  await api.write(`${pki}/config/keys`, { default: 'renamed' });
  await api.delete(`${pki}/key/shown`);
  await byName(api, 'DELETE', `${pki}/key/moved`);
  await byName(api, 'LIST', `${pki}/keys`);
});

pkiScenario('addresses in certificates', async (api) => {
  const { pki } = await withRoot(api);
  await api.write(`${pki}/config/cluster`, {
    path: 'https://ca.test/v1/pki',
    aia_path: 'http://ca.test',
  });
  await api.read(`${pki}/config/cluster`);
  await api.write(`${pki}/config/urls`, {
    ocsp_servers: '{{cluster_aia_path}}/ocsp',
    enable_templating: true,
  });
  await api.read(`${pki}/config/urls`);
  await api.write(`${pki}/issue/web`, { common_name: 'a.shop.test' });
  await api.patch(
    `${pki}/issuer/root`,
    { crl_distribution_points: 'http://own.test/crl' },
    {
      differs: {
        'pki-empty': [
          'data.issuing_certificates',
          'data.delta_crl_distribution_points',
          'data.ocsp_servers',
        ],
      },
    },
  );
  await api.write(`${pki}/issue/web`, { common_name: 'a.shop.test' });
});
