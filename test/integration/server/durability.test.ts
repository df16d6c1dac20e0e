import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { startEtcd } from '../../support/etcd.js';
import { http, initialize } from '../../support/http.js';
import { temporaryFolder } from '../../support/process.js';
import { onEtcd, startServer } from '../../support/server.js';

function contentsOf(folder: string): Buffer[] {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => readFileSync(join(entry.parentPath, entry.name)));
}

function encodingsOf(secret: Buffer): Buffer[] {
  const texts = [secret.toString('hex'), secret.toString('base64').slice(0, -4)];
  return [secret, ...texts.map((text) => Buffer.from(text))];
}

test.each(['etcd', 'data folder'])(
  'after kill -9 the %s has every acknowledged write, and no secret in the clear',
  async (where) => {
    const etcd = where === 'etcd' ? await startEtcd() : undefined;
    const folder = etcd?.folder ?? temporaryFolder();
    const flags = [...(etcd ? onEtcd(etcd) : ['--data-dir', folder]), '--log-level', 'debug'];
    let server = await startServer(flags);
    onTestFinished(async () => {
      await server.stop('SIGKILL');
      await etcd?.stop();
      rmSync(folder, { recursive: true, force: true });
    });
    const { rootToken, share } = await initialize(server.url);
    let api = http(server.url, { token: rootToken });
    await api.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
    await api.must('POST', 'sys/mounts/transit', { type: 'transit' });
    await api.must('POST', 'transit/keys/k', { exportable: true });

    const marker = randomBytes(12).toString('hex');
    const plaintext = Buffer.from(marker).toString('base64');
    const { ciphertext } = (await api.must('POST', 'transit/encrypt/k', { plaintext })).data;
    const key = (await api.must('GET', 'transit/export/encryption-key/k')).data.keys[1];
    const token = (await api.must('POST', 'auth/token/create')).auth.client_token;
    // Refusals must not echo a secret either.
    const refusals = [
      await api.call('POST', 'secret/data/x', `{"data": {"a": ${marker}x}}`),
      await api.call('POST', 'secret/data/x', { data: marker }),
      await api.call('POST', 'transit/encrypt/k', { plaintext: `!${marker}` }),
      await api.call('GET', 'secret/data/x', undefined, { token: marker }),
    ];
    expect(refusals.map(({ status }) => status)).toEqual([400, 400, 400, 403]);

    const acknowledged: number[] = [];
    let logs = refusals.map(({ text }) => text).join();
    let next = 0;
    for (let crash = 1; crash <= 3; crash++) {
      const writers = Array.from({ length: 16 }, async () => {
        for (;;) {
          const n = next++;
          await api.must('POST', `secret/data/item${n}`, { data: { value: marker + n } });
          acknowledged.push(n);
        }
      });
      const ended = Promise.allSettled(writers);
      await expect.poll(() => acknowledged.length).toBeGreaterThan(150 * crash);
      await Promise.all([server.stop('SIGKILL'), etcd?.members[0]!.process.stop('SIGKILL')]);
      await ended;
      logs += server.output();

      etcd?.members[0]!.restart();
      await etcd?.members[0]!.ready();
      server = await startServer(flags);
      api = http(server.url, { token });
      expect((await api.call('GET', 'secret/data/item0')).body.errors).toEqual(['Vault is sealed']);
      await api.must('PUT', 'sys/unseal', { key: share });
    }

    const reads = await Promise.all(
      acknowledged.map((n) => api.must('GET', `secret/data/item${n}`)),
    );
    expect(reads.map(({ data }) => data.data.value)).toEqual(acknowledged.map((n) => marker + n));
    expect((await api.must('POST', 'transit/decrypt/k', { ciphertext })).data).toEqual({
      plaintext,
    });

    const places = [...contentsOf(folder), Buffer.from(logs + server.output())];
    const isSomewhere = (bytes: Buffer) => places.some((place) => place.includes(bytes));
    // Names are stored in the clear, which shows that the search can find something.
    expect(isSomewhere(Buffer.from(`item${acknowledged[0]}`))).toBe(true);
    const secrets = [
      ...[marker, rootToken, token].map((text) => Buffer.from(text)),
      Buffer.from(key, 'base64'),
      Buffer.from(share, 'hex'),
    ];
    expect(secrets.flatMap(encodingsOf).filter(isSomewhere)).toEqual([]);
  },
);
