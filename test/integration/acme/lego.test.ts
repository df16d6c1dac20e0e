/** A real ACME client, against a real server. It resolves names only through the test's DNS server. */
import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Dns, startDns } from '../../support/dns.js';
import { type Http, http } from '../../support/http.js';
import { freePort, KEYTURN, run, start, temporaryFolder } from '../../support/process.js';
import type { Child } from '../../support/process.js';

const folder = temporaryFolder();
const file = (name: string) => join(folder, name);
let dns: Dns, server: Child, api: Http, url: string, port: number;

beforeAll(async () => {
  await run('lego', ['--version']).catch(() => {
    throw new Error('lego is not installed. Run: test/support/tools/install lego');
  });
  // lego calls it with `present` or `cleanup`, a name and a value.
  const hook = `#!/bin/sh\n[ "$1" != present ] || echo "$3" >> "${folder}/$2"\n`;
  writeFileSync(file('hook'), hook, { mode: 0o755 });
  dns = await startDns((name, type) => {
    if (type === 'A') return ['127.0.0.1'];
    const records = file(`${name}.`);
    return existsSync(records) ? readFileSync(records, 'utf8').trim().split('\n') : [];
  });
  port = await freePort();
  // Only `dev` lets a namespace reach loopback.
  const flags = ['dev', '--listen', '127.0.0.1:0', '--data-dir', file('data')];
  const env = { ...process.env, KEYTURN_ACME_HTTP_PORT: String(port) };
  server = start(process.execPath, [KEYTURN, ...flags, '--root-token', 'root'], {
    env,
    cwd: folder,
  });
  url = await server.until(() => /VAULT_ADDR=(\S+)/.exec(server.output())?.[1]);
  const root = http(url, { token: 'root' });
  await root.must('POST', 'sys/namespaces/shop');
  api = root.with({ namespace: 'shop' });
  await api.must('POST', 'sys/mounts/pki', { type: 'pki', config: { max_lease_ttl: '8760h' } });
  const ca = { common_name: 'Root', key_type: 'ec', ttl: '8000h' };
  const { data } = await api.must('POST', 'pki/root/generate/internal', ca);
  writeFileSync(file('root.pem'), data.certificate);
  const role = { allowed_domains: 'shop.test', allow_subdomains: true, key_type: 'any' };
  await api.must('POST', 'pki/roles/web', role);
  await api.must('POST', 'pki/config/cluster', { path: `${url}/v1/shop/pki` });
  await api.must('POST', 'pki/config/acme', { enabled: true, dns_resolver: dns.address });
});

afterAll(async () => {
  await server?.stop('SIGKILL');
  dns?.close();
  rmSync(folder, { recursive: true, force: true });
});

function legoIn(home: string, directory: string, flags: string[]) {
  const common = [
    ...['--server', `${url}/v1/shop/pki/${directory}acme/directory`, '--path', file(home)],
    ...['--email', 'ops@shop.test', '--accept-tos', '--dns.resolvers', dns.address, ...flags],
  ];
  const env = { PATH: process.env.PATH, EXEC_PATH: file('hook'), EXEC_POLLING_INTERVAL: '1' };
  return async (...command: string[]) => {
    const { code, stderr } = await run('lego', [...common, ...command], { env });
    expect(code, stderr).toBe(0);
  };
}

async function verify(certificate: string) {
  writeFileSync(file('crl.pem'), (await api.must('GET', 'pki/cert/crl')).data.certificate);
  const trust = ['-CAfile', file('root.pem'), '-crl_check', '-CRLfile', file('crl.pem')];
  const args = ['verify', '-purpose', 'sslserver', ...trust, certificate];
  const { stdout, stderr } = await run('openssl', args);
  return stdout + stderr;
}

const counted = async () =>
  (await api.must('GET', 'sys/internal/counters/activity/monthly')).data.acme_clients;
const RENEW = ['renew', '--days', '999', '--no-random-sleep'];

test('lego gets, renews and revokes a certificate by http-01, and is counted once', async () => {
  const names = ['-d', 'www.shop.test', '-d', 'api.shop.test'];
  const lego = legoIn('http', '', ['--http', '--http.port', `127.0.0.1:${port}`, ...names]);
  const path = file('http/certificates/www.shop.test.crt');
  const before = await counted();
  await lego('run');
  const first = new X509Certificate(readFileSync(path));
  expect(first.checkHost('api.shop.test')).toBe('api.shop.test');
  await lego(...RENEW);
  expect(new X509Certificate(readFileSync(path)).serialNumber).not.toBe(first.serialNumber);
  expect(await verify(path)).toContain(': OK');
  expect(await counted()).toBe(before + 1);

  await legoIn('http', '', ['-d', 'www.shop.test'])('revoke', '--keep');
  expect(await verify(path)).toContain('certificate revoked');
});

test('lego gets and renews a wildcard by dns-01 with a binding, and is counted once', async () => {
  const { data } = await api.must('POST', 'pki/roles/web/acme/new-eab');
  const lego = legoIn('dns', 'roles/web/', [
    ...['--eab', '--kid', data.id, '--hmac', data.key],
    ...['--dns', 'exec', '--dns.disable-cp', '-d', '*.shop.test'],
  ]);
  const before = await counted();
  await lego('run');
  await lego(...RENEW);
  const path = file('dns/certificates/_.shop.test.crt');
  expect(new X509Certificate(readFileSync(path)).subjectAltName).toBe('DNS:*.shop.test');
  expect(await verify(path)).toContain(': OK');
  expect(await counted()).toBe(before + 1);
  expect(await api.call('LIST', 'pki/eab')).toMatchObject({ status: 404 });
});

test('a request that is not application/jose+json is refused', async () => {
  const { status, body } = await api.call('POST', 'pki/acme/new-account', {});
  expect([status, body.type]).toEqual([415, 'urn:ietf:params:acme:error:malformed']);
});
