/** Serves the console's few files at `/ui`. The page then talks to `/v1/` like any other client. */
import type { RequestListener } from 'node:http';
import { fileURLToPath } from 'node:url';
import express, { type ErrorRequestHandler } from 'express';
import { notFound } from '../http/server.js';

const ASSETS = new URL('assets/', import.meta.url);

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

/** Nothing is cached, so there is nothing to validate or to resume. */
const WHOLE_FILES = { etag: false, lastModified: false, acceptRanges: false };

/** Express's own error page shows the stack. */
const failed: ErrorRequestHandler = (error: { status?: number }, _request, response, _next) => {
  if (response.headersSent) return void response.destroy();
  response.set(HEADERS).type('text/plain');
  if (error.status === 412) response.sendStatus(412);
  else response.status(500).send("The console's files are missing. `npm run build` makes them.\n");
};

/** `next` gets every request that is not for the console. */
export function withConsole(next: RequestListener = notFound, assets = ASSETS): RequestListener {
  const root = fileURLToPath(assets);
  const files = express.static(root, {
    ...WHOLE_FILES,
    index: false,
    redirect: false,
    setHeaders: (response) => void response.set(HEADERS),
  });
  return (
    express()
      .disable('x-powered-by')
      .disable('etag')
      .enable('case sensitive routing')
      .get('/', (request, response, skip) => {
        if (request.headers.accept?.includes('text/html'))
          response.writeHead(302, { location: '/ui/' }).end();
        else skip();
      })
      .use('/ui/assets', files)
      // The name of a view has no dot. The page itself says when it knows no such view.
      .get(/^\/ui(\/[a-z]*)?$/, (_request, response) => {
        response.sendFile('index.html', { ...WHOLE_FILES, root, headers: HEADERS });
      })
      .use((request: express.Request, response: express.Response) => next(request, response))
      .use(failed)
  );
}
