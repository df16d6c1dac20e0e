import { afterEach, beforeEach, expect, test } from 'vitest';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { http, type Http } from '../../support/http.js';

let testEngine: TestEngine;
let token: string;
let api: Http;

beforeEach(async () => {
  testEngine = await startEngine();
  await testEngine.client.write('sys/mounts/secret', { type: 'kv-v2' });
  await testEngine.client.write('sys/mounts/transit', { type: 'transit' });
  token = (await testEngine.client.write('auth/token/create')).auth!.client_token;
  api = http((await testEngine.listen()).url, { token });
});
afterEach(() => testEngine.close());

const numbered = (sequence: string) => ({ headers: { 'x-keyturn-sequence': sequence } });
const write = (sequence: string, name = 'a') =>
  api.call('POST', `secret/data/${name}`, { data: { a: 'b' } }, numbered(sequence));
const version = async () => (await api.must('GET', 'secret/data/a')).data.metadata.version;

test('copies that race on two replicas are applied once, and all get the answer', async () => {
  const engines = [testEngine.engine, (await testEngine.replica()).engine];
  for (let number = 1; number <= 20; number++) {
    const request = {
      ...{ operation: 'write', namespace: '', path: 'secret/data/a', token },
      ...{ data: { data: {} }, sequence: { lane: 0, number } },
    } as const;
    const answers = await Promise.all([...engines, ...engines].map((each) => each.handle(request)));
    expect(answers.map(({ body }: any) => body.data.version)).toEqual(Array(4).fill(number));
  }
  expect(await version()).toBe(20);
});

test('a deletion that is sent again spares what was written meanwhile', async () => {
  await write('0:1');
  const remove = () => api.call('DELETE', 'secret/metadata/a', undefined, numbered('1:2'));
  expect((await remove()).status).toBe(204);
  await write('0:3');
  expect((await remove()).status).toBe(204);
  expect(await version()).toBe(1);
});

test('an older number, or the same for another request, is refused', async () => {
  await write('7:5');
  expect([(await write('7:4')).status, (await write('7:5', 'b')).status]).toEqual([409, 409]);
  expect((await write('8:4')).body.data.version).toBe(2);
});

test('receipts are one to a lane, hidden from the cubbyhole, and end with their token', async () => {
  const receipts = async () => (await testEngine.keys()).filter((key) => key.includes('.receipts'));
  for (const sequence of ['0:1', '0:2', '1:3']) await write(sequence);
  expect(await receipts()).toHaveLength(2);
  expect((await api.call('LIST', 'cubbyhole/')).status).toBe(404);
  await api.must('POST', 'auth/token/revoke-self');
  await expect.poll(() => testEngine.engine.runDueJobs().then(receipts)).toEqual([]);
});

test.each(['1', '256:1', '-1:1', '0:1e3', `0:${'9'.repeat(16)}`])('%s is refused', async (text) => {
  expect(await write(text)).toMatchObject({ status: 400, text: expect.stringContaining('LANE') });
});

test('is refused, with no effect, wherever it would not be honoured', async () => {
  const create = { type: 'batch', policies: ['writer'] };
  const policy = 'path "secret/*" { capabilities = ["create", "update"] }';
  await testEngine.client.write('sys/policies/acl/writer', { policy });
  const batch = (await testEngine.client.write('auth/token/create', create)).auth!.client_token;
  const { headers } = numbered('0:1');
  const wrapped = { headers: { ...headers, 'x-vault-wrap-ttl': '1m' } };
  for (const answer of [
    await api.call('POST', 'transit/keys/k', {}, { headers }),
    await api.call('POST', 'secret/data/a', { data: {} }, { headers, token: batch }),
    await api.call('POST', 'secret/data/a', { data: {} }, wrapped),
  ]) {
    expect(answer).toMatchObject({ status: 400, text: expect.stringContaining('X-Keyturn') });
  }
  expect((await api.call('GET', 'secret/data/a')).status).toBe(404);
  expect((await api.call('GET', 'transit/keys/k')).status).toBe(404);
});
