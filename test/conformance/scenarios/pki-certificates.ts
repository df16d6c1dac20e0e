import { openssl } from '../../support/pki.js';
import { near, UUID } from '../harness/scenario.js';
import {
  BYTES,
  csrOf,
  MISTAKE,
  pkiScenario,
  REFUSAL,
  WARNING,
  SERIAL,
  withRoot,
} from '../pki-support.js';

const ROLE_FIELDS = ['data.serial_number_source', 'data.not_before', 'data.not_before_bound'];
const ROLE = { differs: { 'pki-role-fields': ROLE_FIELDS } };
const BOUNDED = { differs: { ...ROLE.differs, 'pki-not-after': ['data.not_after_bound'] } };
const WEB = { common_name: 'a.shop.test' };

pkiScenario('roles', async (api) => {
  const { pki } = await withRoot(api);
  await api.write(`${pki}/roles/plain`, {}, ROLE);
  await api.read(`${pki}/roles/web`, ROLE);
  await api.patch(
    `${pki}/roles/web`,
    { max_ttl: '100h', ou: 'Ops', key_usage: 'DigitalSignature' },
    BOUNDED,
  );
  await api.list(`${pki}/roles`);
  await api.write(`${pki}/roles/wrong`, { ttl: '2h', max_ttl: '1h' });
  await api.delete(`${pki}/roles/plain`);
  await api.read(`${pki}/roles/plain`);
  await api.write(`${pki}/issue/plain`, WEB);
});

const NAMES = [
  ...['shop.test', 'a.shop.test', 'b.a.shop.test', 'ashop.test', 'shop.test.evil.test'],
  ...[
    '*.shop.test',
    'a*.shop.test',
    'a.*.shop.test',
    '*',
    'localhost',
    'a.localhost',
    'ann@shop.test',
  ],
  ...['ann@a.shop.test', 'a_b.shop.test', 'a b', 'db-1.zone.test'],
];

for (const rules of [
  {},
  { allow_bare_domains: true },
  { allow_subdomains: true },
  { allow_subdomains: true, allow_wildcard_certificates: false, allow_localhost: false },
  { allow_glob_domains: true, allowed_domains: 'db-*.zone.test,*.shop.test' },
  { allow_any_name: true },
  { allow_any_name: true, enforce_hostnames: false },
  { allow_subdomains: true, cn_validations: 'email' },
]) {
  pkiScenario(`names under ${JSON.stringify(rules)}`, async (api) => {
    const { pki } = await withRoot(api);
    await api.setUp(`${pki}/roles/web`, {
      allowed_domains: 'shop.test',
      key_type: 'ec',
      ttl: '1h',
      ...rules,
    });
    for (const common_name of NAMES) await api.write(`${pki}/issue/web`, { common_name });
  });
}

pkiScenario('names with capitals, or a dot at the end', async (api) => {
  const { pki } = await withRoot(api);
  const differs = { 'pki-case': ['*'] };
  await api.write(
    `${pki}/issue/web`,
    { common_name: 'A.Shop.Test' },
    { differs, ours: { status: 200 } },
  );
  await api.write(`${pki}/issue/web`, { common_name: 'a.shop.test.' }, REFUSAL);
});

pkiScenario('alternative names, subjects and usages', async (api) => {
  const { pki } = await withRoot(api);
  const asks = [
    { alt_names: 'b.shop.test,ann@c.shop.test', exclude_cn_from_sans: true },
    { alt_names: 'evil.test' },
    { ip_sans: '10.0.0.1,::1' },
    { uri_sans: 'spiffe://shop.test/web' },
    { other_sans: '1.3.6.1.4.1.311.20.2.3;UTF8:ann@shop.test' },
    { serial_number: 'x7' },
    { user_ids: 'ann' },
    { ttl: '300h' },
    { format: 'pem_bundle', private_key_format: 'pkcs8' },
  ];
  for (const ask of asks) await api.write(`${pki}/issue/web`, { ...WEB, ...ask });
  await api.patch(
    `${pki}/roles/web`,
    {
      allow_ip_sans: false,
      allowed_uri_sans: 'spiffe://shop.test/*',
      allowed_other_sans: '1.3.6.1.4.1.311.20.2.3;UTF8:*@shop.test',
      allowed_serial_numbers: 'x*',
      allowed_user_ids: 'ann',
      max_ttl: '100h',
      organization: 'Shop',
      client_flag: false,
      code_signing_flag: true,
      ext_key_usage_oids: '1.2.3.4',
      policy_identifiers: '1.2.3.5',
      basic_constraints_valid_for_non_ca: true,
    },
    BOUNDED,
  );
  for (const ask of asks) await api.write(`${pki}/issue/web`, { ...WEB, ...ask });
});

