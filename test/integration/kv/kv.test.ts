// What OpenBao cannot be asked about: what is stored, the clock, races, limits and events.
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import type { ApiClient } from '../../../common/api/client.js';
import type { ApiEvent } from '../../../common/api/types.js';
import { HOUR } from '../../../common/duration.js';
import type { JsonObject } from '../../../common/json.js';
import { http } from '../../support/http.js';
import { startEngine, type TestEngine } from '../../support/engine.js';

let t: TestEngine;
let client: ApiClient;

beforeEach(async () => {
  t = await startEngine();
  client = t.client;
  await client.write('sys/mounts/v1', { type: 'kv' });
  await client.write('sys/mounts/v2', { type: 'kv-v2' });
});
afterEach(() => t.close());

const range = (from: number, to: number): number[] =>
  Array.from({ length: to - from + 1 }, (_, index) => from + index);

async function writeVersions(count: number): Promise<void> {
  await client.write('v2/metadata/a', { max_versions: count });
  for (const n of range(1, count)) await client.write('v2/data/a', { data: { n } });
}

/** The version numbers of the values in the store. */
async function storedValues(): Promise<number[]> {
  const numbers = (await t.keys()).map((key) => /\/values\/[^/]+\/(\d+)$/.exec(key)?.[1]);
  return numbers.flatMap((number) => (number ? [Number(number)] : [])).sort((a, b) => a - b);
}

async function afterJobs(): Promise<number[]> {
  await t.engine.runDueJobs();
  return storedValues();
}

describe('values leave the store', () => {
  test('with the commit that prunes, destroys or deletes a few, but not by a soft delete', async () => {
    await writeVersions(4);
    await client.write('v2/data/a', { data: {} });
    await client.write('v2/destroy/a', { versions: [3] });
    await client.delete('v2/data/a');
    expect(await storedValues()).toEqual([2, 4, 5]);
    await client.delete('v2/metadata/a');
    await client.write('v1/a', { n: 1 });
    await client.write('v1/a', { n: 2 });
    expect(await storedValues()).toEqual([1]);
    await client.delete('v1/a');
    expect(await storedValues()).toEqual([]);
  });

  test('when more are destroyed or pruned than one commit holds', async () => {
    await writeVersions(300);
    await client.write('v2/destroy/a', { versions: range(1, 150) });
    expect((await client.send('read', 'v2/data/a', { version: 150 })).status).toBe(404);
    await expect.poll(afterJobs).toEqual(range(151, 300));
    await client.write('v2/metadata/a', { max_versions: 2 });
    await client.write('v2/data/a', { data: {} });
    await expect.poll(afterJobs).toEqual([300, 301]);
  });

  test('by another replica, and without harm to a new secret at the same path', async () => {
    const empty = await t.keys();
    await writeVersions(200);
    await client.delete('v2/metadata/a');
    await client.write('v2/data/a', { data: { anew: true } });
    await t.engine.close();
    const other = await t.replica();
    await expect.poll(() => other.engine.runDueJobs().then(storedValues)).toEqual([1]);
    expect(await other.client.read('v2/data/a')).toMatchObject({ data: { anew: true } });
    await other.client.delete('v2/metadata/a');
    expect(await t.keys()).toEqual(empty);
  });
});

test('gives values back as they were written, from storage, a patch and an upgrade', async () => {
  const api = http((await t.listen()).url, { token: t.rootToken });
  const value = String.raw`{"max":18446744073709551615,"pi":3.141592653589793238462643,"cents":1.10,"huge":1e400,"__proto__":{"n":[-0]},"toJSON":"🔑\u0000\ud800"}`;
  await api.must('POST', 'v1/a', value);
  expect((await api.call('GET', 'v1/a')).text).toContain(`"data":${value}`);
  await api.must('POST', 'sys/mounts/v1/tune', { options: { version: '2' } });
  await api.must('PATCH', 'v1/data/a', '{"data":{"min":-9223372036854775808}}');
  expect((await api.call('GET', 'v1/data/a')).text).toContain(
    `"data":${value.slice(0, -1)},"min":-9223372036854775808}`,
  );
});

test('deletes a version when its time comes, and undeletes it for as long again', async () => {
  const readable = async (): Promise<boolean> => (await client.read('v2/data/a')) !== undefined;
  await client.write('v2/config', { delete_version_after: '1h' });
  await client.write('v2/data/a', { data: {} });
  for (let round = 0; round < 2; round++) {
    t.advance(HOUR - 1);
    expect(await readable()).toBe(true);
    t.advance(1);
    expect(await readable()).toBe(false);
    await client.write('v2/undelete/a', { versions: [1] });
  }
});

test('dates a secret by its first write and its latest version', async () => {
  const times: string[] = [];
  const later = async (path: string, body: JsonObject): Promise<void> => {
    t.advance(HOUR);
    times.push(new Date(t.clock()).toISOString());
    await client.write(path, body);
  };
  await later('v2/metadata/a', { max_versions: 5 });
  await later('v2/data/a', { data: {} });
  await later('v2/data/a', { data: {} });
  await later('v2/delete/a', { versions: [1] });
  await later('v2/delete/a', { versions: [1] });
  await later('v2/metadata/a', { max_versions: 6 });
  expect(await client.read('v2/metadata/a')).toMatchObject({
    created_time: times[0],
    updated_time: times[2],
    versions: {
      1: { created_time: times[1], deletion_time: times[3] },
      2: { created_time: times[2], deletion_time: '' },
    },
  });
});

test('keeps a version 1 secret past its ttl', async () => {
  await client.write('v1/a', { ttl: '1h' });
  t.advance(2 * HOUR);
  await t.engine.runDueJobs();
  expect(await client.read('v1/a')).toEqual({ ttl: '1h' });
});

