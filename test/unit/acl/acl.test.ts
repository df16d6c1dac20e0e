import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { PolicyAcl } from '../../../operator/engine/core/policies/acl.js';
import { parsePolicy } from '../../../operator/engine/core/policies/parse.js';
import { globMatches } from '../../../operator/engine/sdk/glob.js';
import { aliasIdentity, placeholdersIn } from '../../../operator/engine/sdk/placeholders.js';

const SEEDED = { seed: 20261221, numRuns: 2000 };

const rule = (path: string, capabilities: string, more = '') =>
  `path ${JSON.stringify(path)} { capabilities = ${JSON.stringify(capabilities.split(' '))} ${more} }`;
const aclOf = (...texts: string[]) => new PolicyAcl('', texts.map(parsePolicy));

test.each([
  ['an exact path', 'a/b/c', 'a/b/c*'],
  ['the later first wildcard', 'a/b/*', 'a/+/c'],
  ['the one with no final star', 'a/+/c', 'a/+/c*'],
  ['the one with fewer pluses', 'a/+/c', 'a/+/+'],
  ['a plain star over a plus and a star', 'a/*', 'a/+/*'],
  ['the longer one', '+/b/c*', '+/b/*'],
  ['the one that sorts later', '+/b/+', '+/+/c'],
])('%s wins', (_name, winner, loser) => {
  const rules = [rule(winner, 'read'), rule(loser, 'deny')];
  expect(aclOf(...rules).capabilities('a/b/c')).toEqual(['read']);
  expect(aclOf(rules.join('\n')).capabilities('a/b/c')).toEqual(['read']);
});

test('rules with one path add up, and deny overrides them', () => {
  const rules = [rule('a/*', 'read'), rule('a/*', 'update sudo')];
  expect(aclOf(...rules).capabilities('a/b')).toEqual(['read', 'sudo', 'update']);
  expect(aclOf(...rules, rule('a/*', 'deny')).capabilities('a/b')).toEqual(['deny']);
});

test('sudo is needed beside the capability, not in its place', () => {
  const request = { path: 'a', capability: 'read', sudo: true } as const;
  const allowed = ['read', 'sudo', 'read sudo'].map((held) =>
    aclOf(rule('a', held)).allows(request),
  );
  expect(allowed).toEqual([false, false, true]);
});

test('a denied value is denied in every spelling', () => {
  const denied = 'denied_parameters = { exportable = [true], policies = ["admin*"], uses = [0] }';
  const acl = aclOf(rule('a', 'update', denied));
  const allows = (data: any) => acl.allows({ path: 'a', capability: 'update', data });
  for (const exportable of [true, 'true', 'T', 1, '1']) expect(allows({ exportable })).toBe(false);
  for (const policies of ['admin', 'x, admin', ['x', 'admin2'], [' admin']]) {
    expect(allows({ policies })).toBe(false);
  }
  for (const uses of [0, '00', '', false]) expect(allows({ uses })).toBe(false);
  expect(allows({ exportable: false, policies: ['x', 'y'], uses: 2, other: true })).toBe(true);
});

test('a rule that denies some values does not narrow one that denies all', () => {
  const rules = ['[]', '["x"]'].map((all) =>
    rule('a', 'update', `denied_parameters = { k = ${all} }`),
  );
  expect(aclOf(...rules).allows({ path: 'a', capability: 'update', data: { k: 'y' } })).toBe(false);
});

test('a list is allowed when each of its items is', () => {
  const acl = aclOf(rule('a', 'update', 'allowed_parameters = { k = ["x", "y-*"] }'));
  const allows = (k: any) => acl.allows({ path: 'a', capability: 'update', data: { k } });
  expect([['x', 'y-1'], ['x', 'z'], []].map(allows)).toEqual([true, false, false]);
});

test('an event needs list, subscribe and its type', () => {
  const types = 'subscribe_event_types = ["kv*/data-*"]';
  const hears = (text: string, type = 'kv-v2/data-write') => aclOf(text).maySubscribe('s/a', type);
  expect(hears(rule('s/*', 'list subscribe', types))).toBe(true);
  expect(hears(rule('s/*', 'list subscribe', types), 'kv-v2/destroy')).toBe(false);
  expect(hears(rule('s/*', 'list subscribe'))).toBe(false);
  expect(hears(rule('s/*', 'subscribe', types))).toBe(false);
  expect(hears(rule('s/*', 'list read', types))).toBe(false);
});

test.each([
  ['secret/data/a', true],
  ['secret/', true],
  ['sec*', true],
  ['*', true],
  ['+/data/*', true],
  ['secret', false],
  ['+', false],
  ['secrets/*', false],
])('whether %s touches secret/ is %s', (path, touches) => {
  expect(aclOf(rule(path, 'read')).touches('secret/')).toBe(touches);
  expect(aclOf(rule(path, 'deny')).touches('secret/')).toBe(false);
});

