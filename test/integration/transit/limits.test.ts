import { createHash, generateKeyPairSync } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { DAY } from '../../../common/duration.js';
import { parseJson, stringifyJson } from '../../../common/json.js';
import { MAX_BATCH } from '../../../operator/engine/backends/secrets/transit/batch.js';
import { MAX_VERSIONS } from '../../../operator/engine/backends/secrets/transit/records.js';
import { StoreError } from '../../../operator/engine/storage/store.js';
import { base64, PORTABLE, wrapForImport } from '../../support/transit.js';
import { plaintext, startTransit } from './support.js';

type Transit = Awaited<ReturnType<typeof startTransit>>;

async function editedBackup({ key }: Transit, edit: (policy: any) => unknown): Promise<string> {
  const { backup } = await key.read('backup/orders');
  const { policy } = parseJson(Buffer.from(backup, 'base64').toString()) as any;
  edit(policy);
  return base64(stringifyJson({ policy }));
}

/** Repeats version 1 under many numbers, each with an HMAC key of its own. */
function backupWithVersions(transit: Transit, count: number): Promise<string> {
  return editedBackup(transit, (policy) => {
    policy.latest_version = count;
    for (let number = 1; number <= count; number++) {
      policy.keys[number] = { ...policy.keys[1], hmac_key: hmacKeyOf(number) };
    }
  });
}

const hmacKeyOf = (number: number) => createHash('sha256').update(`${number}`).digest('base64');

test('a batch may be as long as the limit, with a fresh nonce for each item', async () => {
  const { key } = await startTransit();
  const batch_input = Array(MAX_BATCH).fill({ plaintext });
  const { batch_results: results } = await key.call('encrypt', { batch_input });
  expect(new Set(results.map(({ ciphertext }: any) => ciphertext)).size).toBe(MAX_BATCH);
  const opened = await key.call('decrypt', { batch_input: results });
  expect(opened.batch_results).toEqual(Array(MAX_BATCH).fill({ plaintext, reference: '' }));

  for (const action of ['encrypt', 'decrypt', 'rewrap', 'sign', 'hmac', 'verify']) {
    await expect(key.call(action, { batch_input: [...batch_input, {}] })).rejects.toMatchObject({
      status: 400,
      message: 'batch_input has 10001 items, and the limit is 10000',
    });
  }
});

test('a mistyped item fails alone, and a status that HTTP lacks is refused', async () => {
  const { key } = await startTransit();
  const batch_input = [{ plaintext: {} }, { plaintext, key_version: 'x' }, { reference: [] }];
  const body = { batch_input: [...batch_input, { plaintext }], partial_failure_response_code: 200 };
  expect((await key.call('encrypt', body)).batch_results).toMatchObject([
    { error: 'invalid plaintext: expected a string' },
    { error: 'invalid key_version: expected a whole number' },
    { error: 'invalid reference: expected a string' },
    { key_version: 1 },
  ]);
  const odd = key.call('encrypt', { ...body, partial_failure_response_code: 99 });
  await expect(odd).rejects.toThrow('must be an HTTP status');
});

test('a key holds as many versions as the limit, and rotates again once trimmed', async () => {
  const transit = await startTransit(PORTABLE);
  const { key, pages, engine } = transit;
  const tooMany = await backupWithVersions(transit, MAX_VERSIONS + 1);
  await expect(key.write('restore/other', { backup: tooMany })).rejects.toThrow('more than 16000');
  const backup = await backupWithVersions(transit, MAX_VERSIONS - 1);
  await key.call('restore', { backup, force: true });
  expect(Object.keys((await key.change('rotate')).keys)).toHaveLength(MAX_VERSIONS);
  await expect(key.change('rotate')).rejects.toThrow('trim the oldest first');

  const first = MAX_VERSIONS - 150;
  await key.change('config', { min_decryption_version: first, min_encryption_version: first });
  await key.change('trim', { min_available_version: first });
  await engine.runDueJobs();
  expect(await pages()).toHaveLength(2);
  expect((await key.read('export/hmac-key/orders')).keys[first]).toBe(hmacKeyOf(first));
  expect((await key.change('rotate')).latest_version).toBe(MAX_VERSIONS + 1);
});

