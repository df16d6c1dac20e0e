import 'reflect-metadata';
import { X509Certificate } from 'node:crypto';
import * as x509 from '@peculiar/x509';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { DAY, HOUR } from '../../../common/duration.js';
import { AcmeClient, csrFor, newKey } from '../../support/acme.js';
import { problemOf, startAcmeServer, type AcmeServer } from './support.js';

let acme: AcmeServer;
beforeAll(async () => void (acme = await startAcmeServer()));
afterAll(() => acme.close());

const SERVER_AUTH = '1.3.6.1.5.5.7.3.1';
const CLIENT_AUTH = '1.3.6.1.5.5.7.3.2';
const lifeOf = (leaf: X509Certificate) => Date.parse(leaf.validTo) - acme.clock();
const hundredNames = Array.from({ length: 100 }, (_none, n) => `host-${n}.shop.test`);

describe('issuing', () => {
  test('each form of directory has its issuer and role, in a namespace too', async () => {
    await acme.client.write('sys/namespaces/shop');
    const pki = await acme.mount({}, 'shop/');
    const second = { common_name: 'Second', issuer_name: 'second', key_type: 'ec', ttl: '9000h' };
    await pki.write('root/generate/internal', second);
    for (const [directory, issuer, life] of [
      ['', 'CN=Root', 32 * DAY],
      ['roles/web/', 'CN=Root', 48 * HOUR],
      ['issuer/second/', 'CN=Second', 32 * DAY],
      ['issuer/second/roles/web/', 'CN=Second', 48 * HOUR],
    ] as const) {
      const client = await pki.account(directory);
      const { leaf, chain } = await acme.issue(client, ['a.shop.test', '*.a.shop.test']);
      expect([leaf.issuer, lifeOf(leaf)], directory).toEqual([issuer, life]);
      expect(leaf.subjectAltName!.split(', ').sort()).toEqual([
        'DNS:*.a.shop.test',
        'DNS:a.shop.test',
      ]);
      const root = new X509Certificate(chain.slice(chain.lastIndexOf('-----BEGIN')));
      expect(leaf.verify(root.publicKey)).toBe(true);
    }
    const counted = await acme.client.read<any>('shop/sys/internal/counters/activity/monthly');
    expect(counted.acme_clients).toBe(1);
  });

  test("a certificate's life ends with max_ttl, or with its issuer's", async () => {
    const pki = await acme.mount({ max_ttl: '10h' });
    await pki.write('roles/fixed', {
      allow_any_name: true,
      key_type: 'any',
      not_after: '2035-01-01T00:00:00Z',
    });
    const short = { common_name: 'Short', issuer_name: 'short', key_type: 'ec', ttl: '3h' };
    await pki.write('root/generate/internal', short);
    for (const [directory, hours] of [
      ['', 10],
      ['roles/web/', 10],
      ['roles/fixed/', 10],
      ['issuer/short/', 3],
    ] as const) {
      const { leaf } = await acme.issue(await pki.account(directory), ['a.shop.test']);
      expect(lifeOf(leaf), directory).toBe(hours * HOUR);
    }
  });

  test('a certificate is for servers alone, whatever the CSR asks, unless the role may say', async () => {
    const pki = await acme.mount();
    const { leaf } = await acme.issue(await pki.account(), ['a.test'], {
      subject: 'CN=a.test, O=system:masters',
      extensions: [new x509.ExtendedKeyUsageExtension([CLIENT_AUTH])],
    });
    expect([leaf.subject, leaf.keyUsage, leaf.ca]).toEqual(['CN=a.test', [SERVER_AUTH], false]);
    const client = await pki.account('roles/web/');
    expect((await acme.issue(client, ['a.shop.test'])).leaf.keyUsage).toEqual([SERVER_AUTH]);
    await pki.write('config/acme', { allow_role_ext_key_usage: true });
    const both = (await acme.issue(client, ['a.shop.test'])).leaf;
    expect([both.subject, both.keyUsage]).toEqual(['CN=a.shop.test', [SERVER_AUTH, CLIENT_AUTH]]);
  });

  test('an IP address is proved by http-01, and a wildcard by dns-01 alone', async () => {
    const client = await (await acme.mount()).account();
    const { body } = await client.order('*.a.test', '127.0.0.1');
    const offered = [];
    for (const url of body.authorizations) offered.push((await client.post(url)).body.challenges);
    expect(offered).toMatchObject([[{ type: 'dns-01' }], [{ type: 'http-01' }]]);
    const byHttp = offered[0][0].url.replace('dns-01', 'http-01');
    expect(problemOf(await client.post(byHttp, {}))).toBe('400 malformed');

    const order = await acme.ready(client, ['127.0.0.1'], 'http-01');
    const csr = await csrFor(['127.0.0.1'], { subject: 'CN=127.0.0.1' });
    const done = await client.post(order.finalize, { csr });
    const leaf = new X509Certificate((await client.post(done.body.certificate)).body);
    expect(leaf.subjectAltName).toBe('IP Address:127.0.0.1');
  });

  test('an order can have a hundred names', async () => {
    const { leaf } = await acme.issue(await (await acme.mount()).account(), hundredNames);
    expect(leaf.subjectAltName!.split(', ')).toHaveLength(100);
  });
});

