import { createServer, type RequestListener, type ServerResponse } from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { listen } from '../../../common/address.js';
import { MINUTE, SECOND } from '../../../common/duration.js';
import { AcmeClient, into } from '../../support/acme.js';
import { problemOf, startAcmeServer, type AcmeServer } from './support.js';

let acme: AcmeServer;
let client: AcmeClient;
beforeAll(async () => {
  acme = await startAcmeServer();
  client = await (await acme.mount()).account();
});
afterAll(() => acme.close());

const SECRET = 'what-only-the-engine-can-reach';

/** Answers a challenge of a new order. `serve` makes the page from the key authorization. */
async function answer(
  serve: (proof: string) => RequestListener,
  name = 'a.test',
  type = 'http-01',
) {
  const [authorization] = (await client.order(name)).body.authorizations;
  const challenge = await acme.challenge(client, authorization, type);
  const requests: string[] = [];
  acme.pages.set(challenge.token, (request, response) => {
    requests.push(`${request.headers.host}${request.url}`);
    serve(challenge.http)(request, response);
  });
  expect((await client.post(challenge.url, {})).body.status).toBe('processing');
  const state = async () => (await client.post(challenge.url)).body;
  return { ...challenge, authorization, requests, state };
}

/** Moves the clock only while no try is under way, so that no claim lapses. */
async function outcome({ authorization }: { authorization: string }) {
  const nextTry = async () => {
    const jobs = await acme.keys('data/jobs/');
    const wait = Number(jobs[0]!.split('/')[2]) - acme.clock();
    if (wait > 0 && wait < 30 * SECOND) acme.advance(wait);
    await acme.engine.runDueJobs();
    return (await client.post(authorization)).body.status;
  };
  await expect.poll(nextTry, { interval: 5, timeout: 60_000 }).not.toBe('pending');
  return (await client.post(authorization)).body;
}

const redirect = (location: string) => (): RequestListener => (_request, response) =>
  response.writeHead(302, { location }).end();
const page =
  (body: string, status = 200) =>
  (): RequestListener =>
  (_request, response) =>
    response.writeHead(status).end(body);

test('follows a redirect to another host', async () => {
  const started = await answer((proof) => (request, response) => {
    const location = `http://b.test:${acme.port}${request.url}`;
    if (request.headers.host!.startsWith('b.test')) response.end(proof);
    else response.writeHead(301, { location }).end();
  });
  expect((await outcome(started)).challenges).toMatchObject([{ status: 'valid' }]);
  const path = `:${acme.port}/.well-known/acme-challenge/${started.token}`;
  expect(started.requests).toEqual([`a.test${path}`, `b.test${path}`]);
});

test.each<[string, () => RequestListener, string, number]>([
  ['a wrong body', page(SECRET), 'did not give the key authorization', 5],
  ['a long body', page(SECRET.repeat(1000)), 'more than 1024 bytes', 5],
  ['an error', page(SECRET, 500), 'status 500', 5],
  ['endless redirects', redirect(`#${SECRET}`), 'more than 10 times', 55],
  ['no HTTP', () => (request) => request.socket.end(`${SECRET}\r\n`), 'cannot fetch', 5],
  [
    'a switch of protocol',
    () => (_request, response) =>
      response.writeHead(101, { connection: 'upgrade', upgrade: SECRET }).end(),
    '',
    5,
  ],
])('fails on %s after five tries, and repeats none of it', async (_name, serve, detail, count) => {
  const started = await answer(serve);
  const failed = await outcome(started);
  expect(failed.status).toBe('invalid');
  expect(failed.challenges[0].error.detail).toContain(detail);
  expect(JSON.stringify([failed, acme.logs])).not.toContain(SECRET);
  expect(started.requests).toHaveLength(count);
});

test('does not follow a redirect to another path', async () => {
  const started = await answer(redirect('/admin'));
  let reached = false;
  acme.pages.set('admin', (_request, response) => response.end(String((reached = true))));
  expect((await outcome(started)).challenges[0].error.detail).toContain('redirects elsewhere');
  expect(reached).toBe(false);
});

