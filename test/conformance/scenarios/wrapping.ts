import { expect } from 'vitest';
import { create, NOT_500, rule, TOKEN_TIMES, wrapped } from '../access-support.js';
import { type Api, scenario } from '../harness/scenario.js';

const PLAIN = { policies: ['default'] };

async function wrap(api: Api): Promise<string> {
  const { body } = await api.write('sys/wrapping/wrap', { a: { b: [1, 'é'] } }, wrapped('10m'));
  return body.wrap_info.token;
}

scenario('a cubbyhole is private to its token', async (api) => {
  const [own, other] = [(await create(api, PLAIN)).api, (await create(api, PLAIN)).api];
  await own.list('cubbyhole');
  await own.write('cubbyhole/a', { a: '1', b: { c: [null, 2] } });
  await own.write('cubbyhole/folder/b', { b: '1' });
  await own.write('cubbyhole/folder/b', { c: '2' });
  for (const caller of [own, other, api]) {
    await caller.read('cubbyhole/a');
    await caller.read('cubbyhole/folder/b');
    await caller.list('cubbyhole');
    await caller.list('cubbyhole/folder');
  }
  await other.delete('cubbyhole/folder/b');
  await own.delete('cubbyhole/a');
  await own.list('cubbyhole');
  await own.write('cubbyhole/folder/', { a: '1' });
  await own.write('cubbyhole/a', {}, NOT_500);
  await (await create(api, { ...PLAIN, type: 'batch' })).api.write('cubbyhole/a', { a: '1' });
});

scenario('unwraps once', async (api) => {
  const user = (await create(api, PLAIN)).api;
  for (const unwrap of [
    (token: string) => api.write('sys/wrapping/unwrap', {}, { token }),
    (token: string) => user.write('sys/wrapping/unwrap', { token }),
  ]) {
    const token = await wrap(user);
    await api.write('sys/wrapping/lookup', { token }, { token: null });
    await api.read('sys/wrapping/lookup', { token });
    await api.write('auth/token/lookup', { token }, TOKEN_TIMES);
    await unwrap(token);
    await unwrap(token);
    await api.write('sys/wrapping/lookup', { token });
  }
});

scenario('wraps any answer', async (api) => {
  const kv = await api.mount('kv');
  await api.write(`${kv}/a`, { a: '1' }, wrapped('10m'));
  await api.read(`${kv}/missing`, wrapped('10m'));
  for (const { body } of [
    await api.read(`${kv}/a`, wrapped('600')),
    await api.list(kv, wrapped('1000h')),
    await api.write('auth/token/create', PLAIN, wrapped('10m')),
  ]) {
    await api.write('sys/wrapping/unwrap', { token: body.wrap_info.token });
  }
});

scenario('rewraps', async (api) => {
  const old = await wrap(api);
  const { token } = (await api.write('sys/wrapping/rewrap', { token: old })).body.wrap_info;
  await api.write('sys/wrapping/unwrap', { token: old });
  await (await create(api, PLAIN)).api.write('sys/wrapping/rewrap', { token });
  await api.write('sys/wrapping/unwrap', { token });
});

scenario('refuses what is not a wrapping token, and who may not unwrap', async (api) => {
  await api.write('sys/wrapping/wrap', { a: '1' });
  for (const route of ['lookup', 'unwrap', 'rewrap']) {
    await api.write(`sys/wrapping/${route}`, { token: 'unknown' });
    await api.write(`sys/wrapping/${route}`);
  }
  const token = await wrap(api);
  await api.write('sys/wrapping/unwrap', { token }, { token: null });
  await api.write('sys/wrapping/unwrap', { token }, { token: 'unknown' });
  const barred = await api.withPolicy('barred', rule('sys/wrapping/unwrap', 'deny'));
  await barred.write('sys/wrapping/unwrap', { token });
  await api.write('sys/wrapping/lookup', { token });
  await api.read('sys/mounts', { token });
  await api.write('sys/wrapping/lookup', { token });
});

scenario('old clients unwrap through the cubbyhole', async (api) => {
  const token = await wrap(api);
  await api.read('cubbyhole/response', {
    token,
    varies: { 'data.response': /("data":\{"a":\{"b":\[1,"é"\]\}\})/ },
    differs: { 'token-warnings': ['warnings'] },
  });
  await api.write('sys/wrapping/lookup', { token });
});

scenario('wraps an answer that has data, whatever its status', async (api) => {
  const transit = await api.mount('transit');
  const { data } = await api.setUp(`${transit}/encrypt/orders`, { plaintext: 'aGk=' });
  const batch_input = [{ ciphertext: data.ciphertext }, { ciphertext: 'vault:v1:' }];
  const kv = await api.mount('kv-v2');
  await api.setUp(`${kv}/data/gone`, { data: { a: 'b' } });
  await api.delete(`${kv}/data/gone`);
  const replies = [
    await api.write(`${transit}/decrypt/orders`, { batch_input }, wrapped('5m')),
    await api.write(
      `${transit}/decrypt/orders`,
      { batch_input, partial_failure_response_code: 207 },
      wrapped('5m'),
    ),
    await api.read(`${kv}/data/gone`, wrapped('5m')),
  ];
  expect(replies.map(({ data }) => data)).toEqual([null, null, null]);
});