describe('refusals', () => {
  test('the role is applied to the order, and again when it is finalized', async () => {
    const pki = await acme.mount({ default_directory_policy: 'role:web' });
    const client = await pki.account();
    for (const name of ['bank.test', '127.0.0.1']) {
      expect(problemOf(await client.order('a.shop.test', name))).toBe('400 rejectedIdentifier');
    }
    const order = await acme.ready(client, ['a.shop.test']);
    const csr = await csrFor(['a.shop.test']);
    for (const role of [{ allow_any_name: true, key_type: 'rsa' }, { key_type: 'any' }]) {
      await pki.write('roles/web', role);
      expect(problemOf(await client.post(order.finalize, { csr }))).toBe('400 badCSR');
    }
    expect(await acme.client.list(`${pki.path}/certs`)).toHaveLength(1);
  });

  test('the CSR must ask for exactly what was proved', async () => {
    const client = await (await acme.mount()).account();
    const names = ['a.test', 'b.test'];
    const order = await acme.ready(client, names);
    const good = await csrFor(['B.test'], { subject: 'CN=A.TEST' });
    const damaged = Buffer.from(good, 'base64url');
    damaged[damaged.length - 1]! ^= 1;
    for (const csr of [
      await csrFor(['a.test']),
      await csrFor([...names, 'c.test']),
      await csrFor([...names, '127.0.0.1']),
      await csrFor(names, { subject: 'CN=bank.test' }),
      await csrFor(names, { more: [{ type: 'url', value: 'spiffe://a.test/admin' }] }),
      await csrFor(names, { more: [{ type: 'email', value: 'root@a.test' }] }),
      await csrFor(names, { extensions: [new x509.BasicConstraintsExtension(true)] }),
      await csrFor(names, { keys: client.keys }),
      damaged.toString('base64url'),
      'AAAA',
    ]) {
      expect(problemOf(await client.post(order.finalize, { csr }))).toBe('400 badCSR');
    }
    const race = await Promise.all([1, 2].map(() => client.post(order.finalize, { csr: good })));
    expect(race.map(({ status }) => status).sort()).toEqual([200, 403]);
  });

  test('an order is not ready until every name is proved, nor after one is given up', async () => {
    const client = await (await acme.mount()).account();
    const csr = await csrFor(['a.test']);
    const { body } = await client.order('a.test');
    expect(problemOf(await client.post(body.finalize, { csr }))).toBe('403 orderNotReady');
    const order = await acme.ready(client, ['a.test']);
    await client.post(order.authorizations[0], { status: 'deactivated' });
    expect(problemOf(await client.post(order.finalize, { csr }))).toBe('403 orderNotReady');
    expect((await client.post(order.url)).body.status).toBe('invalid');
    expect((await client.post('orders')).body.orders).toHaveLength(1);
  });

  test("an account cannot reach another's order", async () => {
    const pki = await acme.mount();
    const { order } = await acme.issue(await pki.account(), ['a.test']);
    const other = await pki.account();
    for (const url of [order.url, `${order.url}/cert`, order.finalize, order.authorizations[0]]) {
      expect(problemOf(await other.post(url))).toBe('400 malformed');
    }
  });
});

