import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { connect, createServer } from 'node:tls';
import { expect, test } from 'vitest';
import { DAY } from '../../../common/duration.js';
import { certificateIn } from '../../../common/x509/certificate.js';
import {
  commonNameOf,
  covers,
  isDue,
  isKeyPair,
  isSignedBy,
  issue,
  type KeyPair,
  makeAuthority,
} from '../../../operator/bootstrap/x509.js';

const now = Date.now();
const server = {
  commonName: 'server',
  hosts: ['*.etcd.ns.svc', '127.0.0.1'],
  usages: ['serverAuth'],
} as const;

/** OpenSSL's verdict on a server, from a client that trusts `ca`. */
async function handshake(served: KeyPair, ca: string): Promise<string> {
  const listener = createServer(served, (socket) => socket.end()).listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address() as AddressInfo;
  const socket = connect({ host: '127.0.0.1', port, ca, servername: 'etcd-0.etcd.ns.svc' });
  const verdict = await once(socket, 'secureConnect').then(
    () => 'trusted',
    (error) => error.code,
  );
  socket.destroy();
  listener.close();
  return verdict;
}

test('an authority and its renewal each vouch for what the other signed', async () => {
  const old = await makeAuthority('ca', now - 2500 * DAY);
  const renewed = await makeAuthority('ca', now, old.key);
  expect(await handshake(await issue(renewed, server, now), old.cert)).toBe('trusted');
  expect(await handshake(await issue(old, server, now), renewed.cert)).toBe('trusted');
});

test('another authority of the same name vouches for nothing', async () => {
  const [ours, other] = [await makeAuthority('ca', now), await makeAuthority('ca', now)];
  expect(await handshake(await issue(other, server, now), ours.cert)).toMatch(/UNABLE_TO/);
});

test("a client's certificate cannot serve", async () => {
  const authority = await makeAuthority('ca', now);
  const client = await issue(authority, { ...server, usages: ['clientAuth'] }, now);
  expect(await handshake(client, authority.cert)).toBe('INVALID_PURPOSE');
});

test('a certificate is due with a third of its life left', async () => {
  const { cert } = await issue(await makeAuthority('ca', now), server, now);
  expect([59, 60].map((days) => isDue(cert, now + days * DAY))).toEqual([false, true]);
});

test('a certificate that a wrong clock has dated in the future is due', async () => {
  const { cert } = await issue(await makeAuthority('ca', now), server, now + 400 * DAY);
  expect(isDue(cert, now)).toBe(true);
});

test('knows the hosts of a certificate, and whether a key belongs to it', async () => {
  const authority = await makeAuthority('ca', now);
  const leaf = await issue(authority, server, now);
  const hosts = [...server.hosts, 'server', '::1'];
  expect(hosts.map((host) => covers(leaf.cert, host))).toEqual([true, true, false, false]);
  const pairs = [leaf, { ...leaf, key: authority.key }, { ...leaf, cert: '' }];
  expect(pairs.map(isKeyPair)).toEqual([true, false, false]);
});

test('what the first release made is read, issued under and renewed', async () => {
  const file = new URL('../../fixtures/own-certificates-1.json', import.meta.url);
  const { at, authority, leaf } = JSON.parse(readFileSync(file, 'utf8'));
  expect([isKeyPair(authority), isKeyPair(leaf), isDue(leaf.cert, at)]).toEqual([
    true,
    true,
    false,
  ]);

  const renewed = await makeAuthority(commonNameOf(authority), at, authority.key);
  expect(renewed.key).toBe(authority.key);
  // Go compares the bytes of names, where OpenSSL forgives another kind of string.
  for (const part of ['subject', 'keyIdentifier'] as const) {
    expect(certificateIn(renewed.cert)[part]).toEqual(certificateIn(authority.cert)[part]);
  }
  for (const { cert } of [
    leaf,
    await issue(authority, server, at),
    await issue(renewed, server, at),
  ]) {
    for (const ca of [authority.cert, renewed.cert]) {
      expect(new X509Certificate(cert).checkIssued(new X509Certificate(ca))).toBe(true);
      expect(isSignedBy(cert, ca)).toBe(true);
    }
  }
});

test('a certificate covers each address that it was issued for, however that is written', async () => {
  const hosts = ['::1', '2001:DB8:0::1', '::ffff:10.0.0.1'];
  const { cert } = await issue(await makeAuthority('ca', now), { ...server, hosts }, now);
  expect(hosts.filter((host) => covers(cert, host))).toEqual(hosts);
});
