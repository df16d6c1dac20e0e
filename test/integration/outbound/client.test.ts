/** Every address here is loopback, and every name is answered from `names`. */
import { once } from 'node:events';
import http, { type RequestListener } from 'node:http';
import https from 'node:https';
import { connect, isIP } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { listen } from '../../../common/address.js';
import { issue, makeAuthority } from '../../../operator/bootstrap/x509.js';
import type { OutboundSettings } from '../../../operator/engine/core/outbound/client.js';
import { OutboundClient } from '../../../operator/engine/core/outbound/client.js';
import { parseHostPattern, parseRule } from '../../../operator/engine/core/outbound/rules.js';

/** The rules take these for other machines' addresses. */
const [FAR, OTHER] = ['127.9.0.1', '127.9.0.2'];
vi.mock('../../../operator/engine/sdk/outbound.js', async (original) => {
  const real = await original<any>();
  const isLoopbackAddress = (address: string, bits?: number) =>
    !address.startsWith('127.9.') && real.isLoopbackAddress(address, bits);
  return { ...real, isLoopbackAddress };
});

const names = vi.hoisted(() => new Map<string, () => string[] | Promise<string[]>>());
vi.mock('node:dns/promises', () => ({
  async lookup(name: string) {
    const addresses = await names.get(name)?.();
    if (!addresses) throw Object.assign(new Error(`ENOTFOUND ${name}`), { code: 'ENOTFOUND' });
    return addresses.map((address) => ({ address, family: isIP(address) }));
  },
}));
beforeEach(() => {
  names.clear();
  names.set('app.test', () => [FAR]);
});

const root = new OutboundClient({}, '');
const store = (rules: string[], settings: OutboundSettings = {}) =>
  new OutboundClient({ rules: rules.map(parseRule), ...settings }, 'shop/main/');

const hello: RequestListener = (_request, response) => response.end('hello');
const redirect =
  (location: string, status = 302): RequestListener =>
  (request, response) =>
    request.url === '/end'
      ? request.pipe(response)
      : response.writeHead(status, { location }).end();

async function serve(host: string, page = hello, port = 0, tls?: https.ServerOptions) {
  const server = tls ? https.createServer(tls, page) : http.createServer(page);
  const seen = { connections: 0, requests: [] as http.IncomingMessage[] };
  server.on('connection', () => seen.connections++);
  server.on('request', (request) => seen.requests.push(request));
  ({ port } = await listen(server, { host, port }));
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(seen, { server, port, url: `http${tls ? 's' : ''}://${host}:${port}` });
}

const textOf = async (answer: Promise<{ body: Buffer }>) => (await answer).body.toString();

describe('where it connects', () => {
  test('the root goes anywhere, and a store where a rule says', async () => {
    const { url, port, requests } = await serve(FAR);
    await expect(store(['bank/*=*:*']).request(url)).rejects.toMatchObject({
      fault: 'refused',
      status: 400,
      message: expect.stringContaining(`add shop/main=${FAR}:${port} to --outbound-allow`),
    });
    expect(requests).toEqual([]);
    expect(await textOf(root.request(url))).toBe('hello');
    const byName = store([`shop/*=app.test:${port}`]);
    expect(await textOf(byName.request(`http://app.test:${port}/a?b`))).toBe('hello');
    expect(requests[1]).toMatchObject({ url: '/a?b', headers: { host: `app.test:${port}` } });
  });

  test('a store reaches loopback, by any spelling, only where that is allowed', async () => {
    const near = await serve('127.0.0.1');
    names.set('app.test', () => ['127.0.0.1']);
    for (const host of ['127.0.0.1', 'app.test', '0x7f.1', '2130706433']) {
      const url = `http://${host}:${near.port}`;
      await expect(store(['*=*:*']).request(url)).rejects.toThrow("the engine's own address");
    }
    await expect(store(['*=*:*']).connect('app.test', near.port)).rejects.toThrow('own address');
    expect(near.connections).toBe(0);
    expect(await textOf(store([], { allowLoopback: true }).request(near.url))).toBe('hello');
  });

  test('a connection goes to the address that was judged, and outlives the call', async () => {
    const far = await serve(FAR);
    const near = await serve('127.0.0.1', hello, far.port);
    const answers = [['127.0.0.1', FAR]];
    names.set('app.test', () => answers.shift() ?? ['127.0.0.1']);
    const call = new AbortController();
    const socket = await store(['*=*:*']).connect('app.test', far.port, { signal: call.signal });
    call.abort();
    socket.write('GET / HTTP/1.0\r\n\r\n');
    expect(String(await once(socket, 'data'))).toContain('200 OK');
    socket.destroy();
    expect([far.connections, near.connections]).toEqual([1, 0]);
  });

  test("a name's next address is tried when one is down", async () => {
    const { port } = await serve(FAR);
    (await serve(OTHER, hello, port)).server.close();
    names.set('app.test', () => [OTHER, FAR]);
    expect(await textOf(store(['*=*:*']).request(`http://app.test:${port}`))).toBe('hello');
  });

  test('etcd and the API server are closed to a store, wherever they have moved', async () => {
    const [own, neighbour] = [await serve(FAR), await serve(FAR)];
    const withEtcd = store(['*=*:*'], { etcd: [`https://etcd.test:${own.port}`] });
    expect(await withEtcd.resolve(FAR, own.port)).toEqual([FAR]);
    names.set('etcd.test', () => [FAR]);
    await expect(withEtcd.connect('app.test', own.port)).rejects.toThrow('it is etcd');
    await expect(withEtcd.resolve('app.test', 2380)).rejects.toThrow('it is etcd');
    expect(await textOf(withEtcd.request(neighbour.url))).toBe('hello');

    const withApi = store(['*=*:*'], { apiServers: async () => [own.url] });
    await expect(withApi.connect('app.test', own.port)).rejects.toThrow('it is the API server');
    await expect(withApi.request(own.url, { challengeAt: [FAR] })).rejects.toThrow('API server');
    expect(own.connections).toBe(0);
  });

  test('a store connects nowhere that cannot be told from those', async () => {
    const own = await serve(FAR);
    const down = () => Promise.reject(new Error('down'));
    names.set('etcd.test', down);
    for (const settings of [{ etcd: [`https://etcd.test:${own.port}`] }, { apiServers: down }]) {
      await expect(store(['*=*:*'], settings).request(own.url)).rejects.toThrow('down');
    }
    expect(own.connections).toBe(0);
  });

  test('what is no HTTP URL, host or port is refused', async () => {
    const { url, port } = await serve(FAR);
    for (const bad of ['', url.replace('http', 'ftp'), url.replace('//', '//u:p@')]) {
      await expect(root.request(bad)).rejects.toThrow('must be http or https');
    }
    for (const host of ['', `${FAR}\0.app.test`]) {
      await expect(root.connect(host, port)).rejects.toThrow('expected a host');
    }
    await expect(root.connect(FAR, 65536)).rejects.toThrow('expected a host');
  });
});

