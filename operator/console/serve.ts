/** Serves the console's few files at `/ui`. The page then talks to `/v1/` like any other client. */
import { readFile } from 'node:fs/promises';
import type { RequestListener, ServerResponse } from 'node:http';
import { notFound } from '../http/server.js';

const ASSETS = new URL('assets/', import.meta.url);

/** Only these are ever read, so no path of a request reaches the file system. */
const FILES = new Map([
  ['index.html', 'text/html; charset=utf-8'],
  ['console.js', 'text/javascript; charset=utf-8'],
  ['console.css', 'text/css; charset=utf-8'],
  ['icon.svg', 'image/svg+xml'],
  ['licenses.txt', 'text/plain; charset=utf-8'],
]);

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; '),
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  // Also keeps a page that shows a secret out of the browser's back-forward cache.
  'cache-control': 'no-store',
};

/** `next` gets every request that is not for the console. */
export function withConsole(next: RequestListener = notFound, assets = ASSETS): RequestListener {
  const loaded = new Map<string, Buffer>();
  const serve = async (outgoing: ServerResponse, file: string): Promise<void> => {
    const body = loaded.get(file) ?? (await readFile(new URL(file, assets)));
    loaded.set(file, body);
    const type = FILES.get(file);
    outgoing.writeHead(200, { ...HEADERS, 'content-type': type, 'content-length': body.length });
    outgoing.end(body);
  };

  return (incoming, outgoing) => {
    const [path = ''] = (incoming.url ?? '').split('?', 1);
    const isRead = incoming.method === 'GET' || incoming.method === 'HEAD';
    const isBrowserAtRoot = path === '/' && incoming.headers.accept?.includes('text/html');
    // The name of a view has no dot. The page itself says when it knows no such view.
    const name = /^\/ui(?:\/([a-z]*)|\/assets\/([\w.]+))?$/.exec(path);
    const file = name && (name[2] ?? 'index.html');
    if (isRead && isBrowserAtRoot) {
      outgoing.writeHead(302, { location: '/ui/' }).end();
    } else if (isRead && file && FILES.has(file)) {
      serve(outgoing, file).catch(() => {
        outgoing.writeHead(500, { ...HEADERS, 'content-type': 'text/plain' });
        outgoing.end("The console's files are missing. `npm run build` makes them.\n");
      });
    } else {
      next(incoming, outgoing);
    }
  };
}
