import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type IncomingMessage, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { withConsole } from '../../../operator/console/serve.js';

const TYPES = {
  'index.html': 'text/html; charset=utf-8',
  'console.js': 'text/javascript; charset=utf-8',
  'console.css': 'text/css; charset=utf-8',
  'icon.svg': 'image/svg+xml',
  'licenses.txt': 'text/plain; charset=utf-8',
};

/** Each file holds its name. The folder is below one with a dot, as in npx's cache. */
async function serve(files = Object.keys(TYPES)) {
  const dir = mkdtempSync(join(tmpdir(), '.console-'));
  mkdirSync(join(dir, 'assets'));
  writeFileSync(join(dir, 'serve.js'), 'outside');
  for (const file of files) writeFileSync(join(dir, 'assets', file), file);
  const listener = withConsole(
    (incoming, outgoing) => outgoing.writeHead(404).end(`next ${incoming.url}`),
    pathToFileURL(join(dir, 'assets/')),
  );
  const server = createServer(listener).listen(0, '127.0.0.1');
  onTestFinished(() => {
    server.close();
    rmSync(dir, { recursive: true });
  });
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  return async (path: string, options = {}) => {
    const sent = request({ host: '127.0.0.1', port, path, agent: false, ...options }).end();
    const [answer] = (await once(sent, 'response')) as [IncomingMessage];
    return { status: answer.statusCode, headers: answer.headers, body: await text(answer) };
  };
}

test('views and files have their type and the security headers, and are never cached', async () => {
  const get = await serve();
  const views = ['/ui', '/ui/', '/ui/secrets?ns=a'].map((path) => [path, 'index.html']);
  const files = Object.keys(TYPES).map((file) => [`/ui/assets/${file}`, file]);
  for (const [path, file] of [...views, ...files]) {
    const { status, headers, body } = await get(path, { headers: { range: 'bytes=0-1' } });
    expect([status, body]).toEqual([200, file]);
    expect(headers).toEqual({
      'content-type': TYPES[file],
      'content-length': String(file.length),
      'content-security-policy': expect.stringMatching(/^default-src 'none'/),
      'cross-origin-resource-policy': 'same-origin',
      'referrer-policy': 'no-referrer',
      'x-content-type-options': 'nosniff',
      'cache-control': 'no-store',
      connection: 'close',
      date: expect.any(String),
    });
  }
});

test('a browser at the root is sent to the console, and all else is handed on as it came', async () => {
  const get = await serve();
  expect(await get('/', { headers: { accept: 'text/html' } })).toMatchObject({
    status: 302,
    headers: { location: '/ui/' },
  });
  const assets = ['', 'other.js', '../serve.js', '..%2fserve.js', '%', '%00'];
  for (const path of ['/', '/%', '/UI', '/ui/a.b', ...assets.map((name) => `/ui/assets/${name}`)]) {
    expect((await get(path)).body).toBe(`next ${path}`);
  }
  for (const method of ['POST', 'OPTIONS']) {
    for (const path of ['/ui', '/ui/assets/console.js']) {
      expect((await get(path, { method })).body).toBe(`next ${path}`);
    }
  }
});

test('a build without the page says what to do, and shows no path', async () => {
  expect(await (await serve([]))('/ui')).toMatchObject({
    status: 500,
    body: "The console's files are missing. `npm run build` makes them.\n",
  });
});
