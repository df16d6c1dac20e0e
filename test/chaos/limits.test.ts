/** Input past each limit that the docs state: just past it, and as far past as a body allows. */
import { expect, test } from 'vitest';
import { head, rawClient, statusesIn } from './raw.js';
import { useSmallHeap } from './small-heap.js';

const MIB = 2 ** 20;
const NEARLY_ALL = 31 * MIB;
const smallHeap = useSmallHeap();
const x = (count: number) => 'x'.repeat(count);
const names = (count: number) => Array.from({ length: count }, (_, n) => `n${n}`);
const pairs = (count: number) => Object.fromEntries(names(count).map((name) => [name, 'v']));
const list = (item: string, count: number) => `{"data":{"a":[${`${item},`.repeat(count)}0]}}`;
const rule = (length: number, charset: string) => ({
  policy: `length = ${length} rule "charset" { charset = "${charset}" }`,
});
const HAN = String.fromCodePoint(...Array.from({ length: 257 }, (_, n) => 0x4e00 + n));
const FORM = { 'content-type': 'application/x-www-form-urlencoded' };
const KV = 'secret/data/a';
const METADATA = 'secret/metadata/a';
const TOKEN = 'auth/token/create';
const POLICY = 'sys/policies/acl/a';
const PASSWORDS = 'sys/policies/password/a';

type Case = [what: string, path: string, body: () => unknown, status: number, cause: RegExp];

// prettier-ignore
const CASES: Case[] = [
  ['a body over 32 MiB', KV, () => x(32 * MIB + 1), 413, /32 MiB/],
  ['JSON 301 deep', KV, () => `{"a":${'['.repeat(300)}${']'.repeat(300)}}`, 400, /300 levels/],
  ['nothing but brackets', KV, () => '['.repeat(NEARLY_ALL), 400, /300 levels/],
  ['a million and one values', KV, () => list('0', 1e6), 400, /1000000 values/],
  ['ten million objects', KV, () => list('{}', 1e7), 400, /1000000 values/],
  ['too many exact numbers', KV, () => list('1.0', 100_001), 400, /1000000 values/],
  ['a number of 31 million digits', KV, () => list('9'.repeat(NEARLY_ALL), 1), 413, /MiB|bytes/],
  ['a path over 2,048 bytes', `secret/data/${x(2048)}`, () => ({}), 414, /2048/],
  ['a secret over 1 MiB', KV, () => ({ data: { a: x(MIB) } }), 413, /MiB|bytes/],
  ['a secret of quotes', KV, () => ({ data: { a: '"'.repeat(500_000) } }), 413, /bytes/],
  ['a secret of 31 MiB', KV, () => ({ data: { a: x(NEARLY_ALL) } }), 413, /MiB|bytes/],
  ['one in wide characters, with an exact number', KV, () => `{"data":{"n":1.0,"a":"€${x(NEARLY_ALL)}"}}`, 413, /MiB|bytes/],
  ['a secret of 140,000 keys', KV, () => ({ data: pairs(140_000) }), 413, /MiB|bytes/],
  ['a secret of 900,000 keys', KV, () => ({ data: pairs(900_000) }), 400, /150000 keys/],
  ['65 keys of custom metadata', METADATA, () => ({ custom_metadata: pairs(65) }), 400, /64/],
  ['140,000 of them', METADATA, () => ({ custom_metadata: pairs(140_000) }), 400, /64/],
  ['a long key there', METADATA, () => ({ custom_metadata: { [x(129)]: 'v' } }), 400, /128/],
  ['a key of 31 MiB there', METADATA, () => ({ custom_metadata: { [`\n${x(NEARLY_ALL)}`]: 'v' } }), 400, /length of key/],
  ['a long value there', METADATA, () => ({ custom_metadata: { k: x(NEARLY_ALL) } }), 400, /512/],
  ['a cubbyhole entry over a commit', 'cubbyhole/a', () => ({ a: x(1_500_000) }), 413, /bytes/],
  ['one of 31 MiB', 'cubbyhole/a', () => ({ a: `€${x(NEARLY_ALL)}` }), 413, /bytes/],
  ['a description of 31 MiB', 'sys/mounts/a', () => ({ type: 'kv', description: `€${x(NEARLY_ALL)}` }), 413, /bytes/],
  ['a batch of 10,001', 'transit/encrypt/k', () => ({ batch_input: Array(10_001).fill({}) }), 400, /10,?000/],
  ['too many random bytes', 'transit/random', () => ({ bytes: 131_073 }), 400, /131,?072|128/],
  ['rotation more often than hourly', 'transit/keys/k/config', () => ({ auto_rotate_period: '59m' }), 400, /hour/],
  ['a duration of 31 MiB', TOKEN, () => ({ ttl: '1s'.repeat(NEARLY_ALL / 2) }), 400, /duration/],
  ['a policy over 512 KiB', POLICY, () => ({ policy: `#${x(MIB / 2)}` }), 400, /524288/],
  ['a policy of 31 MiB', POLICY, () => ({ policy: x(NEARLY_ALL) }), 400, /524288/],
  ['a policy nested too deep', POLICY, () => ({ policy: `a = ${'['.repeat(400_000)}` }), 400, /32 levels/],
  ['65 policies on a token', TOKEN, () => ({ policies: names(65) }), 400, /64/],
  ['100,000 of them', TOKEN, () => ({ policies: names(100_000) }), 400, /64/],
  ['900,000 of them', TOKEN, () => ({ policies: names(900_000) }), 400, /100000 items/],
  ['ten million, with commas', TOKEN, () => ({ policies: 'ab,'.repeat(1e7) }), 400, /at most/],
  ['a chosen token over 512 characters', TOKEN, () => ({ id: x(513) }), 400, /512/],
  ['a batch token over 8,000', TOKEN, () => ({ type: 'batch', policies: ['a'], meta: { a: x(8000) } }), 400, /too long/],
  ['1,001 paths for capabilities', 'sys/capabilities-self', () => ({ paths: names(1001) }), 400, /1,?000/],
  ['a password of 101', PASSWORDS, () => rule(101, 'ab'), 400, /100/],
  ['a password of a billion', PASSWORDS, () => rule(999_999_999, 'ab'), 400, /100/],
  ['257 different characters', PASSWORDS, () => rule(8, HAN), 400, /256/],
  ['a password policy of 31 MiB', PASSWORDS, () => ({ policy: `a=[${'1,'.repeat(15 * MIB)}]` }), 400, /at most/],
  ['a password for a user over 72 bytes', 'auth/userpass/users/a', () => ({ password: x(NEARLY_ALL) }), 400, /72/],
  ['a long name for an entity', 'identity/entity', () => ({ name: x(NEARLY_ALL) }), 400, /512/],
  ['65 keys of its metadata', 'identity/entity', () => ({ metadata: pairs(65) }), 400, /64/],
  ['140,000 keys of it', 'identity/entity', () => ({ metadata: pairs(140_000) }), 400, /10000 pairs/],
  ['100,000 policies of it', 'identity/entity', () => ({ policies: names(100_000) }), 400, /256/],
  ['100,000 members of a group', 'identity/group', () => ({ member_entity_ids: names(100_000) }), 400, /30,?000/],
  ['100,000 alternative names', 'pki/root/generate/internal', () => ({ common_name: 'a', alt_names: names(100_000) }), 400, /1000/],
  ['a bundle of 31 MiB', 'pki/issuers/import/bundle', () => ({ pem_bundle: x(NEARLY_ALL) }), 400, /at most|too l/],
  ['21 URLs', 'pki/config/urls', () => ({ ocsp_servers: names(21).map((name) => `http://${name}`) }), 400, /20/],
  ['a long path for a mount', `sys/mounts/${x(256)}`, () => ({ type: 'kv' }), 400, /255/],
  ['a long name for a namespace', `sys/namespaces/${x(256)}`, () => ({}), 400, /255/],
];

