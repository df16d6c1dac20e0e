import fc from 'fast-check';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { startEngine, type TestEngine } from '../support/engine.js';
import { http } from '../support/http.js';
import { damaged, runs } from './fuzz/text.js';
import { head, rawClient, statusesIn, UPGRADE } from './raw.js';
import { TIMEOUT } from './settings.js';

let testEngine: TestEngine;
let url: string;
/** It can reach nothing but secrets and their events, whatever becomes of a path. */
let token: string;

beforeAll(async () => {
  testEngine = await startEngine();
  ({ url } = await testEngine.listen());
  await testEngine.client.write('sys/mounts/secret', { type: 'kv-v2' });
  token = testEngine.engine.grantLocal(
    'fuzzer',
    `path "secret/*" { capabilities = ["create", "read", "update", "patch", "delete", "list"] }
     path "sys/events/subscribe/*" { capabilities = ["read"] }`,
  );
});
afterEach(async () => {
  expect(testEngine.logs.filter((line) => line.includes('internal error'))).toEqual([]);
  await http(url, { token }).must('POST', 'secret/data/after', { data: { still: 'serving' } });
});
afterAll(() => testEngine.close());

test('a well-framed request gets an answer, and never a 5xx', { timeout: TIMEOUT }, async () => {
  const line = (...samples: string[]) =>
    damaged(samples).map((text) => text.replace(/[\r\n]/g, ''));
  const request = fc.record({
    method: fc.constantFrom('GET', 'HEAD', 'LIST', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'),
    path: line('data/a%2Fb?version=1', 'metadata//?list=true&limit=1&after=%ff', 'data/a').map(
      (path) =>
        path.replace(/[^!-~]/gu, (char) => Buffer.from(char).toString('hex').replace(/../g, '%$&')),
    ),
    headers: fc.array(
      fc.oneof(
        ...Object.entries({
          'content-type': ['application/merge-patch+json', 'application/x-www-form-urlencoded'],
          'x-vault-namespace': ['root/', '/a/b'],
          'x-vault-wrap-ttl': ['1h30m', '60'],
          authorization: ['Bearer hvs.AAAA', 'Bearer hvb.AAAA'],
          'if-modified-since': ['Tue, 01 Jan 2030 00:00:00 GMT'],
        }).map(([name, samples]) => line(...samples).map((value) => `${name}: ${value}`)),
      ),
      { maxLength: 2 },
    ),
    body: fc.oneof(
      damaged(['{"data": {"a": 1.10}, "options": {"cas": 0}}', 'data=a&data=%zz&__proto__=1']),
      fc.uint8Array(),
    ),
    hasToken: fc.nat(4),
  });
  const seen = new Set<number>();
  await fc.assert(
    fc.asyncProperty(request, async ({ method, path, headers, body, hasToken }) => {
      const bytes = Buffer.from(body);
      const all = [...headers, `content-length: ${bytes.length}`, 'connection: close'];
      if (hasToken) all.push(`x-vault-token: ${token}`);
      const start = Buffer.from(head(`${method} /v1/secret/${path}`, ...all));
      const { closed } = await rawClient(url, Buffer.concat([start, bytes]));
      const [status] = statusesIn(await closed);
      expect(status).toBeLessThan(500);
      seen.add(status!);
    }),
    runs(1000),
  );
  expect([...seen]).toEqual(expect.arrayContaining([200, 400, 403, 404, 405]));
});

test(
  'a damaged stream of bytes ends its connection and no more',
  { timeout: TIMEOUT },
  async () => {
    const post = 'POST /v1/secret/data/a';
    const auth = 'x-vault-token: TOKEN';
    const streams = damaged([
      head('LIST /v1/secret/metadata', auth).repeat(3),
      `${head(post, auth, 'content-length: 11', 'expect: 100-continue')}{"data":{}}`,
      `${head(post, auth, 'transfer-encoding: chunked')}5\r\n{"dat\r\n6;x=y\r\na":{}}\r\n0\r\n\r\n`,
      head('GET /v1/sys/health') +
        head('LIST /v1/secret/metadata', 'connection: upgrade', 'upgrade: h2c'),
      `${head('GET /v1/sys/events/subscribe/*?json=true&from_revision=1', auth, ...UPGRADE)}\x09\0\0\0`,
      head('GET /v1/sys/health') + head('GET /v1/sys/events/subscribe/*', auth, ...UPGRADE),
      head('GET /other', 'content-length: 5') + head('CONNECT /v1/'),
    ]);
    await fc.assert(
      fc.asyncProperty(streams, fc.nat(300), async (stream, split) => {
        const text = stream.replaceAll('TOKEN', token);
        const { socket, closed } = await rawClient(url, text.slice(0, split));
        await new Promise(setImmediate);
        socket.write(text.slice(split));
        // Node abandons the requests of a client that has finished sending.
        await new Promise((resolve) => setTimeout(resolve, 2));
        socket.end();
        expect(statusesIn(await closed).filter((status) => status >= 500)).toEqual([]);
      }),
      runs(600),
    );
  },
);
