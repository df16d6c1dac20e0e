/** Only dns-01 is answered, so each server asks the scenario's DNS server and connects nowhere. */
import { randomUUID, X509Certificate } from 'node:crypto';
import { expect, onTestFinished } from 'vitest';
import { AcmeClient, type AcmeReply, csrFor, newKey, overHttp } from '../../support/acme.js';
import { signJws } from '../../support/acme.js';
import { startDns } from '../../support/dns.js';
import type { Allowances } from '../harness/compare.js';
import { type Api, scenario, UUID } from '../harness/scenario.js';

const DIRECTORIES = ['', 'roles/web/', 'issuer/root/', 'issuer/root/roles/web/'];
const MAX_TTL = { 'acme-vault-only': ['data.max_ttl'] };
const BINDING: Allowances = { varies: { 'data.id': UUID, 'data.key': /^vault-eab-0-[\w-]{43}$/ } };
const WORDING: Allowances = {
  differs: { 'acme-problems': ['answer.detail', 'answer.status', 'link'] },
};

function describeLeaf(chain: string) {
  const { issuer, subjectAltName, keyUsage, ca, validTo } = new X509Certificate(chain);
  const length = chain.match(/BEGIN/g)!.length;
  return { issuer, subjectAltName, keyUsage, ca, length, end: new Date(validTo).toISOString() };
}

/** Headers count too. Each server's own address, ids and tokens do not. */
function comparable(api: Api, { status, headers, body }: AcmeReply) {
  const type = headers['content-type'];
  const answer = type === 'application/pem-certificate-chain' ? describeLeaf(body) : body;
  const text = JSON.stringify({ type, location: headers.location, link: headers.link, answer })
    .replaceAll(api.target.url, '')
    .replace(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}(-\d+)?/g, 'ID')
    .replace(/"(token|protected|payload|signature)":"[\w-]{22,}"/g, '"$1":"random"');
  return { status, body: JSON.parse(text) };
}

async function acmeMount(api: Api, settings: object = {}) {
  const texts = new Map<string, string[]>();
  const dns = await startDns((name, type) => (type === 'TXT' ? texts.get(name) : []));
  onTestFinished(dns.close);
  const allowed_response_headers = ['Replay-Nonce', 'Link', 'Location'];
  const pki = await api.mount('pki', {
    config: { max_lease_ttl: '9000h', allowed_response_headers },
  });
  const root = { common_name: 'Root', issuer_name: 'root', key_type: 'ec', ttl: '8000h' };
  await api.setUp(`${pki}/root/generate/internal`, root);
  const role = {
    allowed_domains: 'shop.test',
    allow_subdomains: true,
    key_type: 'any',
    ttl: '48h',
  };
  await api.setUp(`${pki}/roles/web`, role);
  await api.setUp(`${pki}/config/cluster`, { path: `${api.target.url}/v1/${pki}` });
  await api.setUp(`${pki}/config/acme`, { enabled: true, dns_resolver: dns.address, ...settings });

  function clientOf(directory = '') {
    const client = new AcmeClient(`${api.target.url}/v1/${pki}/${directory}acme`);
    const send = async (method: string, target: string, body?: object, allowed?: Allowances) => {
      const reply = await overHttp(method, client.url(target), body);
      const path = client.url(target).split('/v1/')[1]!;
      api.steps.push({ method, path, answer: comparable(api, reply), ...allowed });
      return reply;
    };
    const post = async (target: string, payload?: unknown, allowed?: Allowances) =>
      send('POST', target, await client.sign(target, payload), allowed);
    return { client, send, post };
  }
  return { pki, texts, clientOf };
}

const order = (value: string) => ({ identifiers: [{ type: 'dns', value }] });

