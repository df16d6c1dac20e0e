import { rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { listen } from '../../../common/address.js';
import { issue, makeAuthority } from '../../../operator/bootstrap/x509.js';
import { SealUnavailableError } from '../../../operator/engine/core/seal/auto.js';
import { transitSeal } from '../../../operator/engine/core/seal/transit.js';
import { serveApi } from '../../../operator/http/server.js';
import { startEngine } from '../../support/engine.js';
import { http } from '../../support/http.js';
import { KEYTURN, run, temporaryFolder } from '../../support/process.js';
import { startServer } from '../../support/server.js';

const folder = temporaryFolder();
afterAll(() => rmSync(folder, { recursive: true, force: true }));

test.each([
  ['server', '--data-dir', join(folder, 'unused')],
  ['operator', '--namespace=keyturn', '--sidecar-image=keyturn'],
])('keyturn %s does not start with a bad rule', async (...command) => {
  const rules = ['--outbound-allow=shop/main=db', '--outbound-allow=shop/main=db:5432'];
  const { code, stderr } = await run(process.execPath, [KEYTURN, ...command, ...rules]);
  expect(code).not.toBe(0);
  expect(stderr).toContain('--outbound-allow shop/main=db: expected NAMESPACE=HOST:PORT');
});

test('a transit seal goes through the proxy, and trusts its CA file as it is now', async () => {
  const vault = await startEngine();
  await vault.client.write('sys/mounts/transit', { type: 'transit' });
  await vault.client.write('transit/keys/seal');
  const authority = await makeAuthority('test', Date.now());
  // On loopback, but not a name that is kept from the proxy.
  const host = 'vault.localhost';
  const identity = { commonName: host, hosts: [host], usages: ['serverAuth'] } as const;
  const tls = await issue(authority, identity, Date.now());
  const loopback = { host: '127.0.0.1', port: 0 };
  const api = await serveApi({ engine: vault.engine, logger: vault.logger, listen: loopback, tls });

  const tunnels = new Set<string>();
  const proxy = createServer().on('connect', (request, socket) => {
    tunnels.add(request.url!);
    const onward = connect(api.address).on('error', () => socket.destroy());
    socket.on('error', () => onward.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(onward).pipe(socket);
  });
  const { port } = await listen(proxy, loopback);
  const [token, ca] = [join(folder, 'token'), join(folder, 'ca')];
  writeFileSync(token, vault.rootToken);
  writeFileSync(ca, (await makeAuthority('another', Date.now())).cert);
  const server = await startServer([
    ...['--data-dir', join(folder, 'data'), '--outbound-proxy', `http://127.0.0.1:${port}`],
    ...['--seal-transit-key', `https://${host}:${api.address.port}/v1/transit/keys/seal`],
    ...['--seal-transit-token-file', token, '--seal-transit-ca-file', ca],
  ]);
  onTestFinished(async () => {
    await server.stop();
    proxy.close();
    await api.close();
    await vault.close();
  });

  const sharing = { recovery_shares: 1, recovery_threshold: 1 };
  const init = () => http(server.url).must('PUT', 'sys/init', sharing);
  await expect(init()).rejects.toThrow('certificate');
  writeFileSync(ca, authority.cert);
  await init();
  expect(await http(server.url).must('GET', 'sys/seal-status')).toMatchObject({ sealed: false });
  expect([...tunnels]).toEqual([`${host}:${api.address.port}`]);
});

test("the client's own refusal does not pass for a transit seal's wrong key", async () => {
  const seal = transitSeal({ keyUrl: 'http://127.0.0.1:0/v1/transit/keys/a', token: () => 'a' });
  await expect(seal.unwrap(Buffer.from('vault:v1:a'))).rejects.toThrow(SealUnavailableError);
});