test('an RSA-4096 key larger than one commit is restored, rotated and backed up', async () => {
  const transit = await startTransit({ type: 'rsa-4096', ...PORTABLE });
  const { key, engine, advance } = transit;
  const { ciphertext } = await key.call('encrypt', { plaintext });
  await key.call('restore', { backup: await backupWithVersions(transit, 598), force: true });
  await key.change('rotate');
  await key.call('restore', { ...(await key.read('backup/orders')), force: true });
  advance(DAY);
  await engine.runDueJobs();

  for (const version of [1, 199, 200, 598]) {
    const relabelled = ciphertext.replace(':v1:', `:v${version}:`);
    expect(await key.call('decrypt', { ciphertext: relabelled })).toEqual({ plaintext });
    const { keys } = await key.read(`export/hmac-key/orders/${version}`);
    expect(keys).toEqual({ [version]: hmacKeyOf(version) });
  }
});

test('a restore that breaks off leaves the old key whole, and its own pages are cleared', async () => {
  const transit = await startTransit(PORTABLE);
  const { key, store, engine, advance, pages } = transit;
  const { ciphertext } = await key.call('encrypt', { plaintext });
  const backup = await backupWithVersions(transit, 500);
  const commit = store.commit.bind(store);
  const spy = vi.spyOn(store, 'commit').mockRejectedValue(new StoreError('unavailable', 'no'));
  spy.mockImplementationOnce(commit);
  await expect(key.call('restore', { backup, force: true })).rejects.toMatchObject({ status: 503 });
  spy.mockRestore();
  expect(await pages()).toHaveLength(2);

  advance(DAY);
  await engine.runDueJobs();
  expect(await pages()).toHaveLength(1);
  expect((await key.describe()).latest_version).toBe(1);
  expect(await key.call('decrypt', { ciphertext })).toEqual({ plaintext });
});

describe('a backup that could not be used as it was is refused', () => {
  const convergent = { derived: true, convergent_encryption: true };
  const cases: [string, object, (policy: any) => unknown][] = [
    ['key type (number 99)', {}, (policy) => (policy.type = 99)],
    ['version 2: its content is missing', {}, (policy) => (policy.latest_version = 2)],
    ['invalid key size 3 bytes', {}, (policy) => (policy.keys[1].key = 'YWJj')],
    ['version 1: hmac_key is', {}, (policy) => (policy.keys[1].hmac_key = 'a secret!')],
    ['latest key version is 1', {}, (policy) => (policy.min_decryption_version = 2)],
    ['policy.version_template', {}, (policy) => (policy.version_template = 'x{{version}}')],
    ['policy.soft_deleted', {}, (policy) => (policy.soft_deleted = true)],
    ['invalid key name', {}, (policy) => (policy.name = '../other')],
    ['only scheme 3', convergent, (policy) => (policy.keys[1].convergent_version = 2)],
    ['a whole rsa-2048', { type: 'rsa-2048' }, (policy) => (policy.keys[1].rsa_key.D = 3)],
    ['not of type rsa-3072', { type: 'rsa-2048' }, (policy) => (policy.type = 9)],
    ['a whole ecdsa-p256', { type: 'ecdsa-p384' }, (policy) => (policy.type = 1)],
    ['a whole ed25519', { type: 'ed25519' }, (p) => (p.keys[1].key = base64(Buffer.alloc(64)))],
  ];
  test.each(cases)('%s', async (message, settings, edit) => {
    const transit = await startTransit({ ...settings, ...PORTABLE });
    const backup = await editedBackup(transit, edit);
    await expect(transit.key.write('restore', { backup, force: true })).rejects.toMatchObject({
      status: 400,
      message: expect.stringContaining(message),
    });
    expect((await transit.key.describe()).restore_info).toBeUndefined();
  });
});

test('replicas agree on one wrapping key, and a private half must match its public key', async () => {
  const { key, replica } = await startTransit();
  const other = (await replica()).client;
  const [ours, theirs] = await Promise.all([
    key.read('wrapping_key'),
    other.read('transit/wrapping_key'),
  ]);
  expect(theirs).toEqual(ours);

  const [pair, stranger] = [generateKeyPairSync('ed25519'), generateKeyPairSync('ed25519')];
  const type = 'ed25519';
  const inTheClear = pair.privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
  const careless = key.write('keys/peer/import', { type, public_key: inTheClear });
  await expect(careless).rejects.toThrow('expected a public key');
  const public_key = pair.publicKey.export({ type: 'spki', format: 'pem' }).toString();
  await key.write('keys/peer/import', { type, public_key });
  const ciphertext = wrapForImport(ours.public_key, stranger.privateKey);
  await expect(key.write('keys/peer/import_version', { ciphertext })).rejects.toThrow('not match');
});
