import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { http, type Http } from '../support/http.js';
import { temporaryFolder } from '../support/process.js';
import type { Load } from './load.js';

const SECRETS = 1000;
const BATCH = 500;
const SECRET = { username: 'checkout', password: 'correct-horse-battery-staple-0123' };
const PLAINTEXT = Buffer.from('4111-1111-1111-1111').toString('base64');

const POLICY = `
  path "secret/data/app/*"      { capabilities = ["read"] }
  path "secret/data/out/*"      { capabilities = ["create", "update"] }
  path "secret/metadata/app/*"  { capabilities = ["list"] }
  path "transit/encrypt/orders" { capabilities = ["update"] }
  path "transit/decrypt/orders" { capabilities = ["update"] }
  path "transit/rewrap/orders"  { capabilities = ["update"] }`;

async function fillKv(api: Http): Promise<void> {
  await api.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
  // OpenBao prepares the mount in the background.
  while ((await api.call('GET', 'secret/config')).status !== 200);
  await Promise.all(
    Array.from({ length: SECRETS }, (_, n) =>
      api.must('POST', `secret/data/app/${n}`, { data: SECRET }),
    ),
  );
}

/** Enables a file device, and gives the function that disables it and removes its log. */
async function audit(api: Http): Promise<() => Promise<void>> {
  const folder = temporaryFolder();
  const options = { file_path: join(folder, 'audit.log') };
  await api.must('PUT', 'sys/audit/file', { type: 'file', options });
  return async () => {
    await api.must('DELETE', 'sys/audit/file');
    rmSync(folder, { recursive: true });
  };
}

/** Gives a server the same data and policy as the other. The loads come in the same order too. */
export async function prepare(url: string, rootToken: string) {
  const api = http(url, { token: rootToken });
  await fillKv(api);
  await api.must('POST', 'sys/mounts/transit', { type: 'transit' });
  await api.must('POST', 'transit/keys/orders', {});
  const encrypt = async (body: object) =>
    (await api.must('POST', 'transit/encrypt/orders', body)).data;
  const old = await encrypt({ batch_input: Array(BATCH).fill({ plaintext: PLAINTEXT }) });
  const batch = old.batch_results.map(({ ciphertext }: any) => ({ ciphertext }));
  await api.must('POST', 'transit/keys/orders/rotate', {});
  const { ciphertext } = await encrypt({ plaintext: PLAINTEXT });
  await api.must('PUT', 'sys/policies/acl/app', { policy: POLICY });
  const { auth } = await api.must('POST', 'auth/token/create', { policies: ['app'], ttl: '8h' });

  const each = <T>(make: (n: number) => T) => Array.from({ length: SECRETS }, (_, n) => make(n));
  const encryption: Omit<Load, 'connections'> = {
    requests: [['POST', 'transit/encrypt/orders', { plaintext: PLAINTEXT }]],
    expected: '"vault:v2:',
  };
  const loads: Record<string, Load> = {
    'KV read': {
      connections: 64,
      requests: each((n) => ['GET', `secret/data/app/${n}`]),
      expected: SECRET.password,
    },
    Encrypt: { connections: 64, ...encryption },
    'Encrypt, audited to a file': { connections: 64, audited: true, ...encryption },
    Decrypt: {
      connections: 64,
      requests: [['POST', 'transit/decrypt/orders', { ciphertext }]],
      expected: PLAINTEXT,
    },
    'KV write': {
      connections: 64,
      requests: each((n) => ['POST', `secret/data/out/${n}`, { data: SECRET }]),
      expected: '"version":',
    },
    'Encrypt, one caller': { connections: 1, ...encryption },
    [`Rewrap, batches of ${BATCH}`]: {
      connections: 4,
      requests: [['POST', 'transit/rewrap/orders', { batch_input: batch }]],
      expected: '"vault:v2:',
    },
  };
  return { url, token: auth.client_token as string, loads, audit: () => audit(api) };
}