test.each(CASES)('%s is refused', async (_what, path, body, status, cause) => {
  const answer = await smallHeap.api.call('POST', path, body());
  expect([answer.status, answer.text.slice(0, 500)]).toEqual([
    status,
    expect.stringMatching(cause),
  ]);
  expect(answer.text.length).toBeLessThan(100_000);
});

test('31 MiB to wrap are refused', async () => {
  const body = { a: `€${x(NEARLY_ALL)}` };
  const headers = { 'x-vault-wrap-ttl': '60' };
  const answer = await smallHeap.api.call('POST', 'sys/wrapping/wrap', body, { headers });
  expect([answer.status, answer.text]).toEqual([413, expect.stringContaining('bytes')]);
});

test('a form over 1 MiB is refused', async () => {
  const answer = await smallHeap.api.call('POST', KV, 'a=b&'.repeat(NEARLY_ALL / 4), {
    headers: FORM,
  });
  expect([answer.status, answer.text]).toEqual([413, expect.stringContaining('1 MiB')]);
});

test('headers over 16 KiB are refused', async () => {
  const { closed } = await rawClient(smallHeap.server.url, head('GET /v1/a', `a: ${x(17_000)}`));
  expect(statusesIn(await closed)).toEqual([431]);
});

test('a body that comes a byte at a time takes no more room than another', async () => {
  const start = head(`POST /v1/${KV}`, 'transfer-encoding: chunked', 'connection: close');
  const { closed } = await rawClient(
    smallHeap.server.url,
    `${start}${'1\r\n \r\n'.repeat(500_000)}0\r\n\r\n`,
  );
  expect(statusesIn(await closed)).toEqual([403]);
});

test('a 17th level of namespaces, and a 17th token in a line, are refused', async () => {
  const refusedAt = async (step: () => Promise<{ status: number }>) => {
    for (let level = 1; level < 20; level++) {
      const { status } = await step();
      if (status !== 200) return [level, status];
    }
  };
  let namespace = '';
  const nest = () =>
    smallHeap.api
      .call('POST', 'sys/namespaces/n', {}, { namespace })
      .finally(() => (namespace += 'n/'));
  expect(await refusedAt(nest)).toEqual([17, 400]);
  let { token } = smallHeap;
  const descend = async () => {
    const answer = await smallHeap.api.call('POST', TOKEN, {}, { token });
    token = answer.body.auth?.client_token;
    return answer;
  };
  // The root token is the first.
  expect(await refusedAt(descend)).toEqual([16, 400]);
});
