import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { useBackupFolder, keyturn } from '../../support/backup.js';
import { startEtcd } from '../../support/etcd.js';
import { http } from '../../support/http.js';
import { startServer } from '../../support/server.js';

const backupFolder = await useBackupFolder();

test('after etcd is destroyed, a backup taken under load has all that was acknowledged', async () => {
  const sealKeyFile = backupFolder.newPath();
  writeFileSync(sealKeyFile, randomBytes(32).toString('hex'));
  const serve = async (storage: string[]) => {
    const server = await startServer([...storage, '--seal-key-file', sealKeyFile]);
    onTestFinished(async () => void (await server.stop('SIGKILL')));
    return server;
  };
  const newEtcd = async () => {
    const etcd = await startEtcd();
    onTestFinished(() => etcd.stop());
    return { ...etcd, flags: ['--etcd', etcd.endpoints.join(',')] };
  };
  const etcd = await newEtcd();
  const server = await serve(etcd.flags);
  const shares = { recovery_shares: 1, recovery_threshold: 1 };
  const { root_token: token } = await http(server.url).must('PUT', 'sys/init', shares);
  const api = http(server.url, { token });
  await api.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
  await api.must('POST', 'sys/mounts/transit', { type: 'transit' });

  // Each writer numbers its secrets, and rotates a key of its own now and then.
  const acknowledged: { path: string; value: string; key: string; ciphertext: string }[] = [];
  let loading = true;
  const write = async (key: string) => {
    await api.must('POST', `transit/keys/${key}`, {});
    for (let n = 0; loading; n++) {
      const [path, value] = [`${key}/${n}`, randomBytes(9000).toString('base64')];
      if (n % 10 === 9) await api.must('POST', `transit/keys/${key}/rotate`, {});
      if (n === 20) await api.must('POST', 'sys/rotate', {});
      await api.must('POST', `secret/data/${path}`, { data: { value } });
      const { data } = await api.must('POST', `transit/encrypt/${key}`, { plaintext: btoa(path) });
      acknowledged.push({ path, value, key, ciphertext: data.ciphertext });
    }
  };
  const keys = ['payroll', 'b', 'c', 'd'];
  const writers = Promise.all(keys.map(write));
  // More than one page.
  await expect.poll(() => acknowledged.length, { timeout: 90_000 }).toBeGreaterThan(200);

  const before = [...acknowledged];
  const [throughApi, fromEtcd] = [backupFolder.newPath(), backupFolder.newPath()];
  const backup = ['backup', '--recipient', backupFolder.recipient, '--file'];
  const saved = await Promise.all([
    keyturn([...backup, throughApi], { VAULT_ADDR: server.url, VAULT_TOKEN: token }),
    keyturn([...backup, fromEtcd, ...etcd.flags]),
  ]);
  loading = false;
  await writers;
  expect(saved).toMatchObject([
    { code: 0, stderr: '' },
    { code: 0, stderr: '' },
  ]);
  expect(acknowledged.length).toBeGreaterThan(before.length + keys.length);
  expect(readFileSync(throughApi, 'latin1')).not.toMatch(/payroll|core\/seal/);
  await server.stop('SIGKILL');
  await etcd.stop();

  for (const [file, storage] of [
    [throughApi, (await newEtcd()).flags],
    [fromEtcd, ['--data-dir', backupFolder.newPath()]],
  ] as [string, string[]][]) {
    const keyFiles = ['--identity-file', backupFolder.identityFile, '--seal-key-file', sealKeyFile];
    const restored = await keyturn(['restore', file, ...keyFiles, ...storage]);
    expect(restored).toMatchObject({ code: 0, stderr: '' });
    const api = http((await serve(storage)).url, { token });
    await Promise.all(
      before.map(async ({ path, value, key, ciphertext }) => {
        expect((await api.must('GET', `secret/data/${path}`)).data.data).toEqual({ value });
        const { data } = await api.must('POST', `transit/decrypt/${key}`, { ciphertext });
        expect(atob(data.plaintext)).toBe(path);
      }),
    );
    // One moment: no writer's secrets have a hole, and the newest is whole.
    for (const key of keys) {
      const names = (await api.must('LIST', `secret/metadata/${key}`)).data.keys.map(Number);
      expect(Math.max(...names)).toBe(names.length - 1);
      await api.must('GET', `secret/data/${key}/${names.length - 1}`);
    }
    await api.must('POST', 'secret/data/afterwards', { data: { a: 'b' } });
  }
}, 300_000);
