import { expect, test } from 'vitest';
import { transitKey } from '../../../crds/transit-key.js';
import { useNamespacePerTest } from '../../support/operator.js';

const it = useNamespacePerTest();
const PATH = 'transit/keys/k';

function apply(spec: object = {}, reason?: string) {
  it.ns.apply('TransitKey', 'k', spec);
  return it.ns.reaches('TransitKey', 'k', reason);
}
const key = () => it.ns.api.read<any>(PATH);
const status = () => it.ns.get('TransitKey', 'k').status;

async function rotateTo(version: number) {
  while ((await key()).latest_version < version) await it.ns.api.write(`${PATH}/rotate`);
  await expect.poll(() => status().latestVersion).toBe(version);
}

async function destroy() {
  await it.ns.api.write(`${PATH}/config`, { deletion_allowed: true });
  await it.ns.api.delete(PATH);
}

test.each(transitKey.spec.shape.type.unwrap().options)('makes a key of type %s', async (type) => {
  await apply({ type });
  expect(await key()).toMatchObject({ type, exportable: false, deletion_allowed: false });
  expect(status()).toMatchObject({ type, latestVersion: 1, minDecryptionVersion: 1 });
});

test('makes a convergent key, and turns export on but cannot turn it off', async () => {
  const spec = { derived: true, convergentEncryption: true };
  await apply(spec);
  await apply({ ...spec, exportable: true });
  expect(await key()).toMatchObject({ convergent_encryption: true, exportable: true });
  expect(await apply(spec, 'KeyMismatch')).toContain('exportable: true');
});

test('a resource that is applied again has the same key', async () => {
  await apply();
  const { data } = await it.ns.api.write('transit/encrypt/k', { plaintext: 'aGk=' });
  await it.ns.remove('TransitKey', 'k');
  await apply();
  expect((await it.ns.api.write('transit/decrypt/k', data)).data.plaintext).toBe('aGk=');
});

test('minDecryptionVersion is a floor, and lowering it brings versions back', async () => {
  await apply({ minDecryptionVersion: 2 }, 'VersionNotFound');
  await rotateTo(3);
  await expect.poll(() => status().minDecryptionVersion).toBe(2);

  await it.ns.api.write(`${PATH}/config`, { min_decryption_version: 3 });
  await expect.poll(() => status().minDecryptionVersion).toBe(3);
  await it.ns.remove('TransitKey', 'k');
  await apply({ minDecryptionVersion: 2 });
  expect((await key()).min_decryption_version).toBe(3);

  await apply({ minDecryptionVersion: 1 });
  expect((await key()).min_decryption_version).toBe(1);
});

test('minEncryptionVersion gives way to a retirement beyond it', async () => {
  await apply({ minEncryptionVersion: 1 });
  await rotateTo(3);
  await it.ns.api.write(`${PATH}/config`, { min_decryption_version: 2, min_encryption_version: 2 });
  await apply({ minEncryptionVersion: 1, exportable: true });
  expect(await key()).toMatchObject({ min_decryption_version: 2, min_encryption_version: 2 });
});

test('a lost key is reported and not replaced, until it is restored', async () => {
  const spec = { exportable: true, allowPlaintextBackup: true };
  const backup = async () => ({ ...(await it.ns.api.read('transit/backup/k')), force: true });
  await apply(spec);
  const old = await backup();
  await rotateTo(2);
  const recent = await backup();

  await it.operator.whileStopped(destroy);
  await it.ns.reaches('TransitKey', 'k', 'DataLost');
  expect(status().conditions).toContainEqual(expect.objectContaining({ type: 'Stalled' }));
  expect(await key()).toBeUndefined();

  await it.ns.api.write('transit/restore/k', old);
  await it.operator.whileStopped();
  await expect.poll(() => status().conditions[0].message).toContain('the engine has only 1');
  await it.ns.api.write('transit/restore/k', recent);
  await it.operator.whileStopped();
  await it.ns.reaches('TransitKey', 'k');
  expect(status().conditions).toHaveLength(1);
});

test('another key under the same name counts as a loss', async () => {
  await apply();
  await it.operator.whileStopped(async () => {
    await destroy();
    await expect.poll(Date.now).toBeGreaterThan(Date.parse(status().latestVersionTime) + 1000);
    await it.ns.api.write(PATH);
  });
  expect(await it.ns.reaches('TransitKey', 'k', 'DataLost')).toContain('another key');
});

test('Delete destroys the key, and going back to Retain drops the finalizer', async () => {
  const finalizers = () => it.ns.get('TransitKey', 'k').metadata.finalizers;
  await apply({ deletionPolicy: 'Delete' });
  expect(finalizers()).toEqual(['keyturn.dev/delete-data']);
  await apply();
  expect(finalizers()).toEqual([]);
  await apply({ deletionPolicy: 'Delete' });
  await it.ns.remove('TransitKey', 'k');
  expect(await key()).toBeUndefined();
});

test('a key of another type is neither adopted nor deleted', async () => {
  await it.ns.api.write(PATH, { type: 'ed25519' });
  expect(await apply({ deletionPolicy: 'Delete' }, 'KeyMismatch')).toContain('type: ed25519');
  await it.ns.remove('TransitKey', 'k');
  expect(await key()).toMatchObject({ type: 'ed25519' });
});
