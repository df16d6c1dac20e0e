/** Vault's tutorial on encryption as a service, and the move from OpenBao, with the stock command. */
import { randomBytes } from 'node:crypto';
import { expect, onTestFinished, test } from 'vitest';
import { baoCommand, startBao } from '../../support/bao.js';
import { startEngine } from '../../support/engine.js';
import { base64, wrapForImport } from '../../support/transit.js';
import { plaintext } from './support.js';

/** Runs a command line that must succeed, and gives what it printed. */
function shell(url: string, token: string) {
  return async (line: string, input?: string) => {
    const { code, stdout, stderr } = await baoCommand(url, token)(line.split(' '), input);
    if (code !== 0) throw new Error(stderr);
    return stdout.trim();
  };
}

async function keyturn() {
  const running = await startEngine();
  onTestFinished(() => running.close());
  const { url } = await running.listen();
  const admin = shell(url, running.rootToken);
  expect(await admin('secrets enable transit')).toContain('Success!');
  return { url, admin };
}

test('encrypt, decrypt, rotate, rewrap, retire and make a data key', async () => {
  const { url, admin } = await keyturn();
  await admin('secrets enable -path=encryption transit');
  await admin('write -f transit/keys/orders');
  const policy = ['encrypt', 'decrypt'].map(
    (action) => `path "transit/${action}/orders" { capabilities = ["update"] }`,
  );
  await admin('policy write app-orders -', policy.join('\n'));
  const app = shell(url, await admin('token create -policy=app-orders -field=token'));

  const encrypt = () =>
    app(`write -field=ciphertext transit/encrypt/orders plaintext=${plaintext}`);
  const decrypt = (ciphertext: string) =>
    app(`write -field=plaintext transit/decrypt/orders ciphertext=${ciphertext}`);
  const first = await encrypt();
  expect(first).toMatch(/^vault:v1:/);
  expect(await decrypt(first)).toBe(plaintext);
  await expect(app('write -f transit/keys/orders/rotate')).rejects.toThrow('permission denied');

  await admin('write -f transit/keys/orders/rotate');
  expect(await encrypt()).toMatch(/^vault:v2:/);
  const second = await admin(`write -field=ciphertext transit/rewrap/orders ciphertext=${first}`);
  expect(second).toMatch(/^vault:v2:/);
  expect(await decrypt(second)).toBe(plaintext);

  expect(await admin('read transit/keys/orders')).toMatch(/^auto_rotate_period +0s$/m);
  await admin('write transit/keys/orders/config auto_rotate_period=24h');
  expect(await admin('read transit/keys/orders')).toMatch(/^auto_rotate_period +24h$/m);

  for (const cas of [2, 3, 4]) await admin(`write transit/keys/orders/rotate cas=${cas}`);
  await admin('write transit/keys/orders/config min_decryption_version=5');
  const described = await admin('read transit/keys/orders');
  expect(described).toMatch(/^latest_version +5$/m);
  expect(described).toMatch(/^keys +map\[5:\d+\]$/m);
  await expect(decrypt(second)).rejects.toThrow('disallowed by policy (too old)');

  const { data } = JSON.parse(
    await admin('write -f -format=json transit/datakey/plaintext/orders'),
  );
  expect(Buffer.from(data.plaintext, 'base64')).toHaveLength(32);
  expect(await decrypt(data.ciphertext)).toBe(data.plaintext);
});

test('bring your own key', async () => {
  const { admin } = await keyturn();
  const wrappingKey = await admin('read -field=public_key transit/wrapping_key');
  const ciphertext = wrapForImport(wrappingKey, randomBytes(32));
  const key = 'transit/keys/biometric-reader';
  await admin(`write ${key}/import ciphertext=${ciphertext} allow_rotation=true`);
  expect(await admin(`write transit/encrypt/biometric-reader plaintext=${plaintext}`)).toMatch(
    /^ciphertext +vault:v1:/m,
  );
  expect(await admin(`read -field=imported_key ${key}`)).toBe('true');
  await admin(`write -f ${key}/rotate`);
  expect(await admin(`read -field=latest_version ${key}`)).toBe('2');
  const late = admin(`write ${key}/import_version ciphertext=${ciphertext}`);
  await expect(late).rejects.toThrow('only be used with an imported key');

  // The command can also do the wrapping.
  const secret = base64(randomBytes(32));
  await admin(`transit import transit/keys/own ${secret} type=aes256-gcm96 exportable=true`);
  expect(await admin('read transit/export/encryption-key/own')).toContain(secret);
});

test('a key moves from OpenBao as the manual says', async () => {
  const [{ admin }, openbao] = await Promise.all([keyturn(), startBao()]);
  onTestFinished(() => openbao.stop());
  const source = shell(openbao.url, openbao.rootToken);
  await source('secrets enable transit');
  const sealed = await source(
    `write -field=ciphertext transit/encrypt/orders plaintext=${plaintext}`,
  );
  await source('write transit/keys/orders/config exportable=true allow_plaintext_backup=true');
  const backup = await source('read -field=backup transit/backup/orders');
  await admin('write transit/restore/orders backup=-', backup);
  const opened = await admin(`write -field=plaintext transit/decrypt/orders ciphertext=${sealed}`);
  expect(opened).toBe(plaintext);
});