describe('redirects', () => {
  const post = { method: 'POST', body: 'secret', headers: { authorization: 'a' }, redirects: 1 };

  test('are followed only as far as asked', async () => {
    const { url, requests } = await serve(FAR, redirect('/again'));
    expect(await root.request(url)).toMatchObject({ status: 302, location: '/again' });
    await expect(root.request(url, { redirects: 2 })).rejects.toThrow('more than 2 redirects');
    expect(requests).toHaveLength(4);
  });

  test('are each judged', async () => {
    const [near, other] = [await serve('127.0.0.1'), await serve(OTHER)];
    for (const target of [near, other]) {
      const { url } = await serve(FAR, redirect(target.url));
      await expect(store([`*=${FAR}:*`]).request(url, { redirects: 1 })).rejects.toThrow(
        `may not connect to ${new URL(target.url).host}`,
      );
      expect(target.connections).toBe(0);
    }
  });

  test('keep headers and a body within the origin', async () => {
    const { url, requests } = await serve(FAR, redirect('/end', 307));
    expect(await textOf(root.request(url, post))).toBe('secret');
    expect(requests[1]).toMatchObject({ method: 'POST', headers: post.headers });
    const asksForGet = await serve(FAR, redirect('/end', 302));
    await expect(root.request(asksForGet.url, post)).rejects.toThrow('a POST with status 302');
  });

  test('take neither to another origin', async () => {
    const other = await serve(FAR);
    const { url } = await serve(FAR, redirect(other.url, 307));
    await expect(root.request(url, post)).rejects.toThrow('a POST to another origin');
    expect(await textOf(root.request(url, { headers: post.headers, redirects: 1 }))).toBe('hello');
    expect(other.requests.map(({ headers }) => headers.authorization)).toEqual([undefined]);
  });
});

describe('limits', () => {
  test('a long body fails a success, and is cut short in a failure', async () => {
    const { url } = await serve(FAR, (request, response) =>
      response.writeHead(Number(request.url!.slice(1))).end('12345'),
    );
    expect(await textOf(root.request(`${url}/200`, { maxBytes: 5 }))).toBe('12345');
    await expect(root.request(`${url}/200`, { maxBytes: 4 })).rejects.toThrow('more than 4 bytes');
    expect(await textOf(root.request(`${url}/500`, { maxBytes: 4 }))).toBe('1234');
  });

  test.each<[string, RequestListener]>([
    ['says nothing', () => undefined],
    ['never ends its body', (_request, response) => response.write('a')],
    ['states no length', (request) => request.socket.write('HTTP/1.0 200 OK\r\n\r\na')],
  ])('it hangs up on a server that %s', async (_name, page) => {
    const { url, port, requests } = await serve(FAR, page);
    await expect(root.request(`${url}/secret`, { timeout: 200 })).rejects.toMatchObject({
      fault: 'timeout',
      message: `no answer from ${FAR}:${port}: timed out`,
    });
    await expect.poll(() => requests.every(({ socket }) => socket.destroyed)).toBe(true);
  });

  test('a body that breaks off is a failure', async () => {
    const { url } = await serve(FAR, (request) =>
      request.socket.end('HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\na'),
    );
    await expect(root.request(url)).rejects.toMatchObject({ fault: 'failed' });
  });

  test('a call ends on time or on its signal, even during a look-up', async () => {
    const { port } = await serve(FAR);
    names.set('app.test', () => new Promise(() => undefined));
    await expect(root.connect('app.test', port, { timeout: 1 })).rejects.toThrow('timed out');
    for (const signal of [AbortSignal.abort(), AbortSignal.timeout(1)]) {
      await expect(root.connect('app.test', port, { signal })).rejects.toThrow('cancelled');
    }
  });
});

