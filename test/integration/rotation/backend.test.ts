import { afterEach, beforeEach, expect, test } from 'vitest';
import type { ApiClient } from '../../../common/api/client.js';
import { NOTHING } from '../../../common/rotation/protocol.js';
import { LEASE } from '../../../operator/engine/backends/rotation/progress.js';
import { startEngine, type TestEngine } from '../../support/engine.js';

const target = (kind: string) => ({ name: kind, [kind]: {}, ignoreUnreadable: false });
const planWith = (id: string, pods = ['a', 'b']) => ({
  key: 'k',
  otherKeys: [],
  rounds: ['sql', 'files'].map((kind) => ({
    id: `${kind}-${id}`,
    version: 2,
    target: target(kind),
    pods,
  })),
});

let testEngine: TestEngine;
let a: ApiClient;
let b: ApiClient;

async function logIn(pod: string) {
  const { auth } = await testEngine.client.write('auth/kubernetes/login', {
    role: 'app',
    jwt: pod,
  });
  return testEngine.client.with({ token: auth!.client_token });
}

beforeEach(async () => {
  const tokenReviewer = async (uid: string) => ({
    namespace: 'n',
    name: 'app',
    uid,
    pod: { name: `pod-${uid}`, uid },
  });
  testEngine = await startEngine({ tokenReviewer });
  const { client } = testEngine;
  await client.write('sys/mounts/rotation', { type: 'rotation' });
  await client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  await client.write('sys/policies/acl/app', {
    policy: 'path "*" { capabilities = ["read", "update"] }',
  });
  await client.write('auth/kubernetes/role/app', {
    ...{ bound_service_account_names: 'app', bound_service_account_namespaces: 'n' },
    ...{ token_policies: 'app', token_ttl: '1h' },
  });
  await client.write('rotation/plans/p', { cas: 0, plan: planWith('1') });
  [a, b] = [await logIn('a'), await logIn('b')];
});
afterEach(() => testEngine.close());

const claim = async (pod: ApiClient, round = 'sql-1') =>
  (await pod.write<any>(`rotation/claims/p/${round}`)).data;
const report = (pod: ApiClient, { claim }: any, fields = {}, round = 'sql-1') =>
  pod.write(`rotation/reports/p/${round}`, { claim, state: 'running', tally: NOTHING, ...fields });
const work = async (pod: ApiClient) =>
  (await pod.read<any>('rotation/work')).assignments.map(({ id, wait }) => [id, wait]);
const refused = (call: Promise<unknown>, status = 409) =>
  expect(call).rejects.toMatchObject({ status });

test('one pod has a table until its lease ends, and the next goes on from its checkpoint', async () => {
  const first = await claim(a);
  const checkpoint = { cursor: ['7'], tally: { ...NOTHING, scanned: 7, oldest: 1 } };
  await report(a, first, checkpoint);
  await refused(claim(b));
  expect(await work(b)).toEqual([
    ['sql-1', LEASE],
    ['files-1', 0],
  ]);
  testEngine.advance(LEASE);
  expect(await claim(b)).toMatchObject(checkpoint);
  await refused(report(a, first, { state: 'finished' }));
});

test('a restarted sidecar takes its own claim over at once, and ends the earlier one', async () => {
  const first = await claim(a);
  await report(a, await claim(a));
  await refused(report(a, first));
});

test('each pod has its own files, and is done only with those', async () => {
  await report(a, await claim(a, 'files-1'), { state: 'finished' }, 'files-1');
  expect(await work(a)).toEqual([['sql-1', 0]]);
  expect(await work(b)).toHaveLength(2);
});

test('a pass with failures is done again from the start, after a rest', async () => {
  await report(a, await claim(a), {
    state: 'finished',
    cursor: ['9'],
    tally: { ...NOTHING, failed: 1 },
  });
  await refused(claim(b));
  testEngine.advance((await work(b))[0][1]);
  expect(await claim(b)).toEqual({ claim: expect.any(String), lease: LEASE, tally: NOTHING });
  const { progress } = await testEngine.client.read<any>('rotation/plans/p');
  expect(progress['sql-1']).toMatchObject([{ state: 'running', result: { tally: { failed: 1 } } }]);
});

test('a pass that starts again remembers the oldest version that it met', async () => {
  const claim = async (): Promise<any> => (await a.write('rotation/claims/p/files-1')).data;
  const tally = { ...NOTHING, scanned: 5, oldest: 1 };
  await a.write('rotation/reports/p/files-1', {
    claim: (await claim()).claim,
    state: 'running',
    tally,
  });
  expect((await claim()).tally).toEqual({ ...NOTHING, oldest: 1 });
});

test('a pod speaks only for itself, in a round that selects it', async () => {
  const taken = await claim(a);
  const other = await logIn('c');
  expect(await work(other)).toEqual([]);
  await refused(claim(other, 'files-1'));
  await refused(report(b, taken, { state: 'finished', pod: { name: 'pod-a', uid: 'a' } }));

  const meta = { pod_name: 'pod-b', pod_uid: 'b' };
  const { auth } = await b.write('auth/token/create', { meta });
  await refused(claim(b.with({ token: auth!.client_token }), 'files-1'), 400);
});

test('a pass cannot carry over into a later round', async () => {
  const taken = await claim(a);
  await testEngine.client.write('rotation/plans/p', { cas: 1, plan: planWith('2') });
  await refused(report(a, taken, { state: 'finished' }));
  await refused(report(a, taken, { state: 'finished' }, 'sql-2'));
});

test('a stale or malformed write changes nothing', async () => {
  await refused(testEngine.client.write('rotation/plans/p', { cas: 0 }));
  await refused(testEngine.client.write('rotation/plans/p', {}), 400);
  await refused(
    testEngine.client.write('rotation/plans/p', { cas: 1, plan: planWith('../x') }),
    400,
  );
  await refused(report(a, await claim(a), { state: 'finished', tally: { failed: -1 } }), 400);
  expect(await work(a)).toHaveLength(2);
});
