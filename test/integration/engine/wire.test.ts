import { once } from 'node:events';
import { connect } from 'node:net';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { http, type Http } from '../../support/http.js';

let kt: TestEngine;
let port: number;
let api: Http;
let limited: Http;

beforeAll(async () => {
  kt = await startEngine();
  const { url, address } = await kt.listen();
  port = address.port;
  api = http(url, { token: kt.rootToken });
  await api.must('POST', 'sys/mounts/kv', { type: 'kv' });
  await api.must('POST', 'kv/open/a', { value: 'open' });
  await api.must('POST', 'kv/open/closed', { value: 'hunter2' });
  await api.must('POST', 'kv/private', { value: 'hunter2' });
  await api.must('PUT', 'sys/policies/acl/open', {
    policy: `path "kv/open/*" { capabilities = ["read"] }
             path "kv/open/closed" { capabilities = ["deny"] }`,
  });
  const { auth } = await api.must('POST', 'auth/token/create', { policies: ['open'] });
  limited = api.with({ token: auth.client_token });
});
afterAll(() => kt.close());

test.each([
  ['kv/open/a', 200],
  ['kv//open///a', 200],
  ['kv/%6Fpen%2Fa', 200],
  ['kv/open/../private', 400],
  ['kv/open/%2e%2e/private', 400],
  ['kv/open/..%2Fprivate', 400],
  ['kv/open/./closed', 400],
  ['kv/open/%2Fclosed', 400],
  ['kv/open/closed%00', 400],
  ['kv/open/closed%0A', 400],
  ['kv/open/%ff', 400],
  ['kv/open/%', 400],
  ['kv/open//closed', 403],
  ['kv/open/%63losed', 403],
  ['kv/open/closed/', 404],
  ['kv/open/%252e%252e/private', 404],
  ['kv/open/a?path=private', 200],
  [`kv/open/${'x'.repeat(2040)}`, 404],
  [`kv/open/${'x'.repeat(2041)}`, 414],
])('the policy and the handler read one path in %.40s', async (path, status) => {
  const answer = await limited.call('GET', path);
  expect(answer.status).toBe(status);
  expect(answer.text).not.toContain('hunter2');
});

const nested = (depth: number) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`;

test.each<[string, string | Buffer, number, string]>([
  ['cut short', '{"a": "hunter2', 400, 'invalid JSON'],
  ['a list', '["hunter2"]', 400, 'must be an object'],
  ['Latin-1', Buffer.from('{"a": "é"}', 'latin1'), 400, 'not UTF-8'],
  ['too many values', `{"a":[${'{},'.repeat(500_000)}0]}`, 400, 'more than 1000000 values'],
  ['too many exact numbers', `{"a":[${'-0,'.repeat(100_000)}0]}`, 400, 'more than 1000000 values'],
  ['too deep', nested(301), 400, 'deeper than 300'],
  ['too large to store', JSON.stringify({ a: 'x'.repeat(1_400_000) }), 413, 'can hold at most'],
  ['too large to read', Buffer.alloc(32 * 2 ** 20 + 1, ' '), 413, 'at most 32 MiB'],
])('a body that is %s is refused, and changes nothing', async (_name, body, status, cause) => {
  const answer = await api.call('POST', 'kv/refused', body);
  expect(answer).toMatchObject({ status, body: { errors: [expect.stringContaining(cause)] } });
  expect(answer.text).not.toContain('hunter2');
  expect((await api.call('GET', 'kv/refused')).status).toBe(404);
});

test('a body may be as deep as the limit, have a byte order mark, or be a form', async () => {
  const form = { headers: { 'content-type': 'application/x-www-form-urlencoded' } };
  for (const [body, options, stored] of [
    [nested(300), {}, nested(300)],
    ['\ufeff{"a":"é"}', {}, '{"a":"é"}'],
    ['a=1&b=%C3%A9', form, '{"a":"1","b":"é"}'],
    [' {"a":1}', form, '{"a":1}'],
  ] as const) {
    await api.must('POST', 'kv/body', body, options);
    expect(JSON.stringify((await api.must('GET', 'kv/body')).data)).toBe(stored);
  }
});

/** Sends each piece by itself, and waits for an answer after those that end a request. */
async function converse(requests: string[][]): Promise<string[]> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  const answers = [];
  for (const pieces of requests) {
    const answer = once(socket, 'data');
    for (const piece of pieces) {
      socket.write(piece);
      await api.must('GET', 'sys/health');
    }
    answers.push(String(await answer));
  }
  socket.destroy();
  return answers;
}

const head = (line: string, ...headers: string[]) =>
  [`${line} HTTP/1.1`, 'Host: test', 'Authorization: Bearer root-token', ...headers, '', ''].join(
    '\r\n',
  );

test('LIST works at any point of a connection, and the word is left alone in a body', async () => {
  const list = head('LIST /v1/kv/open');
  const answers = await converse([
    [list],
    [head('PUT /v1/kv/word', 'Content-Length: 14'), '{"a":"', 'LIST /"}'],
    [list.slice(0, 9), list.slice(9)],
    [head('GET /v1/kv/word')],
  ]);
  const keys = expect.stringContaining('"keys":["a","closed"]');
  expect(answers).toEqual([
    keys,
    expect.stringContaining(' 204 '),
    keys,
    expect.stringContaining('LIST /'),
  ]);
});

test('an offer of HTTP/2 is declined, and the call is served', async () => {
  const offer = ['Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c'];
  const answers = await converse([
    [head('PUT /v1/kv/java', ...offer, 'Content-Length: 7'), '{"a":1}'],
    [head('LIST /v1/kv/open', ...offer)],
    [head('GET /v1/kv/java', ...offer)],
  ]);
  expect(answers).toEqual(
    [' 204 ', '"keys"', '"data":{"a":1}'].map((text) => expect.stringContaining(text)),
  );
});

test('a stranger cannot tell a mount or a route that exists from one that does not', async () => {
  const paths = ['kv/private', 'absent/x', 'sys/absent', 'sys/mounts/kv'];
  const answers = await Promise.all(paths.map((path) => limited.call('POST', path, { type: [] })));
  expect(new Set(answers.map(({ status, text }) => status + text)).size).toBe(1);
  expect(answers[0]!.status).toBe(403);
});

test('the OpenAPI document follows the mounts that the caller can use', async () => {
  const { paths } = await api.must('GET', 'sys/internal/specs/openapi');
  expect(Object.keys(paths['/kv/{path}'])).toEqual(
    expect.arrayContaining(['get', 'post', 'delete']),
  );
  expect(paths['/sys/unseal']).toMatchObject({
    'x-vault-unauthenticated': true,
    post: {
      requestBody: {
        content: { 'application/json': { schema: { properties: { key: { type: 'string' } } } } },
      },
    },
  });
  const ids = Object.values<any>(paths).flatMap((item) =>
    Object.values<any>(item).flatMap((operation) => operation?.operationId ?? []),
  );
  expect(ids.filter((id, index) => ids.indexOf(id) !== index)).toEqual([]);
});
