import { createPublicKey, generateKeyPairSync } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { encryptValue } from '../../../crds/encrypted-value.js';
import { useNamespacePerTest } from '../../support/operator.js';

const it = useNamespacePerTest();
const BASIC = { user: { value: 'app' }, password: { generate: {} } };

function apply(data: object = BASIC, rest: object = {}, reason?: string) {
  it.ns.apply('KvSecret', 'db', { path: 'db/main', data, ...rest });
  return it.ns.reaches('KvSecret', 'db', reason);
}
const stored = () => it.ns.api.read<any>('secret/data/db/main');
const values = async () => (await stored())?.data;
const put = (data: object) => it.ns.api.write('secret/data/db/main', { data } as any);
const publicKey = () => it.ns.get('SecretStore', 'main').status.publicKey;
const encrypt = (text: string, namespace = it.ns.name, key = createPublicKey(publicKey())) =>
  encryptValue(key, namespace, Buffer.from(text));

test('all four sources make one version, and no value reaches a status or the log', async () => {
  it.ns.applySecret('legacy', { stringData: { key: 'from-a-secret' } });
  await apply({
    plain: { value: 'in-the-spec' },
    password: { generate: { length: 40, rules: [{ charset: 'xyz' }] } },
    apiKey: { secretKeyRef: { name: 'legacy', key: 'key' } },
    license: { encrypted: await encrypt('from-git') },
  });
  const { data, metadata } = await stored();
  expect(metadata.version).toBe(1);
  expect(data).toEqual({
    plain: 'in-the-spec',
    password: expect.stringMatching(/^[xyz]{40}$/),
    apiKey: 'from-a-secret',
    license: 'from-git',
  });
  const visible = JSON.stringify([it.ns.get('KvSecret', 'db').status, it.operator.testEngine.logs]);
  for (const value of Object.values<string>(data)) expect(visible).not.toContain(value);
});

test('it works in a store that requires check-and-set, and in KV version 1', async () => {
  it.ns.apply('SecretStore', 'main', { kv: { casRequired: true } });
  await it.ns.reaches('SecretStore', 'main');
  await apply();

  const old = it.operator.namespace('old');
  old.apply('SecretStore', 'main', { kv: { version: 1 } });
  old.apply('KvSecret', 'db', { path: 'db/main', data: BASIC, deletionPolicy: 'Delete' });
  await old.reaches('KvSecret', 'db');
  const first = await old.api.read('secret/db/main');
  await old.api.write('secret/db/main', { ...first, user: 'drifted' });
  await expect.poll(() => old.api.read('secret/db/main')).toEqual(first);
  await old.remove('KvSecret', 'db');
  expect(await old.api.read('secret/db/main')).toBeUndefined();
});

describe('a generated value', () => {
  test('outlives edits and the resource itself, and a new key gets its own', async () => {
    await apply();
    const { password } = await values();
    await apply({ password: { generate: { length: 8 } }, pin: { generate: { length: 6 } } });
    const second = await values();
    expect(second).toEqual({ password, pin: expect.stringMatching(/^\w{6}$/) });

    await it.ns.remove('KvSecret', 'db');
    await it.ns.api.delete('secret/data/db/main');
    await apply({ password: { generate: {} }, pin: { generate: {} } });
    expect(await values()).toEqual(second);
  });

  test('that a person wrote is kept', async () => {
    await put({ password: 'already-in-use' });
    await apply();
    expect(await values()).toEqual({ user: 'app', password: 'already-in-use' });
  });

  test.each<[string, () => Promise<unknown>]>([
    ['its metadata is deleted', () => it.ns.api.delete('secret/metadata/db/main')],
    ['it is destroyed', () => it.ns.api.write('secret/destroy/db/main', { versions: [1] })],
    [
      'only an older value is left',
      async () => {
        await put({ user: 'app', password: 'rotated' });
        await put({ user: 'app' });
        await it.ns.api.write('secret/destroy/db/main', { versions: [2] });
      },
    ],
  ])('is reported lost when %s, until a person supplies it', async (_name, lose) => {
    await apply();
    await it.operator.whileStopped(lose);
    expect(await it.ns.reaches('KvSecret', 'db', 'DataLost')).toContain('"password"');
    expect((await values())?.password).toBeUndefined();
    await put({ password: 'from-the-safe' });
    await expect.poll(values).toEqual({ user: 'app', password: 'from-the-safe' });
    await it.ns.reaches('KvSecret', 'db');
  });

  test('is reported lost when the engine is older than the status', async () => {
    await apply();
    await it.operator.whileStopped(() => {
      const resource = it.ns.get('KvSecret', 'db');
      const later = { version: 2, versionTime: new Date(Date.now() + 1000).toISOString() };
      return it.operator.cluster.writeStatus(resource, { ...resource.status, ...later });
    });
    expect(await it.ns.reaches('KvSecret', 'db', 'DataLost')).toContain('had reached version 2');
  });
});

