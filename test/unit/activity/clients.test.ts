import { expect, test } from 'vitest';
import { draftToken } from '../../../operator/engine/core/tokens/issue.js';
import { aliasIdentity } from '../../../operator/engine/sdk/placeholders.js';
import { clientOfToken, otherClient } from '../../../operator/engine/system/activity/clients.js';
import { timeField } from '../../../operator/engine/system/activity/period.js';

const [ROOT, SHOP] = [
  { id: 'root', path: '' },
  { id: 'a1', path: 'shop/' },
];

test('an ACME client is a set of identifiers in a namespace', () => {
  const name = (names: string[], namespace = ROOT, mount = 'one') =>
    otherClient({ type: 'pki-acme', names }, namespace, mount).name;
  const both = name(['a.test', '*.test']);
  expect(name(['*.test', 'A.test', 'a.test'], ROOT, 'two')).toBe(both);
  const others = [name(['a.test']), name(['a.test,*.test']), name(['a.test', '*.test'], SHOP)];
  expect(new Set([both, ...others]).size).toBe(4);
});

test('logins that have no entity are told apart by their aliases', () => {
  const login = (name: string, metadata = {}) => {
    const identity = aliasIdentity('auth_kubernetes_0', { name, metadata });
    const settings = { namespace: ROOT, path: '', policies: ['app'], mountId: 'm', identity };
    return clientOfToken(draftToken(settings, 0))!.name;
  };
  expect(login('ada', { name: 'x' })).toBe(login('ada'));
  expect(login('ada')).not.toBe(login('bob'));
});

const { coerce } = timeField('');

test.each([
  ['2030-01-31T23:30:00-01:00', '2030-02-01T00:30:00Z'],
  ['2030-02-01T00:30:00 01:00', '2030-01-31T23:30:00Z'],
  ['2028-02-29t23:59:59.999999999z', '2028-02-29T23:59:59Z'],
  ['0001-01-01T00:00:00Z', '1970-01-01T00:00:00Z'],
  ['1893456000', '2030-01-01T00:00:00Z'],
  [1_893_456_000, '2030-01-01T00:00:00Z'],
])('the time %s is %s', (given, meant) => expect(coerce(given)).toBe(Date.parse(meant)));

test.each([
  ...['2030-02-30T00:00:00Z', '2030-13-01T00:00:00Z', '2030-01-31T24:00:00Z', '2030-01-01'],
  ...['2030-01-01T00:00:00', '2030-01-01T00:00:00+25:00', '-1', '1893456000000', '1e3', true],
])('%s is no time', (given) => expect(() => coerce(given)).toThrow('expected a time'));
