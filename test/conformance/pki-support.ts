/** Certificates differ in their keys, serial numbers and dates. All else that OpenSSL shows must agree. */
import { execFileSync } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import type { Rules } from './harness/compare.js';
import { type Api, anyOrder, near, type Rule, scenario, UUID } from './harness/scenario.js';

const COMMANDS = { CERTIFICATE: 'x509', 'CERTIFICATE REQUEST': 'req', 'X509 CRL': 'crl' };

function shown(pem: string, label: string): string {
  if (!(label in COMMANDS)) return label;
  const text = execFileSync('openssl', [COMMANDS[label], '-noout', '-text'], { input: pem });
  const lines = String(text)
    .replace(/(\s*[\da-f]{2}:){3,}(\s*[\da-f]{2})?|\b[\dA-F]{30,}/gi, '')
    .replace(
      /(Not Before|Not After |Update|Revocation Date): .*|(CRL Number|Indicator):.*\s+\d+/g,
      '$1$2',
    )
    .split('\n');
  if (label === 'CERTIFICATE') {
    const { validFrom, validTo } = new X509Certificate(pem);
    lines.push(`${Math.round((Date.parse(validTo) - Date.parse(validFrom)) / 3_600_000)} hours`);
  }
  // The order of extensions means nothing.
  return lines
    .map((line) => line.trim())
    .filter((line) => line && !/^[\da-f:]+$/.test(line))
    .sort()
    .join('\n');
}

function decoded(text: string): string {
  const pem = /-----BEGIN ([^-]+)-----[^-]+-----END [^-]+-----/g;
  return text.replace(pem, (block, label) => shown(block, label));
}

const samePem: Rule = (ours, theirs) =>
  typeof ours === 'string' && typeof theirs === 'string' && decoded(ours) === decoded(theirs);

export const SERIAL = /^[\da-f]{2}(?::[\da-f]{2}){15,19}$/;

/** For answers that are not JSON. */
export const BYTES = { varies: { body: (a, b) => typeof a === 'string' && typeof b === 'string' } };

const VARIES: Rules = {
  ...Object.fromEntries(
    ['certificate', 'issuing_ca', 'ca_chain', 'ca_chain.*', 'csr', 'crl', 'private_key'].map(
      (name) => [`data.${name}`, samePem],
    ),
  ),
  body: samePem,
  'data.serial_number': SERIAL,
  'data.issuer_id': UUID,
  'data.key_id': UUID,
  'data.expiration': near(120),
  'data.not_before': near(120),
  'data.revocation_time': near(120),
  'data.keys': anyOrder,
};

export const WARNING = { differs: { 'pki-wording': ['warnings'] } };
export const REFUSAL = { differs: { 'pki-wording': ['errors'] }, ours: { status: 400 } };
export const MISTAKE = {
  differs: { 'pki-bad-input': ['status', 'errors'] },
  ours: { status: 400 },
};

export function pkiScenario(name: string, run: (api: Api) => Promise<unknown>): void {
  scenario(name, run, { varies: VARIES });
}

/** With a root named `root`, and a role `web` for names under shop.test. */
export async function withRoot(api: Api, root: object = {}) {
  const pki = await api.mount('pki', { config: { max_lease_ttl: '9000h' } });
  const urls = {
    issuing_certificates: 'http://ca.test/ca',
    crl_distribution_points: 'http://ca.test/crl',
  };
  await api.setUp(`${pki}/config/urls`, urls);
  const { data } = await api.write(`${pki}/root/generate/internal`, {
    common_name: 'Root',
    issuer_name: 'root',
    key_name: 'first',
    key_type: 'ec',
    ttl: '8000h',
    ...root,
  });
  const role = { allowed_domains: 'shop.test', allow_subdomains: true, key_type: 'ec', ttl: '48h' };
  await api.setUp(`${pki}/roles/web`, role);
  return { pki, root: data };
}

export function csrOf(subject: string, ...extensions: string[]): string {
  const key = [
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    '-nodes',
    '-keyout',
    '/dev/null',
  ];
  const added = extensions.flatMap((extension) => ['-addext', extension]);
  return String(
    execFileSync('openssl', ['req', '-new', ...key, '-subj', subject, ...added], { stdio: 'pipe' }),
  );
}
