import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import { keyturn } from '../../support/backup.js';
import { baoCommand } from '../../support/bao.js';
import { startEtcd } from '../../support/etcd.js';
import { http } from '../../support/http.js';
import { KEYTURN, run, start, temporaryFolder } from '../../support/process.js';
import { onEtcd } from '../../support/server.js';

const ENV_FILE = 'out/shop/checkout/db.env';
const DEV = [KEYTURN, 'dev', '--listen', '127.0.0.1:0'];

let dir: string;
beforeEach(() => {
  dir = temporaryFolder();
  cpSync('examples/shop', join(dir, 'shop'), { recursive: true });
  onTestFinished(() => rmSync(dir, { recursive: true }));
});

const read = (file: string) => readFileSync(join(dir, file), 'utf8');
const edit = (file: string, from: string | RegExp, to: string) =>
  writeFileSync(join(dir, file), read(file).replace(from, to));
const statuses = () => JSON.parse(read('.keyturn/data/resources.json')).resources;
const failure = (...flags: string[]) => run(process.execPath, [...DEV, ...flags], { cwd: dir });

async function startDev(flags = ['-f', 'shop', '--out', 'out']) {
  const child = start(process.execPath, [...DEV, ...flags], { cwd: dir });
  onTestFinished(async () => void (await child.stop('SIGKILL')));
  await child.until(() => /^Ready/m.test(child.output()));
  const printed = (pattern: RegExp) => pattern.exec(child.output())?.[1] as string;
  return {
    ...child,
    url: printed(/VAULT_ADDR=(\S+)/),
    token: printed(/VAULT_TOKEN=(\S+)/),
    sidecar: http(printed(/Sidecar of shop\/checkout: (\S+),/)),
    rendered: (text: string) => child.until(() => read(ENV_FILE).includes(text) && read(ENV_FILE)),
    logged: (text: string) => child.until(() => child.output().includes(text)),
  };
}

test('the demo takes a file from version 1 to version 2, and it still decrypts', async () => {
  const { code, stdout, stderr } = await run(process.execPath, ['dist/examples/demo.js']);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/password=[^]*"vault:v1:[^]*"vault:v2:[^]*\n4111-1111-1111-1111\n/);
});

test('edits apply with no restart, and a bad manifest stops no other', async () => {
  const dev = await startDev();
  const first = await dev.rendered('app');
  edit('shop/key.yaml', 'aes256-gcm96', 'rot13');
  await dev.logged('shop/key.yaml:9: spec.type: expected one of');

  edit('shop/secret.yaml', 'value: app', 'value: edited');
  expect(await dev.rendered('edited')).toBe(first.replace(/(username=\W?)app/, '$1edited'));
  const encrypt = () => dev.sidecar.call('POST', 'transit/encrypt/orders', { plaintext: 'aGk=' });
  expect((await encrypt()).status).toBe(200);

  edit('shop/store.yaml', 'encrypt: [orders]', 'encrypt: []');
  await expect.poll(async () => (await encrypt()).status).toBe(403);

  edit('shop/checkout.yaml', 'secret-db.env: db/main', 'secret-user: db/main#username');
  await dev.until(() => read('out/shop/checkout/user') === 'edited');
  expect((await dev.sidecar.call('GET', 'secret/data/db/main')).status).toBe(200);

  rmSync(join(dir, 'shop/checkout.yaml'));
  await expect.poll(() => encrypt().catch((error) => error.code)).toBe('ECONNREFUSED');
  expect(await dev.stop()).toBe(0);
});

test.each([
  ['nothing wrong', 'key.yaml', '', '', /stops\.$/],
  ['a bad manifest', 'rotation.yaml', 'interval: ', 'interval: x', /But 1 problem remains: see/],
  [
    'a resource that is not Ready',
    'rotation.yaml',
    /(TransitKey,?\s+name: )orders/,
    '$1absent',
    /But 1 problem/,
  ],
  [
    'a sidecar that cannot render',
    'checkout.yaml',
    'db.env: db/main',
    'db.env: db/no',
    /But 1 problem/,
  ],
  ['a bad key and its policy', 'key.yaml', 'aes256-gcm96', 'rot13', /But 2 problems remain/],
])('the Ready line with %s', async (_name, file, from, to, expected) => {
  edit(`shop/${file}`, from, to);
  const dev = await startDev();
  expect(/^Ready\..*/m.exec(dev.output())?.[0]).toMatch(expected);
});

test('status says when a token or a namespace is missing', async () => {
  const dev = await startDev();
  const status = (...flags: string[]) => keyturn(['status', '--address', dev.url, ...flags]);
  const [token, store] = [
    ['--token', dev.token],
    ['--namespace', 'shop/main'],
  ];
  for (const flags of [[], store]) {
    expect(await status(...flags)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('there is no token'),
    });
  }
  expect(await status(...token, ...store)).toMatchObject({ code: 0, stderr: '' });
  await http(dev.url, { token: dev.token }).must('POST', 'sys/mounts/transit', { type: 'transit' });
  expect(await status(...token)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('give --namespace'),
  });
});

test("a workload with Vault Agent's annotations is served only when asked for", async () => {
  cpSync('examples/vault-agent', join(dir, 'billing'), { recursive: true });
  const flags = ['-f', 'shop', '-f', 'billing', '--out', 'out'];
  await (await startDev(flags)).stop();
  expect(existsSync(join(dir, 'out/billing'))).toBe(false);

  const dev = await startDev([...flags, '--vault-agent-store', 'main']);
  await dev.until(() => read('out/billing/invoices/db.env').includes('postgres://invoices:'));
  await dev.logged('vault.hashicorp.com/tls-skip-verify is ignored');
  edit('billing/invoices.yaml', '{{- end }}', '');
  await dev.logged('agent-inject-template-db.env: line 1: this block has no {{end}}');
  edit('billing/invoices.yaml', "'0440'", 'rw');
  await dev.logged('agent-inject-perms-db.env: expected an octal mode');
});