const authority = await makeAuthority('test', Date.now());
const ca = authority.cert;
const certificateFor = (commonName: string, ...hosts: string[]) =>
  issue(authority, { commonName, hosts, usages: ['serverAuth', 'clientAuth'] }, Date.now());
const tls = { ...(await certificateFor('app', 'app.test', OTHER)), ca };

describe('TLS', () => {
  test('the certificate must be from the CA, and for the host that was asked for', async () => {
    const { url, port } = await serve(FAR, hello, 0, tls);
    const named = `https://app.test:${port}`;
    expect(await textOf(root.request(named, { ca }))).toBe('hello');
    expect(await textOf(root.request((await serve(OTHER, hello, 0, tls)).url, { ca }))).toBe(
      'hello',
    );
    await expect(root.request(named)).rejects.toThrow('certificate');
    await expect(root.request(named, { ca: '' })).rejects.toThrow('no PEM certificate');
    await expect(root.request(url, { ca })).rejects.toMatchObject({
      code: 'ERR_TLS_CERT_ALTNAME_INVALID',
    });
    expect(await textOf(store([]).request(named, { challengeAt: [FAR] }))).toBe('hello');
  });

  test('a client certificate stays with its origin, and no redirect leaves HTTPS', async () => {
    const asking = { ...tls, requestCert: true, rejectUnauthorized: false };
    const whoIs: RequestListener = ({ socket }, response) =>
      response.end((socket as TLSSocket).getPeerCertificate().subject?.CN ?? 'nobody');
    const options = { ca, clientCertificate: await certificateFor('engine'), redirects: 1 };
    const { url } = await serve(OTHER, whoIs, 0, asking);
    const via = async (target: string) =>
      root.request((await serve(OTHER, redirect(target), 0, asking)).url, options);
    expect(await textOf(root.request(url, options))).toBe('engine');
    expect(await textOf(via(url))).toBe('nobody');
    await expect(via((await serve(OTHER)).url)).rejects.toThrow('from HTTPS to HTTP');
  });
});

describe('a proxy', () => {
  /** It joins every tunnel to one port of FAR, or refuses it. */
  async function startProxy(port?: number, except: string[] = []) {
    const { server, url } = await serve(OTHER);
    const tunnels: string[] = [];
    server.on('connect', (request, socket) => {
      tunnels.push(request.url!);
      if (!port) return void socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
      const onward = connect(port, FAR).on('error', () => socket.destroy());
      socket.on('error', () => onward.destroy()).write('HTTP/1.1 200 OK\r\n\r\n');
      socket.pipe(onward).pipe(socket);
    });
    return { tunnels, proxy: { url: new URL(url), except: except.map(parseHostPattern) } };
  }

  test.each(['http', 'https'])('is given the address that was judged, for %s', async (scheme) => {
    const { port } = await serve(FAR, hello, 0, scheme === 'https' ? tls : undefined);
    const { proxy, tunnels } = await startProxy(port);
    const url = `${scheme}://app.test:${port}`;
    await expect(store([], { proxy }).request(url, { ca })).rejects.toThrow('may not connect');
    expect(await textOf(store(['*=*:*'], { proxy }).request(url, { ca }))).toBe('hello');
    names.clear();
    expect(await textOf(new OutboundClient({ proxy }, '').request(url, { ca }))).toBe('hello');
    expect(tunnels).toEqual([`${FAR}:${port}`, `app.test:${port}`]);
  });

  test('cannot be spoken to by a store', async () => {
    const { proxy } = await startProxy();
    const connecting = store(['*=*:*'], { proxy }).connect(OTHER, Number(proxy.url.port));
    await expect(connecting).rejects.toThrow('it is the proxy');
  });

  test('may refuse, and is not asked about excepted hosts or challenges', async () => {
    const { url, port } = await serve(FAR);
    const { proxy, tunnels } = await startProxy(undefined, ['*.test']);
    const client = store(['*=*:*'], { proxy });
    await expect(client.request(url)).rejects.toThrow('the proxy answered with status 403');
    expect(await textOf(client.request(`http://app.test:${port}`))).toBe('hello');
    expect(await textOf(client.request(url, { challengeAt: [FAR] }))).toBe('hello');
    expect(tunnels).toHaveLength(1);
  });
});