describe('drift is put right', () => {
  test.each<[string, (before: object) => Promise<unknown>]>([
    ['a changed value', (before) => put({ ...before, user: 'root' })],
    ['an added key', (before) => put({ ...before, extra: 'x' })],
    ['a write without the generated key', () => put({ user: 'app' })],
    ['a deletion', () => it.ns.api.delete('secret/data/db/main')],
  ])('after %s', async (_name, drift) => {
    await apply();
    const before = await values();
    await drift(before);
    await expect.poll(values).toEqual(before);
  });

  test('after deleteVersionAfter has deleted it', async () => {
    const ns = it.operator.namespace('expiring');
    ns.apply('SecretStore', 'main', { kv: { deleteVersionAfter: '2s' } });
    ns.apply('KvSecret', 'db', { path: 'db', data: BASIC });
    const read = () => ns.api.read<any>('secret/data/db');
    await ns.reaches('KvSecret', 'db');
    let first;
    await expect.poll(async () => (first = await read())).toBeDefined();
    await expect.poll(Date.now).toBeGreaterThan(Date.parse(first.metadata.deletion_time));
    await expect.poll(read).toMatchObject({ data: first.data });
    await ns.remove('KvSecret', 'db');
  });

  test('after a secret with nothing generated is destroyed', async () => {
    await apply({ user: { value: 'app' } });
    await it.ns.api.delete('secret/metadata/db/main');
    await expect.poll(values).toEqual({ user: 'app' });
  });
});

describe('secretKeyRef', () => {
  const data = { ...BASIC, key: { secretKeyRef: { name: 'legacy', key: 'constructor' } } };

  test('waits for its Secret, writing nothing, and then follows it', async () => {
    it.operator
      .namespace('elsewhere')
      .applySecret('legacy', { stringData: { constructor: 'theirs' } });
    expect(await apply(data, {}, 'SourceNotFound')).toContain('there is no Secret "legacy"');
    it.ns.applySecret('legacy', { stringData: { other: 'x' } });
    await expect.poll(() => it.ns.reaches('KvSecret', 'db', 'SourceNotFound')).toContain('no key');
    expect(await stored()).toBeUndefined();

    for (const value of ['one', '', '\uFEFFtwo\n']) {
      it.ns.applySecret('legacy', { data: { constructor: Buffer.from(value).toString('base64') } });
      await expect.poll(values).toMatchObject({ key: value });
    }
  });

  test('refuses bytes that text would corrupt', async () => {
    it.ns.applySecret('legacy', { data: { constructor: '/w==' } });
    expect(await apply(data, {}, 'NotText')).toContain('spec.data.key');
  });
});

