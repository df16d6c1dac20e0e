import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { linesIn, problemsIn } from '../../support/audit.js';
import { run } from '../../support/process.js';
import { setUp } from './support.js';

const modeOf = (file: string) => fs.statSync(file).mode & 0o777;
const REFUSED = { status: 500, message: expect.stringContaining('could record the request') };

describe('a file', () => {
  test('has mode 0600 unless another is asked for', async () => {
    const kt = await setUp();
    await kt.enable();
    const nested = join(kt.folder, 'new/folders/vault-audit.json');
    await kt.enable({ file_path: nested, mode: '0640' }, 'other');
    expect([modeOf(kt.file), modeOf(nested)]).toEqual([0o600, 0o640]);
    await expect(kt.enable({}, 'third')).rejects.toThrow('log/ already writes to that file');
  });

  test('is refused unless it is a log, and what is there stays as it was', async () => {
    const kt = await setUp();
    const at = (name: string) => join(kt.folder, name);
    fs.writeFileSync(at('key.txt'), 'a key', { mode: 0o644 });
    fs.writeFileSync(at('program.log'), '', { mode: 0o755 });
    fs.writeFileSync(at('empty'), '');
    fs.symlinkSync(at('empty'), at('soft.log'));
    fs.linkSync(at('empty'), at('hard.log'));
    fs.mkdirSync(at('folder.log'));
    fs.mkdirSync(at('node_modules'));
    fs.symlinkSync(at('node_modules'), at('detour'));
    await run('mkfifo', [at('pipe.log')]);
    const before = fs.readdirSync(kt.folder, { recursive: true });

    const causes = {
      'key.txt': 'something other than audit entries',
      'program.log': 'executable',
      'soft.log': 'symbolic link',
      'hard.log': 'another name',
      'folder.log': 'directory',
      'pipe.log': 'not a regular file',
      'detour/new/audit.log': 'holds programs',
      'start.sh': 'the name must be',
      '.profile': 'the name must be',
      'package.json': 'the name must be',
      'keyturn.mdb': 'the name must be',
    };
    for (const [name, cause] of Object.entries(causes)) {
      const refusal = { status: 400, message: expect.stringContaining(cause) };
      await expect(kt.enable({ file_path: at(name) }), name).rejects.toMatchObject(refusal);
    }
    await expect(kt.enable({ write_timeout: '0' })).rejects.toThrow('invalid write_timeout');
    expect(await kt.client.read('sys/audit')).toEqual({});
    expect(fs.readdirSync(kt.folder, { recursive: true })).toEqual(before);
    expect([fs.readFileSync(at('key.txt'), 'utf8'), modeOf(at('key.txt'))]).toEqual([
      'a key',
      0o644,
    ]);
  });

  test("holds a caller's text escaped, and gives it back as it was", async () => {
    const kt = await setUp();
    await kt.enable();
    const path = 'kv/$(a)`b`<c>","chain":{';
    await kt.client.write(path, { '$(d)\n': 1 });
    expect(fs.readFileSync(kt.file, 'utf8')).not.toMatch(/[$`<]/);
    expect(kt.entries(path)[0].request.data).toEqual({ '$(d)\n': 1 });
    expect(problemsIn(linesIn(kt.file))).toEqual([]);
  });

  test('that cannot be written stops every request before it has an effect', async () => {
    const kt = await setUp();
    const { auth } = await kt.client.write('auth/token/create', { num_uses: 1 });
    await kt.enable();
    await kt.client.read('kv/a');
    fs.renameSync(kt.file, `${kt.file}.1`);
    fs.mkdirSync(kt.file);
    kt.engine.reopenAuditDevices();
    const { revision } = await kt.store.get('head');

    await expect(kt.client.write('kv/a', { b: 'c' })).rejects.toMatchObject(REFUSED);
    for (const token of [auth!.client_token, 'unknown']) {
      await expect(kt.client.with({ token }).read('kv/a')).rejects.toMatchObject(REFUSED);
    }
    const stream = { namespace: '', token: kt.rootToken, eventType: '*' };
    await expect(kt.engine.subscribe(stream, () => undefined)).rejects.toMatchObject(REFUSED);
    expect((await kt.store.get('head')).revision).toBe(revision);
    expect(kt.logs.filter((line) => line.includes('the audit device fails'))).toHaveLength(1);

    fs.rmdirSync(kt.file);
    await expect.poll(async () => (await kt.client.send('read', 'kv/a')).status).toBe(404);
    expect(problemsIn([...linesIn(`${kt.file}.1`), ...linesIn(kt.file)])).toEqual([]);
  });

  test('that fails after the request was recorded withholds the answer', async () => {
    const kt = await setUp({
      async tokenReviewer() {
        fs.rmSync(kt.file);
        fs.mkdirSync(kt.file);
        kt.engine.reopenAuditDevices();
        return { namespace: 'shop', name: 'web', uid: 'u' };
      },
    });
    await kt.client.write('sys/auth/kubernetes', { type: 'kubernetes' });
    const role = { bound_service_account_names: 'web', bound_service_account_namespaces: 'shop' };
    await kt.client.write('auth/kubernetes/role/web', role);
    await kt.enable();
    expect(
      await kt.client.send('write', 'auth/kubernetes/login', { role: 'web', jwt: 'a' }),
    ).toEqual({
      status: 500,
      body: { errors: [expect.stringContaining('may have taken effect')] },
    });
  });

  test('that was deleted is made again', async () => {
    const kt = await setUp();
    await kt.enable();
    await kt.client.read('kv/a');
    fs.rmSync(kt.file);
    await expect.poll(() => kt.client.read('kv/a').then(() => fs.existsSync(kt.file))).toBe(true);
  });

  test('that ends in half a line gets its next entry on a new one', async () => {
    const kt = await setUp();
    await kt.enable();
    await kt.client.read('kv/a');
    fs.appendFileSync(kt.file, linesIn(kt.file)[0]!.slice(0, 100));
    await (await kt.replica()).client.read('kv/a');
    expect(problemsIn(linesIn(kt.file))).toEqual([expect.stringMatching(/^3: .*cut short/)]);
  });
});

async function startCollector(path?: string) {
  const sockets = new Set<Socket>();
  const collector = { text: '', reads: true, address: '', stop, start };
  const server = createServer((socket) => {
    sockets.add(socket.on('error', () => undefined));
    if (collector.reads) socket.on('data', (chunk) => (collector.text += chunk));
  });
  let port = 0;
  async function start() {
    await once(path ? server.listen(path) : server.listen(port, '127.0.0.1'), 'listening');
    port = (server.address() as AddressInfo).port;
    collector.address = path ?? `127.0.0.1:${port}`;
  }
  async function stop() {
    sockets.forEach((socket) => socket.destroy());
    await new Promise((resolve) => server.close(resolve));
  }
  await start();
  onTestFinished(stop);
  return collector;
}

describe('a socket', () => {
  const enable = (kt: Awaited<ReturnType<typeof setUp>>, options: Record<string, string>) =>
    kt.client.write('sys/audit/socket', { type: 'socket', options });

  test.for(['tcp', 'unix'])('of type %s is needed while it is the only device', async (type) => {
    const kt = await setUp();
    const collector = await startCollector(type === 'unix' ? join(kt.folder, 's') : undefined);
    const options = { address: collector.address, socket_type: type, write_timeout: '30s' };
    const lines = () => collector.text.split('\n').slice(0, -1);
    await enable(kt, options);
    await kt.client.write('kv/a', { n: 1 });
    await expect.poll(lines).toHaveLength(2);
    expect(problemsIn(lines())).toEqual([]);

    await collector.stop();
    await expect.poll(async () => (await kt.client.send('read', 'kv/a')).status).toBe(500);
    await expect(kt.client.write('kv/a', { n: 2 })).rejects.toMatchObject(REFUSED);
    await collector.start();
    await expect.poll(() => kt.client.read('kv/a')).toEqual({ n: 1 });

    await kt.enable();
    await collector.stop();
    for (const n of [3, 4, 5]) await kt.client.write('kv/b', { n });
    expect(kt.entries('kv/b')).toHaveLength(6);
    await kt.client.delete('sys/audit/socket');
    await expect(enable(kt, options)).rejects.toThrow('cannot use the audit device');
  });

  test('that is not read holds no request for ever', async () => {
    const kt = await setUp();
    const collector = await startCollector(join(kt.folder, 's'));
    collector.reads = false;
    await enable(kt, { address: collector.address, socket_type: 'unix', log_raw: 'true' });
    const large = { text: 'x'.repeat(1_000_000) };
    await expect(kt.client.write('kv/a', large)).rejects.toMatchObject(REFUSED);
    collector.reads = true;
    await expect.poll(async () => (await kt.client.send('read', 'kv/a')).status).toBe(404);
  });

  test('of type udp sends each entry that fits in a datagram, and refuses the others', async () => {
    const kt = await setUp();
    const received: string[] = [];
    const server = createSocket('udp4', (message) => received.push(message.toString().trimEnd()));
    await once(server.bind(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const address = `127.0.0.1:${server.address().port}`;
    await enable(kt, { address, socket_type: 'udp', log_raw: 'true', write_timeout: '30s' });
    await expect(kt.client.write('kv/a', { text: 'x'.repeat(70_000) })).rejects.toMatchObject(
      REFUSED,
    );
    expect(await kt.client.read('kv/a')).toBeUndefined();
    await expect.poll(() => received).toHaveLength(2);
    expect(problemsIn(received)).toEqual([]);
  });
});
