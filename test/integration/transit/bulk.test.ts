/** A large batch is rewrapped on other threads, and must come out as small ones do. */
import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { WorkerPool } from '../../../operator/engine/sdk/worker-pool.js';
import { base64, CIPHERS } from '../../support/transit.js';
import { plaintext, startTransit } from './support.js';

test.each(CIPHERS)('a large batch of %s keeps each plaintext in its place', async (type) => {
  const { key } = await startTransit({ type });
  const plaintexts = Array.from({ length: 900 }, (_, n) => base64('x'.repeat(n % 7) + (n || '')));
  await key.change('rotate');
  const { batch_results: before } = await key.call('encrypt', {
    batch_input: plaintexts.map((plaintext, n) => ({ plaintext, key_version: n % 3 ? 1 : 2 })),
  });
  await key.change('rotate');

  const { batch_results: after } = await key.call('rewrap', {
    batch_input: before.map(({ ciphertext }: any, n: number) => ({
      ciphertext,
      reference: `${n}`,
    })),
  });
  const ciphertext = expect.stringMatching(/^vault:v3:/);
  expect(after).toEqual(
    plaintexts.map((_, n) => ({ ciphertext, key_version: 3, reference: `${n}` })),
  );
  const nonces = after.map(({ ciphertext }: any) => ciphertext.slice(9, 25));
  expect(new Set(nonces).size).toBe(plaintexts.length);
  const { batch_results: opened } = await key.call('decrypt', { batch_input: after });
  expect(opened.map(({ plaintext }: any) => plaintext)).toEqual(plaintexts);
});

test('an item fares in a large batch as it does alone', async () => {
  const { key } = await startTransit();
  const encrypt = async (more = {}) =>
    (await key.call('encrypt', { plaintext, ...more })).ciphertext;
  const retired = await encrypt();
  await key.change('rotate');
  const associated_data = base64('row 7');
  const [good, bound] = [await encrypt(), await encrypt({ associated_data })];
  await key.change('rotate');
  await key.change('config', { min_decryption_version: 2 });
  const body = good.slice('vault:v2:'.length);
  const odd = [
    ...[retired, bound, `vault:v3:${body}`, `vault:v4:${body}`, `vault:v0:${body}`],
    ...[`vault:v02:${body}`, `${good}\n`, `${good}!`, good.replace(/=+$/, ''), good.slice(0, 29)],
    ...['vault:v2:', '', 7, {}],
  ].map((ciphertext): object => ({ ciphertext }));
  odd.push(
    { ciphertext: bound, associated_data },
    { ciphertext: good, associated_data },
    { ciphertext: good, key_version: 2 },
    { ciphertext: good, key_version: 1 },
    { ciphertext: good, reference: [] },
    { ciphertext: good, reference: 7 },
  );
  const outcomes = async (batch_input: any[]) =>
    (await key.call('rewrap', { batch_input })).batch_results.map((result: any) => ({
      ...result,
      ciphertext: result.ciphertext?.slice(0, 9),
    }));
  const alone = await outcomes(odd);
  expect(alone.filter(({ error }: any) => error)).toHaveLength(15);
  const crowd = await outcomes([...odd, ...Array(200).fill({ ciphertext: good })]);
  expect(crowd.slice(0, odd.length)).toEqual(alone);
});

test('a thread that fails refuses its jobs, and is replaced', async () => {
  const threads = new WorkerPool<number, number>(
    '(n) => { if (n < 0) throw new Error("no"); return n * 2; }',
    1,
  );
  await expect(threads.run(-1)).rejects.toThrow('no');
  expect(await Promise.all([1, 2, 3].map((n) => threads.run(n)))).toEqual([2, 4, 6]);
});

test('jobs do not wait for ever for a thread that cannot start, or that dies', async () => {
  await expect(new WorkerPool('not a function', 1).run(1)).rejects.toThrow();

  const dying = new WorkerPool<number, number>(
    '(n) => { if (n === 0) throw new Error("died"); return n; }',
    1,
  );
  const outcomes = await Promise.allSettled([dying.run(0), dying.run(0)]);
  expect(outcomes.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  expect(await dying.run(3)).toBe(3);
});

test('jobs that came while a thread started need no help from the event loop', async () => {
  const done = new Int32Array(new SharedArrayBuffer(4));
  const pool = new WorkerPool<Int32Array, number>(
    '(done) => { Atomics.add(done, 0, 1); return Atomics.notify(done, 0); }',
    1,
  );
  const jobs = Array.from({ length: 500 }, () => pool.run(done));
  await jobs[0];
  await setImmediate();
  // This blocks the event loop. The timeout only stops a hang.
  let seen = Atomics.load(done, 0);
  while (seen < jobs.length && Atomics.wait(done, 0, seen, 30_000) !== 'timed-out') {
    seen = Atomics.load(done, 0);
  }
  expect(seen).toBe(jobs.length);
  await Promise.all(jobs);
});
