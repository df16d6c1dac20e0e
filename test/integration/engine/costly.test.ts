/** Costly work is held at a gate, so that the order in which it starts can be seen. */
import { request } from 'node:http';
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { FairQueue } from '../../../operator/engine/sdk/fair-queue.js';
import { startEngine, type TestEngine } from '../../support/engine.js';
import { http, type Http } from '../../support/http.js';

let kt: TestEngine;
let url: string;
let root: Http;
let hungUp: () => number;

beforeEach(async () => {
  kt = await startEngine();
  const handle = vi.spyOn(kt.engine, 'handle');
  hungUp = () => handle.mock.calls.filter(([{ http }]) => http?.hasHungUp?.()).length;
  ({ url } = await kt.listen());
  root = http(url, { token: kt.rootToken });
  for (const path of ['noisy', 'noisy/a', 'noisy/b', 'quiet', 'quiet/a']) {
    await kt.client.write(path.replace(/\w+$/, 'sys/namespaces/$&'));
    await kt.client.write(`${path}/sys/mounts/transit`, { type: 'transit' });
    await kt.client.write(`${path}/sys/mounts/pki`, { type: 'pki' });
    await kt.client.write(`${path}/sys/auth/userpass`, { type: 'userpass' });
  }
});
afterEach(() => kt.close());

/** Until `open`, work that has got its turn does not begin. */
function gate() {
  const started: string[] = [];
  const failed: number[] = [];
  let open!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  const { run } = FairQueue.prototype;
  const spy = vi.spyOn(FairQueue.prototype, 'run').mockImplementation(function (
    this: FairQueue,
    source,
    work,
  ) {
    return run.call(this, source, async () => {
      started.push(source.slice(0, -1).join(' '));
      await opened;
      return work().catch((error) => Promise.reject((failed.push(error.status), error)));
    });
  });
  onTestFinished(() => (open(), spy.mockRestore()));
  const queued = (count: number) => expect.poll(() => spy.mock.calls.length).toBe(count);
  return { started, failed, open, queued };
}

function quitter(path: string, body: object, token = kt.rootToken) {
  const options = { method: 'POST', agent: false, headers: { 'x-vault-token': token } };
  return request(`${url}/v1/${path}`, options)
    .on('error', () => undefined)
    .end(JSON.stringify(body));
}

const RSA = { type: 'rsa-2048' };
const times = <T>(count: number, make: (n: number) => T) =>
  Array.from({ length: count }, (_, n) => make(n));

test("a certificate's RSA key waits for one key of another team, however many it asks for", async () => {
  const ca = { common_name: 'ca', key_type: 'ec', ttl: '100h' };
  await root.must('POST', 'quiet/a/pki/root/generate/internal', ca);
  await root.must('POST', 'quiet/a/pki/roles/any', { allow_any_name: true, ttl: '1h' });
  const { started, open, queued } = gate();
  const calls = times(3, (n) => root.must('POST', `noisy/a/transit/keys/k${n}`, RSA));
  await queued(3);
  calls.push(root.must('POST', 'noisy/b/pki/keys/generate/internal', { key_type: 'rsa' }));
  await queued(4);
  calls.push(root.must('POST', 'quiet/a/pki/issue/any', { common_name: 'a.example' }));
  await queued(5);
  open();
  await Promise.all(calls);
  expect(started).toEqual(['noisy a', 'quiet a', 'noisy b', 'noisy a', 'noisy a']);
});

test('no key is made, no password hashed and nothing signed for a caller that has hung up', async () => {
  await root.must('POST', 'noisy/a/transit/keys/old', RSA);
  const { ciphertext } = (
    await root.must('POST', 'noisy/a/transit/encrypt/old', { plaintext: 'aGk=' })
  ).data;
  const ca = { common_name: 'ca', ttl: '100h' };
  await root.must('POST', 'noisy/a/pki/root/generate/internal', ca);
  await root.must('POST', 'noisy/a/pki/roles/ec', { allow_any_name: true, key_type: 'ec' });
  const before = await kt.keys('data/ns/');
  const { failed, open, queued } = gate();
  const quitters = [
    ...times(25, (n) => quitter(`noisy/a/transit/keys/k${n}`, { type: 'rsa-4096' })),
    quitter('noisy/a/transit/keys/old/rotate', {}),
    quitter('noisy/a/transit/sign/old', { input: 'aGk=' }),
    quitter('noisy/a/transit/decrypt/old', { ciphertext }),
    quitter('noisy/a/pki/issue/ec', { common_name: 'a.example', ttl: '1h' }),
    quitter('noisy/a/auth/userpass/users/ann', { password: 'a' }),
    quitter('noisy/a/auth/userpass/login/ann', { password: 'a' }, ''),
  ];
  await queued(quitters.length);
  for (const call of quitters) call.destroy();
  await expect.poll(hungUp).toBe(quitters.length);
  open();
  await expect.poll(() => failed).toEqual(quitters.map(() => 499));
  expect(await kt.keys('data/ns/')).toEqual(before);
});

test("a flood of logins has one share of the hashing, in which another store's login goes next", async () => {
  await root.must('POST', 'quiet/a/auth/userpass/users/ann', { password: 'a' });
  const login = (store: string, name: string) =>
    http(url).call('POST', `${store}/auth/userpass/login/${name}`, { password: 'a' });
  const { started, open, queued } = gate();
  const flood = times(10, (n) => login('noisy/a', `guess${n}`));
  await queued(10);
  const threads = started.length;
  const calls = [
    login('quiet/a', 'ann'),
    root.call('POST', 'noisy/a/auth/userpass/users/bob', { password: 'b' }),
  ];
  await queued(12);
  open();
  expect((await Promise.all(calls)).map(({ status }) => status)).toEqual([200, 204]);
  await Promise.all(flood);
  expect(started.slice(threads, threads + 2)).toEqual(['noisy a', '/ quiet a']);
});