describe('what is stored', () => {
  test('is bounded for an account, until its orders expire', async () => {
    const client = await (await acme.mount()).account();
    for (let n = 0; n < 10; n++) expect((await client.order(...hundredNames)).status).toBe(201);
    expect(problemOf(await client.order('a.test'))).toBe('429 rateLimited');
    acme.advance(DAY);
    await acme.engine.runDueJobs();
    expect((await client.order('a.test')).status).toBe(201);
  });

  test('is listed in pages', async () => {
    const client = await (await acme.mount()).account();
    for (let n = 0; n < 101; n++) await client.order('a.test');
    const first = await client.post(`${client.kid}/orders`);
    const rest = await client.post(/<([^>]+)>;rel="next"/.exec(String(first.headers.link))![1]!);
    expect(new Set([...first.body.orders, ...rest.body.orders]).size).toBe(101);
  });

  test("goes by itself: an order after a day, and a stranger's certificate after its expiry", async () => {
    const pki = await acme.mount();
    const client = await pki.account('roles/web/');
    const kept = await acme.issue(client, ['a.shop.test']);
    await client.post('revoke-cert', { certificate: kept.certificate });
    const late = await acme.ready(client, ['b.shop.test']);
    acme.advance(DAY);
    const csr = await csrFor(['b.shop.test']);
    expect((await client.post(late.finalize, { csr })).status).toBeGreaterThanOrEqual(400);
    await acme.engine.runDueJobs();
    expect((await client.post('orders')).body.orders).toEqual([kept.order.url]);
    expect((await client.post(`${kept.order.url}/cert`)).body).toBe(kept.chain);
    expect((await client.post(kept.order.authorizations[0])).body.status).toBe('expired');

    acme.advance(4 * DAY);
    await acme.engine.runDueJobs();
    const traces = new RegExp(`${client.kid!.slice(-36)}/|${kept.leaf.serialNumber}`, 'i');
    expect((await acme.keys()).filter((key) => traces.test(key))).toEqual([]);
  });
});

describe('revocation', () => {
  test('takes the account, the key, or proof for every name', async () => {
    const pki = await acme.mount();
    const [owner, other] = [await pki.account(), await pki.account()];
    const keys = newKey();
    const names = ['a.test', 'b.test'];
    const revokers = [owner, new AcmeClient(owner.base, owner.send, keys), other];
    const issued = [];
    for (let n = 0; n < revokers.length; n++) issued.push(await acme.issue(owner, names, { keys }));

    await other.order(...names);
    await acme.ready(other, ['a.test']);
    for (const stranger of [other, pki.client()]) {
      const reply = await stranger.post('revoke-cert', { certificate: issued[0]!.certificate });
      expect(problemOf(reply)).toBe('403 unauthorized');
    }
    await acme.ready(other, names);
    for (const [n, { certificate, leaf }] of issued.entries()) {
      const revoke = (reason: number) => revokers[n]!.post('revoke-cert', { certificate, reason });
      expect(problemOf(await revoke(2))).toBe('400 badRevocationReason');
      expect((await revoke(1)).status).toBe(200);
      expect(problemOf(await revoke(0))).toBe('400 alreadyRevoked');
      const crl = new x509.X509Crl((await pki.read('cert/crl')).certificate);
      expect(crl.findRevoked(leaf.serialNumber.toLowerCase())).not.toBeNull();
    }
  });

  test('needs the very certificate, and one that ACME issued', async () => {
    const pki = await acme.mount();
    const client = await pki.account();
    const [keys, mine] = [newKey(), newKey()];
    const { leaf } = await acme.issue(client, ['a.test'], { keys });
    const spki = ({ publicKey }: typeof keys) =>
      publicKey.export({ type: 'spki', format: 'der' }).toString('hex');
    const altered = Buffer.from(leaf.raw.toString('hex').replace(spki(keys), spki(mine)), 'hex');
    const csr = new x509.Pkcs10CertificateRequest(
      Buffer.from(await csrFor(['a.shop.test'], { keys: mine }), 'base64url'),
    );
    const signed = await pki.write('sign/web', {
      csr: csr.toString('pem'),
      common_name: 'a.shop.test',
    });
    const holder = new AcmeClient(client.base, client.send, mine);
    for (const der of [altered, new X509Certificate(signed.certificate).raw, Buffer.from('no')]) {
      const reply = await holder.post('revoke-cert', { certificate: der.toString('base64url') });
      expect(problemOf(reply)).toBe('400 malformed');
    }
  });
});
