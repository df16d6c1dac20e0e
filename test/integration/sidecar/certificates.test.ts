import { createPrivateKey, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, realpathSync, statSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { join } from 'node:path';
import { connect, createServer } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { usePods } from '../template/pods.js';

const role = { allowedDomains: ['shop.svc'], allowSubdomains: true };
const { operator, start } = usePods(
  {
    pki: {
      root: { commonName: 'Shop' },
      roles: [
        { name: 'web', ...role, allowIpSans: true, allowedUriSans: ['spiffe://shop/*'] },
        { name: 'web-inner', ...role, issuer: 'inner', noStore: true },
        { name: 'admin', ...role },
      ],
    },
  },
  { pki: { issue: ['web*'] } },
);

function folder(pod: { dir: string }) {
  const dir = realpathSync(join(pod.dir, 'tls'));
  const [cert, key, ca] = ['tls.crt', 'tls.key', 'ca.crt'].map((name) =>
    readFileSync(join(dir, name), 'utf8'),
  );
  return { cert, key, ca, leaf: new X509Certificate(cert!) };
}

const fits = (certificate: string, key: string) =>
  new X509Certificate(certificate).checkPrivateKey(createPrivateKey(key));

/** Both ends present the folder's certificate and trust its authority. */
async function handshake({ cert, key, ca }: any, servername: string) {
  const server = createServer({ cert, key, ca, requestCert: true }, (peer) => peer.end('hello'));
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as any;
  return String(
    await once(connect({ host: '127.0.0.1', port, servername, cert, key, ca }), 'data'),
  );
}

test('the folder serves mutual TLS under each kind of name', async () => {
  const names = 'a.shop.svc, b.shop.svc,\n$POD_IP spiffe://shop/a';
  const pod = await start(
    { 'certificate-tls': 'web', 'names-tls': names, 'mode-tls': '0640' },
    { environment: { POD_IP: '127.0.0.9' } },
  );
  await pod.ready;
  const { leaf, key, ca } = folder(pod);
  expect([leaf.subject, leaf.subjectAltName]).toEqual([
    'CN=a.shop.svc',
    'DNS:a.shop.svc, DNS:b.shop.svc, IP Address:127.0.0.9, URI:spiffe://shop/a',
  ]);
  expect(ca).toBe(operator().status('SecretStore', 'main').pki.caCertificate);
  expect(await handshake(folder(pod), 'b.shop.svc')).toBe('hello');
  expect(statSync(join(pod.dir, 'tls/tls.key')).mode & 0o777).toBe(0o640);
  const expiry = Date.parse(leaf.validTo) / 1000;
  await pod.reports(`certificate_expiry_timestamp_seconds{file="tls"} ${expiry}`);
  expect(pod.log()).not.toContain(key!.split('\n')[1]);
});

test('tls.crt carries the intermediate, and ca.crt only the root', async () => {
  const write = async (path: string, data: any): Promise<any> =>
    (await operator().store.write(`pki/${path}`, data)).data;
  const name = { common_name: 'Inner' };
  const { csr } = await write('intermediate/generate/internal', { ...name, key_type: 'ec' });
  const { certificate } = await write('root/sign-intermediate', { ...name, csr, ttl: '100h' });
  const { imported_issuers } = await write('intermediate/set-signed', { certificate });
  await write(`issuer/${imported_issuers[0]}`, { issuer_name: 'inner' });

  const pod = await start({ 'certificate-tls': 'web-inner', 'names-tls': 'a.shop.svc' });
  await pod.ready;
  const { cert, ca, leaf } = folder(pod);
  expect([leaf.issuer, cert!.match(/BEGIN/g)!.length]).toEqual(['CN=Inner', 2]);
  expect(ca).toBe(operator().status('SecretStore', 'main').pki.caCertificate);
  expect(await handshake(folder(pod), 'a.shop.svc')).toBe('hello');
});

test('it is renewed with a new key, and the app is told', async () => {
  let told = 0;
  const app = createHttpServer((_request, response) => response.end(String(told++)));
  onTestFinished(() => void app.close());
  await once(app.listen(0, '127.0.0.1'), 'listening');
  const notify = `http://127.0.0.1:${(app.address() as any).port}/`;
  const pod = await start({
    'certificate-tls': 'web',
    'names-tls': 'a.shop.svc',
    'ttl-tls': '3s',
    notify,
  });
  await pod.ready;
  const first = folder(pod);
  await expect.poll(() => told).toBeGreaterThan(0);
  const next = folder(pod);
  expect(next.key).not.toBe(first.key);
  expect(Date.parse(next.leaf.validTo)).toBeGreaterThan(Date.parse(first.leaf.validTo));
  expect(fits(next.cert!, next.key!)).toBe(true);
});

test('templates share a certificate, keep it over other changes, and replace a revoked one', async () => {
  const put = (n: number) => operator().store.write('secret/data/db/n', { data: { n } });
  await put(1);
  const pod = await start({
    'template-crt': `{{ (pkiCert "pki/issue/web" "common_name=a.shop.svc" "ttl=1h").Cert }}
      {{- (secret "db/n").Data.data.n }}`,
    'template-key': `{{ (secret "pki/issue/web" "ttl=1h" "common_name=a.shop.svc").Data.private_key }}`,
  });
  await pod.ready;
  const first = pod.read('crt').slice(0, -1);
  expect(fits(first, pod.read('key'))).toBe(true);
  await put(2);
  await pod.holds('crt', `${first}2`);

  await operator().store.write('pki/revoke', { certificate: first });
  await put(3);
  await expect.poll(() => pod.read('crt')).toMatch(/3$/);
  expect(pod.read('crt')).not.toContain(first);
  await expect.poll(() => fits(pod.read('crt'), pod.read('key'))).toBe(true);
});

test.each([
  [
    { 'certificate-tls': 'admin', 'names-tls': 'a.shop.svc' },
    'permission for role admin was denied',
  ],
  [{ 'certificate-tls': 'web', 'names-tls': 'bank.test' }, 'bank.test not allowed'],
  [{ 'certificate-tls': 'web-none', 'names-tls': 'a.shop.svc' }, 'unknown role'],
  [{ 'template-a': '{{ secret "pki/revoke" "serial_number=1" }}' }, 'only issue and sign'],
])('%j holds the pod back, and says why', async (annotations, cause) => {
  const pod = await start(annotations);
  await pod.logs(cause);
  expect((await fetch(`${pod.probeUrl}/ready`)).status).toBe(503);
});