test('does not follow a redirect to another port', async () => {
  let reached = false;
  const other = createServer((_request, response) => response.end(String((reached = true))));
  const { port } = await listen(other, { host: '127.0.0.1', port: 0 });
  const failed = await outcome(
    await answer(
      () => (request, response) =>
        redirect(`http://127.0.0.1:${port}${request.url}`)()(request, response),
    ),
  );
  other.close();
  expect(failed.challenges[0].error.detail).toContain('redirects elsewhere');
  expect(reached).toBe(false);
});

test('says what DNS lacks, and not what it holds', async () => {
  acme.texts.set('_acme-challenge.wrong.test', [SECRET]);
  for (const [name, type, detail] of [
    ['absent.test', 'http-01', 'DNS has no A or AAAA record'],
    ['absent.test', 'dns-01', 'DNS has no TXT record at _acme-challenge.absent.test'],
    ['wrong.test', 'dns-01', 'no TXT record at _acme-challenge.wrong.test has the expected value'],
  ]) {
    const failed = await outcome(await answer(page(''), name, type));
    expect(failed.challenges[0].error.detail).toBe(detail);
  }
});

test('tries again for a record that comes late, and takes one challenge only', async () => {
  const started = await answer(page(''), 'late.test', 'dns-01');
  await acme.engine.runDueJobs();
  await expect.poll(started.state).toMatchObject({ status: 'processing', error: { status: 400 } });
  const other = started.url.replace('dns-01', 'http-01');
  expect(problemOf(await client.post(other, {}))).toBe('400 malformed');
  acme.texts.set('_acme-challenge.late.test', ['another', started.dns]);
  const [challenge] = (await outcome(started)).challenges;
  expect([challenge.status, challenge.error]).toEqual(['valid', undefined]);
});

test('an authorization that is given up meanwhile stays so', async () => {
  let release = () => {};
  const started = await answer((proof) => (_request, response) => {
    release = () => response.end(proof);
  });
  await acme.engine.runDueJobs();
  await expect.poll(() => started.requests).toHaveLength(1);
  await client.post(started.authorization, { status: 'deactivated' });
  release();
  await acme.ready(client, ['after.test'], 'http-01');
  expect((await client.post(started.authorization)).body.status).toBe('deactivated');
});

test('fetches at most 32 at once, and gives up on a host that never answers', async () => {
  const held: ServerResponse[] = [];
  const names = Array.from({ length: 33 }, (_none, n) => `slow-${n}.test`);
  const { body, headers } = await client.order(...names);
  let [open, most, isSlow] = [0, 0, true];
  for (const authorization of body.authorizations) {
    const { url, token, http } = await acme.challenge(client, authorization, 'http-01');
    acme.pages.set(token, (_request, response) => {
      most = Math.max(most, ++open);
      response.on('close', () => open--);
      if (isSlow) held.push(response);
      else response.end(http);
    });
    await client.post(url, {});
  }
  await acme.engine.runDueJobs();
  await expect.poll(() => held.length, { timeout: 60_000 }).toBeGreaterThanOrEqual(32);
  isSlow = false;
  const first = async () => (await client.post(body.authorizations[0])).body.challenges[0].error;
  await expect
    .poll(first, { timeout: 60_000, interval: 500 })
    .toMatchObject({ detail: expect.stringContaining('took too long') });
  expect(most).toBe(32);
  for (const authorization of body.authorizations) await outcome({ authorization });
  expect((await client.post(headers.location!)).body.status).toBe('ready');
});

test('another replica takes over from one that dies while it validates', async () => {
  const started = await answer((proof) => (_request, response) => {
    if (started.requests.length > 1) response.end(proof);
  });
  await acme.engine.runDueJobs();
  await expect.poll(() => started.requests).toHaveLength(1);
  const { engine } = await acme.replica();
  await acme.engine.close();
  const survivor = Object.assign(new AcmeClient(client.base, into(engine), client.keys), {
    kid: client.kid,
  });
  const status = async () => (await survivor.post(started.authorization)).body.status;
  await engine.runDueJobs();
  expect(await status()).toBe('pending');
  acme.advance(MINUTE);
  await engine.runDueJobs();
  await expect.poll(status).toBe('valid');
  expect(started.requests).toHaveLength(2);
});