pkiScenario('signs requests', async (api) => {
  const { pki } = await withRoot(api);
  const csr = csrOf('/CN=a.shop.test/O=Own', 'subjectAltName=DNS:b.shop.test');
  for (const path of [
    'sign/web',
    'issuer/root/sign/web',
    'sign-verbatim/web',
    'issuer/root/sign-verbatim/web',
  ]) {
    await api.write(`${pki}/${path}`, { csr });
  }
  const stranger = csrOf(
    '/CN=evil.test',
    'subjectAltName=DNS:evil.test',
    'extendedKeyUsage=codeSigning',
  );
  for (const path of ['sign/web', 'sign-verbatim', 'issuer/root/sign-verbatim']) {
    await api.write(`${pki}/${path}`, { csr: stranger, ttl: '5h' });
  }
  await api.write(`${pki}/sign/web`, {
    csr: csrOf('/CN=a.shop.test', 'subjectAltName=DNS:evil.test'),
  });
  await api.write(
    `${pki}/sign/web`,
    { csr: csrOf('/CN=a.shop.test', 'basicConstraints=CA:TRUE') },
    WARNING,
  );
});

pkiScenario('revokes, and lists it', async (api) => {
  const { pki } = await withRoot(api);
  const issue = async () => (await api.write(`${pki}/issue/web`, WEB)).data;
  const [first, second, third] = [await issue(), await issue(), await issue()];
  const serials = { varies: { 'data.keys.*': SERIAL } };
  const anyone = api.with({ token: null });
  await anyone.read(`${pki}/cert/${first.serial_number}`);
  await anyone.read(`${pki}/cert/${first.serial_number}/raw/pem`);
  await anyone.read(`${pki}/cert/${first.serial_number}/raw`, BYTES);
  await api.list(`${pki}/certs`, serials);
  await api.write(`${pki}/revoke`, { serial_number: first.serial_number });
  await api.write(`${pki}/revoke`, { serial_number: first.serial_number });
  await api.write(`${pki}/revoke`, { certificate: second.certificate });
  const { serial_number } = third;
  await api.write(
    `${pki}/revoke-with-key`,
    { serial_number, private_key: first.private_key },
    MISTAKE,
  );
  await api.write(`${pki}/revoke-with-key`, { serial_number, private_key: third.private_key });
  await api.write(`${pki}/revoke`, { serial_number: '01:02' });
  await anyone.read(`${pki}/cert/${first.serial_number}`);
  await api.list(`${pki}/certs/revoked`, serials);
  for (const path of ['crl/pem', 'cert/crl', 'issuer/root/crl', 'issuer/root/crl/pem']) {
    await anyone.read(`${pki}/${path}`);
  }
  for (const path of ['crl', 'issuer/root/crl/der']) await anyone.read(`${pki}/${path}`, BYTES);

  const path = `${pki}/certs/detailed`;
  const { status, data } = await api.list(path, { compare: false });
  api.steps.push({
    method: 'LIST',
    path,
    answer: { status, body: data.key_info[first.serial_number] },
  });
});

