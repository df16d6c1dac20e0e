import { randomBytes, randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { writeIdentity } from '../../../cli/commands/backup/keygen.js';
import { runBackup } from '../../../cli/commands/backup/run.js';
import { type RestoreFlags, runRestore } from '../../../cli/commands/restore/run.js';
import { ApiClient } from '../../../common/api/client.js';
import { openEngine } from '../../../operator/bootstrap/first-start.js';
import { decrypterFor, encrypterFor } from '../../../operator/engine/core/backup/encryption.js';
import { pagesOf, type ReadPage } from '../../../operator/engine/core/backup/snapshot.js';
import { keySeal, parseSealKey } from '../../../operator/engine/core/seal/auto.js';
import { Engine } from '../../../operator/engine/engine.js';
import { openStore, type StoreOptions } from '../../../operator/engine/storage/open.js';
import { type Store, StoreError } from '../../../operator/engine/storage/store.js';
import { useBackupFolder, contents, logger, withCommit } from '../../support/backup.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { type Etcd, startEtcd } from '../../support/etcd.js';

const backupFolder = await useBackupFolder();
const prefixes = { etcdPrefix: 'keyturn' };
let etcd: Etcd;
let live: TestEngine;
let backup: string;
let original: string[];

const onEtcd = () => ({ etcd: { endpoints: etcd.endpoints, prefix: randomUUID() } });
const inFolder = () => ({ dataDir: backupFolder.newPath() });

async function opened(options: StoreOptions) {
  const store = await openStore(options, logger);
  onTestFinished(() => store.close());
  return store;
}

async function restoreCommand(path: string, flags: Partial<RestoreFlags>) {
  const lines: string[] = [];
  const all = { ...prefixes, identityFile: backupFolder.identityFile, ...flags };
  await runRestore(path, all, (line) => lines.push(line));
  return lines;
}

function fileOf(content: Buffer | string) {
  const path = backupFolder.newPath();
  writeFileSync(path, content);
  return path;
}

function newFolder() {
  const folder = backupFolder.newPath();
  mkdirSync(folder);
  return folder;
}

beforeAll(async () => {
  etcd = await startEtcd();
  live = await startEngine({ storage: onEtcd() });
  await live.client.write('sys/mounts/secret', { type: 'kv-v2' });
  // More than one page and one commit, by count and by size.
  await Promise.all(
    Array.from({ length: 150 }, (_, n) =>
      live.client.write(`secret/data/é 😀/${n}`, {
        data: { value: 'x'.repeat(n < 3 ? 900_000 : n) },
      }),
    ),
  );
  backup = await backupFolder.save(pagesOf(live.store));
  original = await contents(live.store);
});

afterAll(async () => {
  await live.close();
  await etcd.stop();
});

describe.each([
  ['etcd', onEtcd],
  ['the embedded store', inFolder],
])('a restore into %s', (_name, storage) => {
  test('makes the same records, and then refuses to run again', async () => {
    const store = await opened(storage());
    await backupFolder.restore(backup, store);
    expect(await contents(store)).toEqual(original);
    const head = (await store.get('head')).entry;
    await expect(backupFolder.restore(backup, store)).rejects.toThrow('not empty');
    expect((await store.get('head')).entry).toEqual(head);
    expect(await contents(store)).toEqual(original);
  });

  test('leaves a store alone that has anything in it', async () => {
    const store = await opened(storage());
    await store.commit([], [{ key: 'other', value: Buffer.from('x') }]);
    await expect(backupFolder.restore(backup, store)).rejects.toThrow('not empty');
    expect(await contents(store)).toEqual(['other eA==']);
  });

  test('is no usable store when cut off at any commit, and can be run again', async () => {
    const store = await opened(storage());
    const engine = await Engine.start({ store, logger });
    onTestFinished(() => engine.close());
    let cutOffs = 0;
    // Each run also has to clear away what the one before it wrote.
    for (let allowed = 1; ; allowed++) {
      let left = allowed;
      const dying = withCommit(store, (...commit) =>
        left-- > 0 ? store.commit(...commit) : Promise.reject(new Error('killed')),
      );
      const failure = await backupFolder.restore(backup, dying).catch((error) => error);
      if (!failure) break;
      expect(failure.message).toBe('killed');
      cutOffs++;
      expect(await engine.status()).toEqual({ initialized: false, sealed: true });
      await expect(engine.initialize({ shares: 1, threshold: 1 })).rejects.toThrow('not finished');
    }
    expect(cutOffs).toBeGreaterThan(3);
    expect(await contents(store)).toEqual(original);
  });

  test('stops when another takes over, and none of its records stay', async () => {
    const small = await startEngine();
    onTestFinished(() => small.close());
    const other = await backupFolder.save(pagesOf(small.store));
    const store = await opened(storage());
    let commits = 0;
    const overtaken = withCommit(store, async (...commit) => {
      if (++commits === 4) await backupFolder.restore(other, store);
      return store.commit(...commit);
    });
    await expect(backupFolder.restore(backup, overtaken)).rejects.toThrow('another restore');
    expect(await contents(store)).toEqual(await contents(small.store));
  });

  test('finishes although commits, or their answers, are lost', async () => {
    const store = await opened(storage());
    let commits = 0;
    const lossy = withCommit(store, async (...commit) => {
      if (++commits % 2 === 0) await store.commit(...commit);
      throw new StoreError('uncertain', 'no answer');
    });
    await backupFolder.restore(backup, lossy);
    expect(await contents(store)).toEqual(original);
  });
});

describe('restore refuses, before it touches the store,', () => {
  const refuses = async (path: string, message: string | RegExp, flags = {}) => {
    const dataDir = backupFolder.newPath();
    await expect(restoreCommand(path, { dataDir, ...flags })).rejects.toThrow(message);
    expect(existsSync(dataDir)).toBe(false);
  };
  /** Properly encrypted, but with other lines inside. */
  const edited = async (edit: (lines: string[]) => unknown) => {
    const once = async function* (bytes: Buffer) {
      yield bytes;
    };
    const decrypt = decrypterFor(readFileSync(backupFolder.identityFile, 'utf8'));
    const lines = (await buffer(decrypt(once(readFileSync(backup))))).toString().split(/(?<=\n)/);
    edit(lines);
    const plain = once(Buffer.from(lines.join('')));
    return fileOf(await buffer(await encrypterFor([backupFolder.recipient])(plain)));
  };

  test('a file with a changed bit, a missing end or more at its end', async () => {
    const bytes = readFileSync(backup);
    const payload = bytes.indexOf('\n', bytes.indexOf('\n--- ') + 1) + 1 + 16;
    for (const at of [
      30,
      payload - 20,
      payload - 1,
      payload,
      bytes.length >> 1,
      bytes.length - 1,
    ]) {
      const changed = Buffer.from(bytes);
      changed[at]! ^= 1;
      await refuses(fileOf(changed), 'damaged');
    }
    for (const length of [40, payload, payload + 65_552, bytes.length - 1]) {
      await refuses(fileOf(bytes.subarray(0, length)), 'damaged');
    }
    await refuses(fileOf(Buffer.concat([bytes, Buffer.from('\n')])), 'damaged');
  });

  test('what is no backup', async () => {
    await refuses(fileOf(''), 'is not a backup');
    await refuses(newFolder(), 'not a regular file');
    await refuses(backupFolder.newPath(), 'cannot read the backup');
    await refuses(await edited((lines) => lines.unshift('a letter\n')), 'no Keyturn backup');
  });

  test('a backup that lacks a record or its end, or is of a later format', async () => {
    await refuses(await edited((lines) => lines.splice(9, 1)), 'checksum');
    await refuses(await edited((lines) => lines.pop()), 'end is missing');
    await refuses(await edited((lines) => (lines[0] = '{"keyturnBackup":2}\n')), 'later release');
  });

  test('the wrong identity or seal key', async () => {
    const identityFile = backupFolder.newPath();
    await writeIdentity(identityFile);
    await refuses(backup, 'not made for this identity', { identityFile });
    await refuses(backup, 'not an age private key', {
      identityFile: fileOf(backupFolder.recipient),
    });
    const sealKeyFile = fileOf(randomBytes(32).toString('hex'));
    await refuses(backup, 'seal key does not open', { sealKeyFile });
    for (const text of ['', 'abcd']) {
      await refuses(backup, 'key that was saved for this backup', { sealKeyFile: fileOf(text) });
    }
  });
});

describe('a backup', () => {
  /** Calls `between` before each page but the first. */
  const disturbed = (between: () => Promise<unknown>): ReadPage => {
    const readPage = pagesOf(live.store);
    return async (cursor) => {
      if (cursor) await between();
      return readPage(cursor);
    };
  };
  const writeMore = () => live.client.write(`secret/data/${randomUUID()}`, { data: { a: 'b' } });
  const compact = () => writeMore().then(() => etcd.compact());
  const restored = async (path: string) => {
    const store = await opened(inFolder());
    await backupFolder.restore(path, store);
    return contents(store);
  };

  test('holds nothing that was written after it began', async () => {
    const before = await contents(live.store);
    const path = await backupFolder.save(disturbed(writeMore));
    expect(await contents(live.store)).not.toEqual(before);
    expect(await restored(path)).toEqual(before);
    expect(statSync(path).mode & 0o777).toBe(0o600);
  });

  test('begins anew after a compaction', async () => {
    let compactions = 0;
    const path = await backupFolder.save(disturbed(async () => compactions++ === 0 && compact()));
    expect(await restored(path)).toEqual(await contents(live.store));
  });

  test('leaves no file when compactions go on, storage fails or it is interrupted', async () => {
    const folder = newFolder();
    const path = join(folder, 'backup');
    await expect(backupFolder.save(disturbed(compact), path)).rejects.toThrow(
      'compacted its history',
    );
    const failing = disturbed(() => Promise.reject(new Error('no quorum')));
    await expect(backupFolder.save(failing, path)).rejects.toThrow('no quorum');
    const stopping = new AbortController();
    const stopped = disturbed(async () => stopping.abort());
    await expect(backupFolder.save(stopped, path, stopping.signal)).rejects.toThrow('aborted');
    expect(readdirSync(folder)).toEqual([]);
  });

  test('through the API needs sudo in the root namespace', async () => {
    const tokenWith = async (name: string, capabilities: string[]) => {
      const policy = JSON.stringify({ path: { 'sys/backup': { capabilities } } });
      await live.client.write(`sys/policies/acl/${name}`, { policy });
      return (await live.client.write('auth/token/create', { policies: [name] })).auth!
        .client_token;
    };
    const { url: address } = await live.listen();
    const flags = {
      ...prefixes,
      address,
      recipient: [backupFolder.recipient],
      file: backupFolder.newPath(),
    };
    const reader = await tokenWith('reader', ['read']);
    await expect(runBackup({ ...flags, token: reader })).rejects.toThrow('permission denied');
    await live.client.write('sys/namespaces/tenant');
    const tenant = live.client.with({ namespace: 'tenant' });
    await expect(tenant.read('sys/backup')).rejects.toThrow('unavailable in namespaces');

    await runBackup({ ...flags, token: await tokenWith('backup', ['read', 'sudo']) });
    expect(await restored(flags.file)).toEqual(await contents(live.store));
  });

  test('replaces no file, and quotes no key that it cannot use', async () => {
    const flags = { ...prefixes, etcd: etcd.endpoints, recipient: [backupFolder.recipient] };
    await expect(runBackup({ ...flags, file: backup })).rejects.toThrow('replaces no file');
    await expect(writeIdentity(backupFolder.identityFile)).rejects.toThrow(
      /exists.*Its public key/,
    );
    await expect(writeIdentity(fileOf('notes'))).rejects.toThrow(/exists.*another name/);
    const recipient = [readFileSync(backupFolder.identityFile, 'utf8').split('\n')[1]!];
    await expect(runBackup({ ...flags, recipient, file: backupFolder.newPath() })).rejects.toThrow(
      /: recipient 1 is not an age public key, such as age1\.\.\.$/,
    );
  });

  test('deletes older ones only after it has succeeded', async () => {
    const folder = newFolder();
    const [oldest, older] = [2001, 2002].map((year) => `keyturn-${year}0101T000000.000Z.age`);
    const [stale, busy] = ['a', 'b'].map((digit) => `.keyturn-${digit.repeat(16)}.partial`);
    for (const name of [oldest!, older!, stale!, busy!, 'notes'])
      writeFileSync(join(folder, name), '');
    utimesSync(join(folder, stale!), 0, 0);
    const dataDir = newFolder();
    const flags = { ...prefixes, dataDir, recipient: [backupFolder.recipient], folder, keep: 2 };
    await expect(runBackup(flags)).rejects.toThrow('not initialised');
    expect(readdirSync(folder)).toHaveLength(5);

    await restoreCommand(backup, { dataDir });
    await runBackup(flags);
    const newest = expect.stringMatching(/^keyturn-2.*\.age$/);
    expect(readdirSync(folder).sort()).toEqual([busy, older, newest, 'notes']);
  });
});

test('a replica that lost its etcd serves nothing until the restore, and then what it holds', async () => {
  const lost = await startEtcd();
  onTestFinished(() => lost.stop());
  const replica = await startEngine({ storage: { etcd: { ...lost, prefix: 'keyturn' } } });
  onTestFinished(() => replica.close());
  const { client } = replica;
  await client.write('sys/mounts/secret', { type: 'kv' });
  await client.write('secret/a', { value: 'saved' });
  const path = await backupFolder.save(pagesOf(replica.store));
  await client.write('sys/rotate');
  for (let n = 0; n < 20; n++) await client.write('secret/a', { value: 'later' });
  const { revision: fromRevision } = await replica.store.get('head');

  await lost.wipe();
  expect((await client.send('read', 'secret/a')).status).toBe(503);
  await backupFolder.restore(path, replica.store);
  await expect.poll(() => client.read('secret/a')).toEqual({ value: 'saved' });
  await client.write('secret/b', { value: 'new' });
  expect(await (await replica.replica()).client.read('secret/b')).toEqual({ value: 'new' });
  const resume = { namespace: '', token: replica.rootToken, eventType: '*', fromRevision };
  await expect(replica.engine.subscribe(resume, () => {})).rejects.toMatchObject({ status: 410 });
});

describe('a backup of format 1', () => {
  const fixture = (name: string) =>
    fileURLToPath(new URL(`../../fixtures/backup-1/${name}`, import.meta.url));
  const keyFiles = { identityFile: fixture('identity.txt'), sealKeyFile: fixture('seal.key') };
  const expectData = async (engine: Engine) => {
    onTestFinished(() => engine.close());
    const { token, ciphertext } = JSON.parse(readFileSync(fixture('known.json'), 'utf8'));
    const api = new ApiClient(engine.handle, { token });
    expect((await api.read('secret/data/db', { version: 1 }))?.data).toEqual({ password: 'first' });
    expect((await api.read('secret/data/db'))?.data).toEqual({ password: 'second' });
    const { data } = await api.write('transit/decrypt/orders', { ciphertext });
    expect(data.plaintext).toBe(btoa('order 1'));
  };

  test('still restores', async () => {
    const storage = inFolder();
    await restoreCommand(fixture('backup.age'), { ...keyFiles, ...storage });
    const autoSeal = keySeal(parseSealKey(readFileSync(keyFiles.sealKeyFile)));
    await expectData(await Engine.start({ store: await opened(storage), logger, autoSeal }));
  });

  test('is refused, given the seal key, when a record was damaged in storage', async () => {
    const storage = inFolder();
    await restoreCommand(fixture('backup.age'), { ...keyFiles, ...storage });
    const store = await opened(storage);
    const [{ key, value }] = (await store.range({ prefix: 'data/' }, { limit: 1 })) as [any];
    await store.commit([], [{ key, value: value.subarray(0, -1) }]);
    const flags = { sealKeyFile: keyFiles.sealKeyFile, dryRun: true };
    await expect(restoreCommand(await backupFolder.save(pagesOf(store)), flags)).rejects.toThrow(
      `the record ${key} is damaged`,
    );
  });

  test('opens with key files as Windows saves them', async () => {
    const [identityFile, sealKeyFile] = [keyFiles.identityFile, keyFiles.sealKeyFile].map((file) =>
      fileOf(
        Buffer.from(`\uFEFF${readFileSync(file, 'utf8').replaceAll('\n', '\r\n')}`, 'utf16le'),
      ),
    );
    const flags = { identityFile, sealKeyFile, dryRun: true };
    expect(await restoreCommand(fixture('backup.age'), flags)).toContain('The seal key opens it.');
  });

  test("is what a new cluster's operator waits for, given the runbook's Secret", async () => {
    const storage = onEtcd();
    const store: Store = await opened(storage);
    const seal = { key: readFileSync(keyFiles.sealKeyFile, 'utf8'), initialized: 'the-backup' };
    const secrets: any = { describe: String, settle: (_: string, decide: any) => decide(seal) };
    const start = () => openEngine(secrets, { shares: 1, threshold: 1 }, { store, logger });
    await expect(start()).rejects.toThrow('etcd is empty');
    const target = { etcd: etcd.endpoints, etcdPrefix: storage.etcd.prefix };
    await restoreCommand(fixture('backup.age'), { ...keyFiles, ...target });
    await expectData(await start());
  });
});