describe('an encrypted value', () => {
  const foreignKey = generateKeyPairSync('rsa', { modulusLength: 2048 }).publicKey;
  const withPart = (text: string, index: number, change: (part: Buffer) => Buffer) => {
    const parts = text.slice('keyturn:v1:'.length).split('.');
    parts[index] = change(Buffer.from(parts[index], 'base64url')).toString('base64url');
    return `keyturn:v1:${parts.join('.')}`;
  };
  const relabel = (header: Buffer) => Buffer.from(header.toString().replace('other', it.ns.name));

  test.each<[string, () => Promise<string>, string]>([
    ['for another namespace', () => encrypt('x', 'other'), 'another namespace'],
    [
      'relabelled for this one',
      async () => withPart(await encrypt('x', 'other'), 0, relabel),
      'altered',
    ],
    [
      'with a damaged key',
      async () => withPart(await encrypt('x'), 1, (key) => key.reverse()),
      'altered',
    ],
    ['for another engine', () => encrypt('x', it.ns.name, foreignKey), 'this engine lacks'],
    ['cut short', async () => (await encrypt('x')).slice(0, 200), 'not the whole output'],
  ])('%s is refused', async (_name, make, cause) => {
    expect(await apply({ a: { encrypted: await make() } }, {}, 'CannotDecrypt')).toContain(cause);
    expect(await stored()).toBeUndefined();
  });

  test('stays readable after the key rotates and the store is made anew', async () => {
    const [before, firstKey] = [await encrypt('before'), publicKey()];
    await it.operator.testEngine.client.write('keyturn_manifests/keys/values/rotate');
    it.ns.apply('SecretStore', 'main', { deletionPolicy: 'Delete' });
    await it.ns.reaches('SecretStore', 'main');
    await it.ns.remove('SecretStore', 'main');
    it.ns.apply('SecretStore', 'main');
    await it.ns.reaches('SecretStore', 'main');
    expect(publicKey()).not.toBe(firstKey);

    await apply({ a: { encrypted: before }, b: { encrypted: await encrypt('after') } });
    expect(await values()).toEqual({ a: 'before', b: 'after' });
  });
});

describe('syncTo', () => {
  const mirrored = async (name = 'mirror') =>
    (await it.ns.readSecret(name))?.data.password?.toString();
  const syncTo = { name: 'mirror' };

  test('follows the secret, undoes edits, and removes a mirror that is no longer wanted', async () => {
    await apply(BASIC, { syncTo });
    expect(await mirrored()).toBe((await values()).password);
    await put({ user: 'app', password: 'rotated' });
    await expect.poll(mirrored).toBe('rotated');
    await it.operator.cluster.updateSecret((await it.ns.readSecret('mirror'))!, {});
    await expect.poll(mirrored).toBe('rotated');
    await it.ns.remove('Secret', 'mirror');
    await expect.poll(mirrored).toBe('rotated');

    await apply(BASIC, { syncTo: { name: 'second' } });
    expect([await mirrored(), await mirrored('second')]).toEqual([undefined, 'rotated']);
    await apply();
    expect(await mirrored('second')).toBeUndefined();
  });

  test("never takes over or removes a person's Secret", async () => {
    it.ns.applySecret('mirror', { stringData: { password: 'theirs' } });
    await apply(BASIC, { syncTo }, 'SecretNotOwned');
    await apply();
    expect(await mirrored()).toBe('theirs');

    await apply(BASIC, { syncTo }, 'SecretNotOwned');
    await it.ns.remove('Secret', 'mirror');
    await expect.poll(mirrored).toBe((await values()).password);
  });

  test('does not fight another KvSecret for its Secret', async () => {
    await apply(BASIC, { syncTo });
    const before = await it.ns.readSecret('mirror');
    it.ns.apply('KvSecret', 'another', { path: 'another', data: BASIC, syncTo });
    await it.ns.reaches('KvSecret', 'another', 'SecretNotOwned');
    expect(await it.ns.readSecret('mirror')).toBe(before);
  });
});

describe('one path', () => {
  const deletionPolicy = 'Delete';

  test('has one owner, and the other writes only once that has gone', async () => {
    await apply();
    const before = await stored();
    it.ns.apply('KvSecret', 'a-rival', {
      path: 'db/main',
      data: { x: { value: 'y' } },
      deletionPolicy,
    });
    expect(await it.ns.reaches('KvSecret', 'a-rival', 'PathConflict')).toContain('"db"');
    await it.ns.remove('KvSecret', 'db');
    await it.ns.reaches('KvSecret', 'a-rival');
    expect((await stored()).metadata.version).toBe(before.metadata.version + 1);
  });

  test('keeps its data through a rename, and loses it with the last Delete', async () => {
    await apply(BASIC, { deletionPolicy });
    const before = await values();
    it.ns.apply('KvSecret', 'renamed', { path: 'db/main', data: BASIC, deletionPolicy });
    await it.ns.remove('KvSecret', 'db');
    await it.ns.reaches('KvSecret', 'renamed');
    expect(await values()).toEqual(before);
    await it.ns.remove('KvSecret', 'renamed');
    expect(await it.ns.api.read('secret/metadata/db/main')).toBeUndefined();
  });
});
