import { afterAll, beforeAll, expect, test } from 'vitest';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { verify } from '../../support/pki.js';

let kt: TestEngine;
beforeAll(async () => void (kt = await startEngine()));
afterAll(() => kt.close());

const write = async (path, data = {}) => (await kt.client.write<any>(path, data)).data;
const crlOf = async (mount) => (await kt.client.read<any>(`${mount}/cert/crl`)).certificate;

test.each(['rsa', 'ec', 'ed25519'])(
  'OpenSSL follows a chain and its CRLs: %s',
  async (key_type) => {
    const [top, below] = [`root-${key_type}`, `int-${key_type}`];
    for (const mount of [top, below]) await write(`sys/mounts/${mount}`, { type: 'pki' });
    const root = await write(`${top}/root/generate/internal`, { common_name: 'Root', key_type });
    const { csr } = await write(`${below}/intermediate/generate/internal`, {
      common_name: 'Int',
      key_type,
    });
    const signed = await write(`${top}/root/sign-intermediate`, { csr, ttl: '240h' });
    await write(`${below}/intermediate/set-signed`, { certificate: signed.ca_chain.join('\n') });
    await write(`${below}/roles/web`, {
      allowed_domains: 'example.com',
      allow_subdomains: true,
      key_type,
      ttl: '1h',
    });
    const [one, two] = await Promise.all(
      ['a', 'b'].map((name) => write(`${below}/issue/web`, { common_name: `${name}.example.com` })),
    );
    const check = async ({ certificate, ca_chain: chain }) =>
      verify(certificate, {
        root: root.certificate,
        chain,
        crls: [await crlOf(top), await crlOf(below)],
        at: kt.clock(),
      });

    expect(await check(one)).toBe('OK');
    await write(`${below}/revoke`, { serial_number: one.serial_number });
    expect(await check(one)).toBe('certificate revoked');
    expect(await check(two)).toBe('OK');
    await write(`${top}/revoke`, { serial_number: signed.serial_number });
    expect(await check(two)).toBe('certificate revoked');
  },
);
