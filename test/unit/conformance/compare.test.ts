// The suite is worth only as much as its comparison, so this shows that it can fail.
import { expect, test } from 'vitest';
import { parseJson } from '../../../common/json.js';
import { type Allowances, compare, type Step } from '../../conformance/harness/compare.js';

const step = (body: unknown, options: Allowances = {}, status = 200): Step => ({
  method: 'GET',
  path: 'p',
  answer: { status, body },
  ...options,
});

const problems = (ours: unknown, theirs: unknown, options?: Allowances): string =>
  compare([step(ours, options)], [step(theirs)]).problems.join('\n');

test.each([
  ['a value', { data: { a: 1 } }, { data: { a: 2 } }, 'data.a'],
  ['a type', { data: { a: 1 } }, { data: { a: '1' } }, 'data.a'],
  ['null and absent', { data: null }, {}, 'data'],
  ['a map and a list', { data: {} }, { data: [] }, 'data'],
  ['an order', { keys: ['a', 'b'] }, { keys: ['b', 'a'] }, 'keys.0'],
  ['error text', { errors: ['No'] }, { errors: ['no'] }, 'errors.0'],
  ['an empty body', undefined, { errors: [] }, 'errors'],
  ['an empty map and no body', undefined, {}, 'body'],
  ['a last digit', parseJson('{"n":9007199254740993}'), { n: 9007199254740992 }, 'n'],
  ['distant times', { t: '2026-01-01T00:00:00Z' }, { t: '2026-01-01T01:00:00Z' }, 't'],
  ['a time and none', { t: '2026-01-01T00:00:00Z' }, { t: '' }, 't'],
  ['a malformed id', { request_id: '1' }, { request_id: crypto.randomUUID() }, 'request_id'],
  ['a member named status', { status: 'a' }, { status: 'b' }, 'body.status'],
])('notices %s', (_name, ours, theirs, place) => {
  expect(problems(ours, theirs)).toContain(`${place}: Keyturn has`);
});

test('notices a status, and a missing step', () => {
  expect(compare([step({})], [step({}, {}, 404), step({})]).problems).toEqual([
    expect.stringContaining('status: Keyturn has 200, OpenBao 404'),
    'Keyturn ran 1 steps, and OpenBao 2',
  ]);
});

test('lets a value vary only within its rule', () => {
  const varies = { 'all.*': /^vault:(v\d+):/ };
  expect(problems({ all: ['vault:v1:a'] }, { all: ['vault:v1:b'] }, { varies })).toBe('');
  expect(problems({ all: ['vault:v1:a'] }, { all: ['vault:v2:b'] }, { varies })).not.toBe('');
  expect(problems({ one: 'vault:v1:a' }, { one: 'vault:v1:b' }, { varies })).not.toBe('');
});

test('knows a varying value when it comes back', () => {
  const first = (id: string): Step => step({ id }, { varies: { id: /./ } });
  const run = (echo: string): string[] =>
    compare([first('a'), step({ echo: 'a' })], [first('b'), step({ echo })]).problems;
  expect(run('b')).toEqual([]);
  expect(run('c')).toHaveLength(1);
});

test('excuses a declared difference only at its places', () => {
  const differs = { extra: ['data.x'] };
  expect(compare([step({ data: {} }, { differs })], [step({ data: { x: [1] } })])).toEqual({
    problems: [],
    differences: ['extra'],
  });
  expect(problems({ data: {} }, { data: { x: 1, y: 1 } }, { differs })).toContain('data.y');
});

test('fails on a declared difference that does not occur', () => {
  const differs = { gone: ['*'] };
  expect(problems({}, {}, { differs })).toContain('gone did not occur');
  expect(compare([step({})], [step({})], { differs }).problems).toHaveLength(1);
});

test('never excuses an internal error', () => {
  const ours = step({}, { differs: { any: ['*'] } }, 500);
  expect(compare([ours], [step({})]).problems[0]).toContain('a 500 is never deliberate');
});