for (const directory of DIRECTORIES) {
  scenario(`${directory}acme/ issues and revokes`, async (api) => {
    const { pki, texts, clientOf } = await acmeMount(api);
    const { client, send, post } = clientOf(directory);
    await send('GET', 'directory', undefined, { differs: { 'acme-problems': ['link'] } });
    await send('GET', 'new-nonce');
    const binding = await client.binding(
      (await api.write(`${pki}/${directory}acme/new-eab`, {}, BINDING)).data,
    );
    const account = { termsOfServiceAgreed: true, contact: ['mailto:a@shop.test'] };
    client.kid = (await post('new-account', { ...account, ...binding })).headers.location!;
    await post('new-account', { onlyReturnExisting: true });
    await post(client.kid, { contact: ['mailto:b@shop.test'] });

    const { body, headers } = await post('new-order', order('www.shop.test'));
    const offer = { differs: { 'acme-challenges': ['answer.challenges.2', 'answer.expires'] } };
    const { challenges } = (await post(body.authorizations[0], undefined, offer)).body;
    const { url, token } = challenges.find(({ type }: any) => type === 'dns-01');
    const csr = await csrFor(['www.shop.test'], { subject: 'CN=www.shop.test' });
    await post(body.finalize, { csr }, WORDING);
    texts.set('_acme-challenge.www.shop.test', [(await client.proofs(token)).dns]);
    await post(url, {});
    const status = async () => (await client.post(headers.location!)).body.status;
    await expect.poll(status, { timeout: 30_000 }).toBe('ready');
    await post(url);
    await post(headers.location!);
    await post('orders');
    await post(body.finalize, { csr: await csrFor(['api.shop.test']) }, WORDING);
    const chain = await post((await post(body.finalize, { csr })).body.certificate);

    const certificate = new X509Certificate(chain.body).raw.toString('base64url');
    await post(
      'revoke-cert',
      { certificate },
      { differs: { 'acme-revocation': ['type', 'answer'] } },
    );
    await post('revoke-cert', { certificate }, WORDING);

    const OURS = { differs: { 'acme-rfc-routes': ['*'] } };
    await post(`${client.kid}/orders`, undefined, OURS);
    await post(`orders/${randomUUID()}`, undefined, OURS);
    const { privateKey, publicKey } = newKey();
    const header = { url: client.url('key-change'), jwk: publicKey.export({ format: 'jwk' }) };
    const change = await signJws(privateKey, header, { account: client.kid, oldKey: client.jwk });
    expect((await post('key-change', change, OURS)).status).toBe(
      api.side === 'keyturn' ? 200 : 404,
    );
  });
}

scenario('refuses with the same kinds of problem', async (api) => {
  const { client, send, post } = (await acmeMount(api)).clientOf('roles/web/');
  await post('new-account', { onlyReturnExisting: true }, WORDING);
  await client.register();
  await post('new-order', order('bank.test'), WORDING);
  await post('new-order', { identifiers: [{ type: 'email', value: 'a@shop.test' }] }, WORDING);
  await post('new-order', { identifiers: [] }, { differs: { 'acme-empty-order': ['*'] } });
  await post(`order/${randomUUID()}`, undefined, WORDING);
  const signed = await client.sign('new-order', order('*.shop.test'));
  const { body } = await send('POST', 'new-order', signed);
  await send('POST', 'new-order', signed, WORDING);
  await post(body.authorizations[0], undefined, {
    differs: { 'acme-challenges': ['answer.expires'] },
  });
  await post(client.kid!, { status: 'deactivated' });
  await post('new-order', order('a.shop.test'), WORDING);
});

scenario('external account bindings', async (api) => {
  const { pki, clientOf } = await acmeMount(api, { eab_policy: 'always-required' });
  const { send, post } = clientOf();
  await send('GET', 'directory', undefined, { differs: { 'acme-problems': ['link'] } });
  await post('new-account', { termsOfServiceAgreed: true }, WORDING);
  await api.list(`${pki}/eab`);
  const { data } = await api.write(`${pki}/acme/new-eab`, {}, BINDING);
  const sameInfo = (a: object, b: object) =>
    [a, b].every(
      (info) =>
        Object.keys(Object.values(info)[0]).sort().join() === 'acme_directory,created_on,key_type',
    );
  await api.list(`${pki}/eab`, { varies: { 'data.key_info': sameInfo } });
  await api.delete(`${pki}/eab/${data.id}`);
  await api.delete(`${pki}/eab/${data.id}`, { varies: { 'warnings.0': /^(.*: )[\da-f-]{36}$/ } });
});

scenario('settings', async (api) => {
  const pki = await api.mount('pki');
  const path = `${pki}/config/acme`;
  await api.read(path, { differs: MAX_TTL });
  await api.read(`${pki}/acme/directory`, { token: null });
  const refused = { differs: { 'acme-settings': ['status', 'errors'] }, ours: { status: 400 } };
  for (const wrong of [
    { enabled: true },
    { eab_policy: 'sometimes' },
    { default_directory_policy: 'role:absent' },
    { allowed_roles: '*,web' },
    { allowed_issuers: 'absent' },
    { dns_resolver: 'dns.test' },
  ]) {
    await api.write(path, wrong, refused);
  }
  await api.setUp(`${pki}/roles/web`);
  const settings = { allowed_roles: 'web', default_directory_policy: 'role:web' };
  await api.write(path, { ...settings, allow_role_ext_key_usage: true }, { differs: MAX_TTL });
  await api.write(path, { eab_policy: 'new-account-required' }, { differs: MAX_TTL });
});

scenario("an operator's view of the accounts", async (api) => {
  const { pki, clientOf } = await acmeMount(api);
  const { client } = clientOf();
  await client.register();
  const [folder, id] = [`${pki}/acme/mgmt/account/keyid`, client.kid!.slice(-36)];
  const ours = (data: object) => ({ differs: { 'acme-vault-only': ['*'] }, ours: { data } });
  await api.list(folder, ours({ keys: [id] }));
  await api.read(`${folder}/${id}`, ours({ status: 'valid', orders: [] }));
  await api.write(`${folder}/${id}`, { status: 'revoked' }, ours({ status: 'revoked' }));
});
