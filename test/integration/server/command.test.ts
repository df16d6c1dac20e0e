import { randomBytes } from 'node:crypto';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { baoCommand } from '../../support/bao.js';
import { startEtcd } from '../../support/etcd.js';
import { http, initialize } from '../../support/http.js';
import { KEYTURN, run, temporaryFolder } from '../../support/process.js';
import { onEtcd, startServer } from '../../support/server.js';

let folder: string;
let data: string[];
beforeEach(() => {
  folder = temporaryFolder();
  data = ['--data-dir', join(folder, 'data')];
  return () => rmSync(folder, { recursive: true });
});

async function serve(flags: string[]) {
  const server = await startServer(flags);
  onTestFinished(async () => void (await server.stop()));
  return server;
}

function file(name: string, content: string | Buffer): string {
  writeFileSync(join(folder, name), content);
  return join(folder, name);
}

async function refusal(flags: string[], env = {}): Promise<string> {
  const args = [KEYTURN, 'server', '--listen', '127.0.0.1:0', ...flags];
  const { code, stderr } = await run(process.execPath, args, { env });
  expect(code).toBe(1);
  expect(stderr).not.toMatch(/^\s+at /m);
  return stderr;
}

async function certificate(name: string) {
  const [cert, key] = [join(folder, `${name}.crt`), join(folder, `${name}.key`)];
  const made = await run('openssl', [
    ...'req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test'.split(' '),
    ...['-addext', 'subjectAltName=IP:127.0.0.1', '-out', cert, '-keyout', key],
  ]);
  expect(made.code, made.stderr).toBe(0);
  return { cert, key };
}

test('the stock bao command initialises, unseals, and uses KV and transit', async () => {
  const { url } = await serve(data);
  let command = baoCommand(url, '');
  const bao = async (line: string) => {
    const { code, stdout, stderr } = await command(line.split(' '));
    expect(code, stderr).toBe(0);
    return stdout.trim();
  };
  expect(await command(['status'])).toMatchObject({
    code: 2,
    stdout: expect.stringMatching(/Initialized +false/),
  });
  const init = JSON.parse(await bao('operator init -key-shares=5 -key-threshold=3 -format=json'));
  for (const share of init.unseal_keys_b64.slice(2)) await bao(`operator unseal ${share}`);
  expect(await bao('status')).toMatch(/Sealed +false/);

  command = baoCommand(url, init.root_token);
  await bao('secrets enable -path=secret kv-v2');
  await bao('secrets enable transit');
  await bao('kv put secret/db/main password=hunter2');
  expect(await bao('kv get -field=password secret/db/main')).toBe('hunter2');
  expect(JSON.parse(await bao('kv list -format=json secret/db'))).toEqual(['main']);
  const ciphertext = await bao('write -field=ciphertext transit/encrypt/orders plaintext=aGk=');
  expect(ciphertext).toMatch(/^vault:v1:/);
  expect(await bao(`write -field=plaintext transit/decrypt/orders ciphertext=${ciphertext}`)).toBe(
    'aGk=',
  );

  await bao('operator seal');
  expect(await command(['kv', 'get', 'secret/db/main'])).toMatchObject({
    stderr: expect.stringMatching(/Vault is sealed/),
  });
});

test('with a seal key, replicas initialise once and unseal by themselves', async () => {
  const etcd = await startEtcd();
  onTestFinished(() => etcd.stop());
  const key = randomBytes(32);
  const storage = onEtcd(etcd);
  const withKey = (name: string, content: string | Buffer) => [
    ...storage,
    ...['--seal-key-file', file(name, content)],
  ];
  const servers = await Promise.all([
    serve(withKey('raw', key)),
    serve(withKey('hex', `${key.toString('hex')}\n`)),
    serve(withKey('base64', `\ufeff${key.toString('base64')}\r\n`)),
  ]);
  const apis = servers.map(({ url }) => http(url));
  const inits = await Promise.all(
    apis.map((api) => api.call('PUT', 'sys/init', { recovery_shares: 3, recovery_threshold: 2 })),
  );
  expect(inits.map(({ status }) => status).toSorted()).toEqual([200, 400, 400]);
  const init = inits.find(({ status }) => status === 200)!.body;
  const mounts = (n: number) =>
    apis[n]!.call('GET', 'sys/mounts', undefined, { token: init.root_token });
  for (const n of [0, 1, 2]) await expect.poll(() => mounts(n)).toMatchObject({ status: 200 });

  // Sealing is per replica, and holds until a quorum undoes it.
  await apis[0]!.must('PUT', 'sys/seal', {}, { token: init.root_token });
  expect(await apis[0]!.must('GET', 'sys/seal-status')).toMatchObject({
    sealed: true,
    recovery_seal: true,
  });
  expect([(await mounts(0)).status, (await mounts(1)).status]).toEqual([503, 200]);
  for (const key of init.recovery_keys.slice(1)) await apis[0]!.must('PUT', 'sys/unseal', { key });
  expect((await mounts(0)).status).toBe(200);

  expect(await refusal(withKey('other', randomBytes(32)))).toContain('not the one that this store');
  const keyless = http((await serve(storage)).url);
  const answer = await keyless.call('PUT', 'sys/unseal', { key: init.recovery_keys[0] });
  expect(answer.body.errors[0]).toContain('--seal-key-file');
});

test('speaks TLS to clients and mutual TLS to etcd', async () => {
  const { cert, key } = await certificate('pair');
  const etcd = await startEtcd({ tls: { cert, key } });
  onTestFinished(() => etcd.stop());
  const { url } = await serve([
    ...onEtcd(etcd),
    ...['--etcd-ca', cert, '--etcd-cert', cert, '--etcd-key', key],
    ...['--tls-cert', cert, '--tls-key', key],
  ]);
  expect(url).toMatch(/^https:/);
  const init = await baoCommand(url, '', { BAO_CACERT: cert })(['operator', 'init']);
  expect(init).toMatchObject({ code: 0, stdout: expect.stringMatching(/Initial Root Token/) });
  expect(await baoCommand(url, '')(['status'])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/certificate/),
  });
});

test('ends cleanly on SIGTERM, and keeps a second server out of its folder until then', async () => {
  const server = await serve(data);
  await initialize(server.url);
  expect(await refusal(data)).toContain('in use by another Keyturn');
  expect(await server.stop()).toBe(0);
  expect(await refusal([...data, '--seal-key-file', file('key', randomBytes(32))])).toContain(
    'has a shamir seal',
  );
});

test('names the flag that is wrong', async () => {
  const [one, other] = [await certificate('one'), await certificate('other')];
  const cases: [string[], string, object?][] = [
    [[], 'one of --etcd and --data-dir'],
    [data, 'one of --etcd and --data-dir', { KEYTURN_ETCD: 'http://127.0.0.1:1' }],
    [['--etcd', '127.0.0.1:2379'], 'expected URLs with a port'],
    [['--etcd', 'https://127.0.0.1:1'], 'needs --etcd-ca'],
    [['--data-dir', file('plain', '')], 'cannot open the data folder'],
    [[...data, '--listen', '8200'], 'expected HOST:PORT'],
    [[...data, '--tls-cert', one.cert], 'go together'],
    [[...data, '--tls-cert', one.cert, '--tls-key', other.key], 'no PEM pair'],
    [
      [...data, '--seal-key-file', join(folder, 'absent')],
      'cannot read the file of --seal-key-file',
    ],
    [[...data, '--seal-key-file', file('short', 'ab'.repeat(16))], 'openssl rand'],
  ];
  for (const [flags, message, env] of cases) expect(await refusal(flags, env)).toContain(message);
});