pkiScenario('CRL settings and deltas', async (api) => {
  const { pki } = await withRoot(api);
  await api.read(`${pki}/config/crl`);
  await api.write(`${pki}/config/crl`, { enable_delta: true }, REFUSAL);
  await api.write(`${pki}/config/crl`, { auto_rebuild: true, enable_delta: true, expiry: '48h' });
  await api.read(`${pki}/crl/rotate`);
  const { data } = await api.write(`${pki}/issue/web`, WEB);
  await api.write(`${pki}/revoke`, { serial_number: data.serial_number });
  await api.read(`${pki}/crl/rotate-delta`);
  for (const path of [
    'crl/delta/pem',
    'cert/delta-crl',
    'issuer/root/crl/delta',
    'issuer/root/crl/delta/pem',
  ]) {
    await api.read(`${pki}/${path}`);
  }
  for (const path of ['crl/delta', 'issuer/root/crl/delta/der'])
    await api.read(`${pki}/${path}`, BYTES);
  await api.write(`${pki}/config/crl`, { disable: true });
  await api.read(`${pki}/cert/crl`);
});

pkiScenario('OCSP', async (api) => {
  const { pki, root } = await withRoot(api);
  const { data } = await api.write(`${pki}/issue/web`, WEB);
  const files = { root: root.certificate, leaf: data.certificate };
  const about = ['ocsp', '-issuer', 'root', '-cert', 'leaf', '-no_nonce'];
  const { bytes } = await openssl([...about, '-reqout', '-'], files);
  const ask = async (method: string, path: string, body?: Buffer) => {
    const headers = { 'content-type': 'application/ocsp-request' };
    const reply = await fetch(`${api.target.url}/v1/${path}`, { method, headers, body });
    const answer = Buffer.from(await reply.arrayBuffer());
    const { text } = await openssl([...about, '-respin', 'answer', '-CAfile', 'root'], {
      ...files,
      answer,
    });
    const verdict = text.match(/leaf: \w+|Response verify \w+/g);
    api.steps.push({ method, path, answer: { status: reply.status, body: { verdict } } });
  };
  await ask('POST', `${pki}/ocsp`, bytes);
  await api.write(`${pki}/revoke`, { serial_number: data.serial_number });
  await ask('GET', `${pki}/ocsp/${encodeURIComponent(bytes.toString('base64'))}`);
});

pkiScenario('the end of a lease revokes', async (api) => {
  const { pki } = await withRoot(api);
  await api.setUp(`${pki}/roles/leased`, {
    allow_any_name: true,
    key_type: 'ec',
    ttl: '1h',
    generate_lease: true,
  });
  const { body, data } = await api.write(`${pki}/issue/leased`, WEB, {
    varies: { lease_id: /^(.*)\/\w+$/, lease_duration: near(120) },
  });
  const { lease_id } = body;
  await api.write('sys/leases/lookup', { lease_id }, { varies: { 'data.ttl': near(120) } });
  await api.write('sys/leases/renew', { lease_id });
  await api.write('sys/leases/revoke', { lease_id, sync: true });
  await api.read(`${pki}/cert/${data.serial_number}`);
});

pkiScenario('tidy', async (api) => {
  const { pki } = await withRoot(api);
  const STATUS = { varies: { 'data.internal_backend_uuid': UUID } };
  await api.read(`${pki}/tidy-status`, STATUS);
  await api.write(`${pki}/tidy`, { tidy_cert_store: true, safety_buffer: '0' });
  await api.write(
    `${pki}/tidy`,
    { tidy_cert_store: true, tidy_revoked_certs: true, safety_buffer: '1h' },
    { differs: { 'pki-wording': ['warnings', 'request_id'] } },
  );
  await api.until(`${pki}/tidy-status`, ({ data }) => data.state === 'Finished');
  await api.read(`${pki}/tidy-status`, STATUS);
  await api.write(`${pki}/tidy-cancel`, {}, WARNING);
  await api.read(`${pki}/config/auto-tidy`);
  await api.write(`${pki}/config/auto-tidy`, { enabled: true }, REFUSAL);
  await api.write(`${pki}/config/auto-tidy`, {
    enabled: true,
    tidy_acme: true,
    interval_duration: '1h',
  });
});
