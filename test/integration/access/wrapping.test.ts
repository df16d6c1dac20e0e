import { expect, test } from 'vitest';
import { MINUTE } from '../../../common/duration.js';
import { parseJson, stringifyJson } from '../../../common/json.js';
import type { TestEngine } from '../../support/engine.js';
import { startEtcd } from '../../support/etcd.js';
import { accessEngine } from './support.js';

async function wrap({ engine, rootToken: token }: TestEngine, data: any): Promise<string> {
  const request = { namespace: '', path: 'sys/wrapping/wrap', data, token, wrapTtl: MINUTE };
  return ((await engine.handle({ operation: 'write', ...request })).body as any).wrap_info.token;
}

test('a wrapped response and a cubbyhole give values back as they were written', async () => {
  const started = await accessEngine();
  const { client } = started;
  const text = '{"n":9007199254740993,"__proto__":{"a":1.10}}';
  const data = parseJson(text) as any;
  const unwrapped = await client.write('sys/wrapping/unwrap', { token: await wrap(started, data) });
  expect(stringifyJson(unwrapped.data)).toBe(text);
  await client.write('cubbyhole/a', data);
  expect(stringifyJson(await client.read('cubbyhole/a'))).toBe(text);
});

test('nothing is left of a response that was unwrapped, or that expired', async () => {
  const started = await accessEngine();
  const { client, advance, settledKeys } = started;
  const before = await settledKeys();
  await client.write('sys/wrapping/unwrap', { token: await wrap(started, { a: 1 }) });
  expect(await settledKeys()).toEqual(before);
  const token = await wrap(started, { a: 1 });
  advance(MINUTE);
  await expect(client.write('sys/wrapping/unwrap', { token })).rejects.toThrow('not valid');
  expect(await settledKeys()).toEqual(before);
});

test('callers who race on two replicas get one response, and no more uses than there are', async (t) => {
  const etcd = await startEtcd();
  t.onTestFinished(() => etcd.stop());
  const started = await accessEngine({
    storage: { etcd: { endpoints: etcd.endpoints, prefix: 'race' } },
  });
  const clients = [started.client, (await started.replica()).client];
  const successes = async (token: string, operation: 'read' | 'write', path: string) => {
    const sent = Array.from({ length: 30 }, (_, n) =>
      clients[n % 2]!.with({ token }).send(operation, path),
    );
    return (await Promise.all(sent)).filter(({ status }) => status === 200).length;
  };
  expect(await successes(await wrap(started, { a: 1 }), 'write', 'sys/wrapping/unwrap')).toBe(1);
  const limited = await started.create({ num_uses: 5 });
  expect(await successes(limited.token, 'read', 'auth/token/lookup-self')).toBe(5);
});
