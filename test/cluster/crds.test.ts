/** The CRDs and the zod schemas must accept and refuse the same things. */
import { expect, test } from 'vitest';
import { DEFINITIONS, type Kind } from '../../crds/index.js';
import { check } from '../../crds/problems.js';
import { useApiServer } from '../support/cluster/api-server.js';
import { resource } from '../support/cluster/commands.js';

const server = useApiServer();
const storeRef = { name: 'main' };
const secret = (source: object) => ({ storeRef, path: 'db/main', data: { a: source } });
const grant = (rest: object) => ({ access: [{ serviceAccounts: ['app'], ...rest }] });
const targetRef = { kind: 'TransitKey', name: 'orders' };

let names = 0;

test.each<[Kind, any, string]>([
  ['SecretStore', { kv: { version: 1, maxVersions: 3 } }, 'need version 2'],
  ['SecretStore', { kv: { deleteVersionAfter: 'a week' } }, 'spec.kv.deleteVersionAfter'],
  ['SecretStore', grant({ kv: { read: ['a"b'] } }), 'spec.access[0].kv.read[0]'],
  ['SecretStore', grant({ transit: { sign: ['a/b'] } }), 'spec.access[0].transit.sign[0]'],
  ['SecretStore', { acess: [] }, 'unknown field'],
  ['TransitKey', undefined, 'spec'],
  ['TransitKey', { storeRef, type: 'rot13' }, 'spec.type'],
  ['TransitKey', { storeRef, convergentEncryption: true }, 'needs derived'],
  ['TransitKey', { storeRef: { ...storeRef, namespace: 'other' } }, 'unknown field'],
  ['KvSecret', secret({}), 'exactly one'],
  ['KvSecret', secret({ value: 'a', generate: {} }), 'exactly one'],
  ['KvSecret', secret({ generate: { rules: [{ charset: 'a', minChars: 33 }] } }), 'add up'],
  ['KvSecret', { ...secret({ value: 'a' }), path: 'a/../b' }, 'spec.path'],
  ['KvSecret', { storeRef, path: 'a', data: {} }, 'spec.data'],
  ['KvSecret', { storeRef, path: 'a', data: { 'a b': { value: 'c' } } }, 'keys may have only'],
  ['RotationPolicy', { targetRef, interval: '1d', schedule: '0 3 * * 0' }, 'at most one'],
  ['RotationPolicy', { targetRef, rewrap: [{ name: 'a', podSelector: {} }] }, 'exactly one'],
])('a %s with %j is refused', async (kind, spec, cause) => {
  expect(check(DEFINITIONS[kind].spec, spec).problems).toBeDefined();
  await expect(server.apply(resource(kind, 'bad', spec))).rejects.toThrow(cause);
});

test.each<[Kind, any]>([
  ['SecretStore', undefined],
  [
    'SecretStore',
    { kv: { deleteVersionAfter: '1h30m' }, ...grant({ kv: { read: ['*', 'a/b*'] } }) },
  ],
  ['TransitKey', { storeRef, derived: true, convergentEncryption: true }],
  ['KvSecret', secret({ value: '' })],
  ['KvSecret', secret({ generate: { rules: [{ charset: 'a', minChars: 32 }, { charset: 'b' }] } })],
  ['RotationPolicy', { targetRef, retire: {} }],
])('a %s with %j is stored as written', async (kind, spec) => {
  expect(check(DEFINITIONS[kind].spec, spec).problems).toBeUndefined();
  const name = `good-${++names}`;
  await server.apply(resource(kind, name, spec));
  expect((await server.get(`${kind} ${name}`)).spec).toEqual(spec);
});

test.each<[Kind, string, any, any, any]>([
  ['SecretStore', 'kv.version', undefined, { kv: { version: 2 } }, { kv: { version: 1 } }],
  [
    'TransitKey',
    'type',
    { storeRef },
    { storeRef, type: 'aes256-gcm96' },
    { storeRef, type: 'hmac' },
  ],
  ['TransitKey', 'derived', { storeRef, derived: true }, { storeRef, derived: true }, { storeRef }],
  [
    'TransitKey',
    'storeRef.name',
    { storeRef },
    { storeRef, exportable: true },
    { storeRef: { name: 'b' } },
  ],
  [
    'KvSecret',
    'path',
    secret({ value: 'a' }),
    secret({ value: 'b' }),
    { ...secret({ value: 'b' }), path: 'c' },
  ],
])('a %s keeps its %s', async (kind, field, first, allowed, refused) => {
  const name = `fixed-${++names}`;
  await server.apply(resource(kind, name, first));
  await server.apply(resource(kind, name, allowed));
  await expect(server.apply(resource(kind, name, refused))).rejects.toThrow(
    `spec.${field} cannot be changed`,
  );
});

test('the example applies, and kubectl lists and explains it', async () => {
  await server.kubectl('apply -f examples/shop --warnings-as-errors');
  const table = await server.kubectl('get keyturn -n shop');
  expect(table.match(/^\w+\.keyturn\.dev/gm)).toHaveLength(4);
  expect(await server.kubectl('get ktsecret -n shop')).toMatch(/PATH .* READY [^]* db\/main /);
  await expect
    .poll(() => server.kubectl('explain ktkey.spec.type'))
    .toMatch(/Default:\s+"aes256-gcm96"/);
});