describe('templates', () => {
  const TEAM = '{{ identity.entity.aliases.auth_1.metadata.example.com/team }}';
  const forTeam = (team: string, ...texts: string[]) =>
    new PolicyAcl(
      '',
      texts.map(parsePolicy),
      placeholdersIn(
        aliasIdentity('auth_1', { name: 'uid', metadata: { 'example.com/team': team } }),
      ),
    );

  test('are filled in, and then rank and merge like any rule', () => {
    const own = rule(`s/+/${TEAM}-{{identity.entity.aliases.auth_1.name}}/*`, 'read');
    const acl = forTeam('red', own, rule('s/+/red-uid/*', 'list'), rule('s/+/*', 'deny'));
    expect(acl.capabilities('s/data/red-uid/x')).toEqual(['list', 'read']);
    expect(acl.capabilities('s/data/blue-uid/x')).toEqual(['deny']);
  });

  test.each(['*', '+', '$&'])('take the value %s as plain text', (team) => {
    const acl = forTeam(team, rule(`s/${TEAM}`, 'read'));
    expect(acl.capabilities('s/blue')).toEqual(['deny']);
    expect(acl.capabilities(`s/${team}`)).toEqual(['read']);
  });

  test.each(['', 'blue/x'])('grant nothing for the value %j', (team) => {
    expect(forTeam(team, rule(`s/${TEAM}*`, 'read')).capabilities('s/blue/x')).toEqual(['deny']);
  });

  test.each(['{{identity.entity.id}}', '{{constructor}}'])('grant nothing for %s', (unknown) => {
    const acl = forTeam('red', rule(`s/${unknown}*`, 'read'));
    expect(acl.touches('s/')).toBe(false);
    expect(acl.capabilities(`s/${unknown}`)).toEqual(['deny']);
  });
});

describe('properties', () => {
  const joined = (...parts: string[]) =>
    fc.array(fc.constantFrom(...parts), { minLength: 1, maxLength: 4 }).map((all) => all.join('/'));
  const path = joined('a', 'b', 'ab', '+', '*');
  const pattern = fc
    .tuple(joined('a', 'b', 'ab', '+'), fc.constantFrom('', '*', '/*'))
    .map((parts) => parts.join(''))
    .filter((text) => !text.includes('+*'));
  const rules = fc.array(fc.tuple(pattern, fc.constantFrom('read', 'update', 'list', 'deny')));
  const texts = (all: [string, string][]) => all.map(([at, capability]) => rule(at, capability));

  /** The documented rules, written the slow and obvious way. */
  function model(all: [string, string][], asked: string): string[] {
    const fits = (text: string) =>
      new RegExp(`^${text.replaceAll('+', '[^/]*').replace(/(?<!\])\*$/, '.*')}$`).test(asked);
    const rank = (text: string) => [
      /[+*]/.test(text) ? text.search(/[+*]/) : 99,
      text.endsWith('*') ? 0 : 1,
      99 - text.split('+').length,
      text.length,
    ];
    const key = (text: string) => rank(text).map((n) => String(n).padStart(2, '0')) + text;
    const best = all
      .map(([text]) => text)
      .filter(fits)
      .map(key)
      .sort()
      .at(-1);
    const held = new Set(all.filter(([text]) => key(text) === best).map(([, given]) => given));
    return held.size === 0 || held.has('deny') ? ['deny'] : [...held].sort();
  }

  test('decisions follow the model, however the rules are spread over policies', () => {
    fc.assert(
      fc.property(rules, path, (all, asked) => {
        const expected = model(all, asked);
        expect(aclOf(...texts(all)).capabilities(asked)).toEqual(expected);
        const together = aclOf(texts(all).reverse().join('\n'));
        expect(together.capabilities(asked)).toEqual(expected);
        expect(together.allows({ path: asked, capability: 'read' })).toBe(
          expected.includes('read'),
        );
      }),
      SEEDED,
    );
  });

  test('a policy means the same inside its namespace, and nothing outside', () => {
    fc.assert(
      fc.property(rules, path, (all, asked) => {
        const acl = new PolicyAcl('a/b/', texts(all).map(parsePolicy));
        expect(acl.capabilities(`a/b/${asked}`)).toEqual(model(all, asked));
        if (asked.startsWith('a/b/')) return;
        expect(acl.capabilities(asked)).toEqual(['deny']);
        if (asked !== 'a/b') expect(acl.touches(`${asked}/`)).toBe(false);
      }),
      SEEDED,
    );
  });

  test('a glob matches what its regular expression matches', () => {
    const text = (...units: string[]) =>
      fc.string({ unit: fc.constantFrom(...units), maxLength: 6 });
    fc.assert(
      fc.property(text('a', 'b', '*'), text('a', 'b'), (glob, value) => {
        const expression = new RegExp(`^${glob.replaceAll('*', '.*')}$`);
        expect(globMatches(glob, value)).toBe(expression.test(value));
      }),
      SEEDED,
    );
  });
});
