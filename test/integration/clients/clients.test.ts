// Vault's client libraries, given nothing but Keyturn's address.
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import nodeVault from 'node-vault';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Keyturn, startKeyturn } from '../../support/keyturn.js';
import { run } from '../../support/process.js';
import { tool } from '../../support/tools.js';

let server: Keyturn;
beforeAll(async () => {
  server = await startKeyturn();
});
afterAll(() => server?.stop());

test('hvac', async () => {
  const script = fileURLToPath(new URL('hvac_smoke.py', import.meta.url));
  const env = {
    PATH: process.env.PATH,
    PYTHONPATH: dirname(tool('hvac')),
    VAULT_ADDR: server.url,
    VAULT_TOKEN: server.rootToken,
  };
  const { code, stdout, stderr } = await run('python3', [script], { env });
  expect(code, stderr).toBe(0);
  expect(JSON.parse(stdout)).toEqual({
    authenticated: true,
    sealed: false,
    refresh: 7200,
    value: "[('id', 9223372036854775807), ('name', 'café'), ('port', 5432)]",
    'stale cas': 'InvalidRequest',
    keys: ['main'],
    deleted: 'InvalidPath',
    destroyed: { 1: true, 2: false },
    labels: { team: 'shop' },
    'reader writes': 'Forbidden',
    revoked: 'Forbidden',
    rewrapped: ['vault:v2:', 'card'],
  });
});

test('node-vault', async () => {
  const connect = (token: string): any =>
    nodeVault({ endpoint: server.url, token, requestOptions: { proxy: false } as object });
  const vault = connect(server.rootToken);
  expect(await vault.health()).toMatchObject({ initialized: true, sealed: false });

  await vault.mount({ mount_point: 'js', type: 'kv-v2' });
  expect((await vault.mounts())['js/']).toMatchObject({ type: 'kv', options: { version: '2' } });
  await vault.write('js/data/db/main', { data: { user: 'app' } });
  await vault.update('js/data/db/main', { data: { port: 5432 } });
  expect((await vault.list('js/metadata/db')).data.keys).toEqual(['main']);

  await vault.addPolicy({ name: 'js', rules: 'path "js/data/*" { capabilities = ["read"] }' });
  const reader = connect(
    (await connect(server.rootToken).tokenCreate({ policies: ['js'] })).auth.client_token,
  );
  expect((await reader.tokenLookupSelf()).data.policies).toEqual(['default', 'js']);
  expect((await reader.read('js/data/db/main')).data).toMatchObject({
    data: { user: 'app', port: 5432 },
    metadata: { version: 2 },
  });
  await expect(reader.delete('js/data/db/main')).rejects.toThrow('permission denied');
  await vault.delete('js/metadata/db/main');
  await expect(reader.read('js/data/db/main')).rejects.toMatchObject({
    response: { statusCode: 404 },
  });

  await vault.mount({ mount_point: 'transit', type: 'transit' });
  await vault.transitCreateKey({ name: 'orders' });
  const { ciphertext } = (await vault.encryptData({ name: 'orders', plaintext: 'aGk=' })).data;
  expect((await vault.decryptData({ name: 'orders', ciphertext })).data.plaintext).toBe('aGk=');
});
