import { afterAll, beforeAll, expect, test } from 'vitest';
import { type Etcd, startEtcd } from '../../support/etcd.js';
import { http, type Http, initialize } from '../../support/http.js';
import { onEtcd, type Server, startServer } from '../../support/server.js';

let etcd: Etcd;
let servers: Server[];
let a: Http;
let b: Http;

beforeAll(async () => {
  etcd = await startEtcd();
  const flags = onEtcd(etcd);
  servers = await Promise.all([startServer(flags), startServer(flags)]);
  const { rootToken, share } = await initialize(servers[0]!.url);
  [a, b] = servers.map(({ url }) => http(url, { token: rootToken })) as [Http, Http];
  await b.must('PUT', 'sys/unseal', { key: share });
  await a.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
  await b.must('POST', 'sys/mounts/transit', { type: 'transit' });
});

afterAll(async () => {
  await Promise.all(servers.map((server) => server.stop()));
  await etcd.stop();
});

/** Takes turns in which server acts and which one checks. */
async function eachWay(
  rounds: number,
  round: (one: Http, other: Http, n: number) => Promise<void>,
) {
  for (let n = 1; n <= rounds; n++) await (n % 2 ? round(a, b, n) : round(b, a, n));
}

test('a write on one holds on the other at the next request, also under load', async () => {
  await Promise.all(
    Array.from({ length: 8 }, (_, lane) =>
      eachWay(60, async (one, other, n) => {
        await one.must('POST', `secret/data/lane${lane}`, { data: { n } });
        expect((await other.must('GET', `secret/data/lane${lane}`)).data.data).toEqual({ n });
      }),
    ),
  );
});

test('a rotation on one holds on the other at the next request', async () => {
  await a.must('POST', 'transit/keys/k');
  await eachWay(50, async (one, other, n) => {
    await one.must('POST', 'transit/keys/k/rotate');
    const { data } = await other.must('POST', 'transit/encrypt/k', { plaintext: 'aGk=' });
    expect(data.key_version).toBe(n + 1);
  });
});

test('a revocation on one holds on the other at the next request', async () => {
  await eachWay(50, async (one, other) => {
    const token = (await one.must('POST', 'auth/token/create', { policies: ['default'] })).auth
      .client_token;
    const lookup = () => other.call('GET', 'auth/token/lookup-self', undefined, { token });
    expect((await lookup()).status).toBe(200);
    await one.must('POST', 'auth/token/revoke', { token });
    expect((await lookup()).status).toBe(403);
  });
});

test('of 50 racing check-and-set writes, exactly one wins', async () => {
  for (let cas = 0; cas < 5; cas++) {
    const answers = await Promise.all(
      Array.from({ length: 50 }, (_, n) =>
        (n % 2 ? a : b).call('POST', 'secret/data/race', { data: { n }, options: { cas } }),
      ),
    );
    const statuses = answers.map(({ status }) => status);
    expect(statuses.toSorted()).toEqual([200, ...Array(49).fill(400)]);
    expect((await b.must('GET', 'secret/data/race')).data).toMatchObject({
      data: { n: statuses.indexOf(200) },
      metadata: { version: cas + 1 },
    });
  }
});

test('50 racing writes without it each get a version of their own', async () => {
  const answers = await Promise.all(
    Array.from({ length: 50 }, (_, n) =>
      (n % 2 ? a : b).must('POST', 'secret/data/all', { data: { n } }),
    ),
  );
  expect(new Set(answers.map(({ data }) => data.version)).size).toBe(50);
});

test('a token with one use serves one of 20 racing requests', async () => {
  const { auth } = await a.must('POST', 'auth/token/create', { num_uses: 1 });
  const options = { token: auth.client_token };
  const answers = await Promise.all(
    Array.from({ length: 20 }, (_, n) =>
      (n % 2 ? a : b).call('GET', 'sys/mounts', undefined, options),
    ),
  );
  expect(answers.map(({ status }) => status).toSorted()).toEqual([200, ...Array(19).fill(403)]);
});

test('without etcd a server answers 503, not from its cache, and then recovers', async () => {
  await a.must('POST', 'secret/data/kept', { data: { n: 1 } });
  await a.must('GET', 'secret/data/kept');
  const [member] = etcd.members;
  await member!.process.stop('SIGKILL');
  const refusals = await Promise.all([
    a.call('GET', 'secret/data/kept'),
    a.call('GET', 'sys/health'),
  ]);
  expect(refusals).toMatchObject([{ status: 503 }, { status: 503 }]);
  expect(refusals[0].body.errors[0]).toContain('etcd has no quorum');
  member!.restart();
  await member!.ready();
  expect((await a.must('GET', 'secret/data/kept')).data.data).toEqual({ n: 1 });
});