test.each(['the embedded store', 'etcd'])(
  'on %s, all survives kill -9, and nothing is in the clear',
  async (storage) => {
    const etcd = storage === 'etcd' ? await startEtcd() : undefined;
    onTestFinished(() => etcd?.stop());
    const flags = ['-f', 'shop', '--out', 'out', ...(etcd ? onEtcd(etcd) : [])];
    edit('shop/rotation.yaml', '# annotations', 'annotations');
    const first = await startDev(flags);
    const file = await first.rendered('password');
    edit('shop/rotation.yaml', "'1'", "'2'");
    await first.until(() => statuses()['TransitKey/shop/orders'].status.latestVersion === 2);
    const { data } = await first.sidecar.must('POST', 'transit/encrypt/orders', {
      plaintext: 'aGk=',
    });
    const before = statuses();
    await first.stop('SIGKILL');
    rmSync(join(dir, 'out'), { recursive: true });

    const second = await startDev(flags);
    expect(await second.rendered('password')).toBe(file);
    const decrypted = await second.sidecar.must('POST', 'transit/decrypt/orders', data);
    expect(decrypted.data.plaintext).toBe('aGk=');
    expect(second.token).toBe(first.token);
    expect(await second.stop()).toBe(0);
    for (const id of ['SecretStore/shop/main', 'KvSecret/shop/db', 'TransitKey/shop/orders']) {
      expect(statuses()[id]).toEqual(before[id]);
    }

    const password = /password=\W?(\w{32})/.exec(file)![1];
    const kept = readdirSync(join(dir, '.keyturn/data')).map((name) =>
      read(`.keyturn/data/${name}`),
    );
    expect(kept.filter((text) => text.includes(password) || text.includes(first.token))).toEqual(
      [],
    );
    expect(first.output() + second.output()).not.toContain(password);
  },
);

test('with no manifests it is a dev server for bao, with the root token of this run', async () => {
  const first = await startDev(['--root-token', 'first']);
  const bao = baoCommand(first.url, 'first');
  expect(await bao(['kv', 'put', 'secret/hello', 'to=world'])).toMatchObject({ code: 0 });
  await first.stop();

  const { url } = await startDev(['--root-token', 'second']);
  const get = (token: string) => baoCommand(url, token)(['kv', 'get', '-field=to', 'secret/hello']);
  expect((await get('second')).stdout).toBe('world');
  expect((await get('first')).stderr).toContain('403');
});

test('a workload with no grant gets no file, and is told why', async () => {
  edit('shop/checkout.yaml', 'serviceAccountName: checkout', 'serviceAccountName: stranger');
  const dev = await startDev();
  await dev.until(() => /warn: shop\/checkout: .*stranger/.test(dev.output()));
  expect(existsSync(join(dir, ENV_FILE))).toBe(false);
});

test('a value from keyturn encrypt reaches the file', async () => {
  const dev = await startDev();
  writeFileSync(join(dir, 'key.pem'), statuses()['SecretStore/shop/main'].status.publicKey);
  const encrypt = (input: string, ...flags: string[]) =>
    run(
      process.execPath,
      [KEYTURN, 'encrypt', '--namespace', 'shop', '--public-key', 'key.pem', ...flags],
      { cwd: dir, input },
    );
  const source = /(value|encrypted): .*/;
  const username = async () =>
    (await dev.sidecar.must('GET', 'secret/data/db/main')).data.data.username;

  edit('shop/secret.yaml', source, `encrypted: ${(await encrypt('from-git\n')).stdout}`);
  await dev.rendered('from-git');
  expect(await username()).toBe('from-git');
  edit('shop/secret.yaml', source, `encrypted: ${(await encrypt('two\nlines\n')).stdout}`);
  await expect.poll(username).toBe('two\nlines\n');
  edit('shop/secret.yaml', source, `encrypted: ${(await encrypt('a\n', '--keep-newline')).stdout}`);
  await expect.poll(username).toBe('a\n');

  expect(await encrypt('')).toMatchObject({ code: 1, stderr: expect.stringContaining('empty') });
  expect((await encrypt('a', '--namespace', 'Shop')).stderr).toContain('--namespace: expected');
  expect((await encrypt('a', '--public-key', 'shop/key.yaml')).stderr).toContain('RSA public key');
});

test('data without its seal key, and statuses without their data, never start afresh', async () => {
  await (await startDev()).stop();
  const key = read('.keyturn/data/seal.key');
  rmSync(join(dir, '.keyturn/data/seal.key'));
  expect(await failure()).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('seal.key is missing'),
  });

  writeFileSync(join(dir, '.keyturn/data/seal.key'), key);
  rmSync(join(dir, '.keyturn/data/keyturn.mdb'));
  const dev = await startDev();
  await dev.logged('SecretStore shop/main: The engine no longer has the namespace shop/main/');
});

test('a missing path, a folder in use and a port in use are each named', async () => {
  expect(await failure('-f', 'nowhere')).toMatchObject({
    code: 1,
    stderr: 'error: -f nowhere: no such file or folder\n',
  });
  const { url } = await startDev([]);
  expect((await failure()).stderr).toContain('is in use by another Keyturn');
  const { stderr } = await failure('--data-dir', 'second', '--listen', new URL(url).host);
  expect(stderr).toContain('another program has it');
});