describe('on two replicas', () => {
  let either: (n: number) => ApiClient;
  beforeEach(async () => {
    const other = await t.replica();
    either = (n) => (n % 2 ? client : other.client);
  });

  test('one of racing cas writes wins', async () => {
    const write = (n: number) =>
      either(n).send('write', 'v2/data/a', { data: { n }, options: { cas: 0 } });
    const statuses = (await Promise.all(range(0, 49).map(write))).map(({ status }) => status);
    expect(statuses.toSorted()).toEqual([200, ...Array(49).fill(400)]);
    expect(await client.read('v2/data/a')).toMatchObject({ data: { n: statuses.indexOf(200) } });
  });

  test('no racing patch is lost', async () => {
    await client.write('v2/data/a', { data: {} });
    const patch = (n: number) => either(n).send('patch', 'v2/data/a', { data: { [n]: n } });
    await Promise.all(range(1, 30).map(patch));
    expect(Object.values((await client.read<any>('v2/data/a')).data)).toEqual(range(1, 30));
    expect(await storedValues()).toEqual(range(22, 31));
  });

  test('an upgrade keeps each write that was acknowledged, and moves nothing', async () => {
    const write = (n: number) => either(n).send('write', `v1/s${n}`, { n });
    await Promise.all(range(0, 199).map(write));
    const before = await t.keys();
    const racing = range(200, 239).map(write);
    await client.write('sys/mounts/v1/tune', { options: { version: '2' } });
    const answers = await Promise.all([...racing, ...range(240, 241).map(write)]);

    const late = answers.flatMap(({ status }, index) => (status === 204 ? [200 + index] : []));
    expect(late).not.toContain(240);
    expect(await either(0).list('v1/metadata')).toHaveLength(200 + late.length);
    for (const n of [...range(0, 199), ...late]) {
      expect(await either(n).read(`v1/data/s${n}`)).toMatchObject({ data: { n } });
    }
    expect(await t.keys()).toEqual(expect.arrayContaining(before));
  });
});

test('takes a value of 1 MiB, and refuses more with nothing lost', async () => {
  const data = { k: 'x'.repeat(2 ** 20 - '{"k":""}'.length) };
  await client.write('v2/data/a', { data });
  const tooLarge = { status: 413, body: { errors: [expect.stringContaining('at most')] } };
  expect(await client.send('patch', 'v2/data/a', { data: { one: 1 } })).toEqual(tooLarge);
  expect(await client.send('write', 'v1/a', { ...data, one: 1 })).toEqual(tooLarge);
  expect(await client.send('write', 'v1/a', { k: '"'.repeat(400_000) })).toEqual(tooLarge);
  expect(await client.read('v2/data/a')).toMatchObject({ data, metadata: { version: 1 } });
});

test('emits each type of event, and none for what failed or changed nothing', async () => {
  const heard: ApiEvent['data'][] = [];
  const request = { namespace: '', token: t.rootToken, eventType: 'kv*' };
  await t.engine.subscribe(request, (event) => heard.push(event.data));

  await client.write('v1/a', { password: 'hunter2' });
  await client.delete('v1/a');
  await client.delete('v1/a');
  await client.write('v2/config', { max_versions: 1 });
  await client.write('v2/data/a', { data: { password: 'hunter2' } });
  await client.send('write', 'v2/data/a', { data: {}, options: { cas: 0 } });
  await client.send('patch', 'v2/data/a', { data: {} });
  await client.read('v2/data/a');
  await client.delete('v2/data/a');
  await client.write('v2/delete/a', { versions: [2] });
  await client.write('v2/undelete/a', { versions: [1, 2] });
  await client.write('v2/delete/a', { versions: [2] });
  await client.write('v2/destroy/a', { versions: [2] });
  await client.write('v2/metadata/a', { custom_metadata: { note: 'hunter2' } });
  await client.send('patch', 'v2/metadata/a', { max_versions: 2 });
  await client.read('v2/metadata/a');
  await client.delete('v2/metadata/a');

  const event = (type: string, path: string, more = {}) => [
    type,
    { path, operation: type.split('/')[1], modified: 'true', ...more },
  ];
  const data = { data_path: 'v2/data/a' };
  const metadata = { data_path: 'v2/metadata/a' };
  const second = { current_version: '2', oldest_version: '2' };
  await expect
    .poll(() => heard.map(({ event_type, event }) => [event_type, event.metadata]))
    .toEqual([
      event('kv-v1/write', 'v1/a', { data_path: 'v1/a' }),
      event('kv-v1/delete', 'v1/a'),
      event('kv-v2/config-write', 'v2/config', { data_path: 'v2/config' }),
      event('kv-v2/data-write', 'v2/data/a', {
        ...data,
        current_version: '1',
        oldest_version: '1',
      }),
      event('kv-v2/data-patch', 'v2/data/a', { ...data, ...second }),
      event('kv-v2/data-delete', 'v2/data/a', { ...second, deleted_versions: '[2]' }),
      event('kv-v2/undelete', 'v2/undelete/a', { ...data, ...second, undeleted_versions: '[2]' }),
      event('kv-v2/delete', 'v2/delete/a', { ...second, deleted_versions: '[2]' }),
      event('kv-v2/destroy', 'v2/destroy/a', { ...second, destroyed_versions: '[2]' }),
      event('kv-v2/metadata-write', 'v2/metadata/a', metadata),
      event('kv-v2/metadata-patch', 'v2/metadata/a', metadata),
      event('kv-v2/metadata-read', 'v2/metadata/a', { ...metadata, modified: 'false' }),
      event('kv-v2/metadata-delete', 'v2/metadata/a'),
    ]);
});
