import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { HclError } from '../../../operator/engine/core/hcl/lexer.js';
import { parseHcl, policyTextOf } from '../../../operator/engine/core/hcl/parser.js';
import { CAPABILITIES } from '../../../operator/engine/core/policies/grant.js';
import { parsePolicy } from '../../../operator/engine/core/policies/parse.js';

const SEEDED = { seed: 20261221, numRuns: 500 };
const PLAIN = 'path "a/*" { capabilities = ["read", "list"] }';

describe('the same policy', () => {
  test.each([
    [
      'with comments',
      '# one\n// two\npath /* three\n*/ "a/*" { capabilities = ["read", # x\n"list"] }',
    ],
    ['with a BOM and CRLF', '\ufeffpath "a/*" {\r\n  capabilities = ["read", "list",]\r\n}\r\n'],
    ['with a leading slash', 'path "/a/*" { capabilities = ["read", "list"] }'],
    ['with a name and a comment', `name = "x"\n${PLAIN.replace('}', ', comment = "y" }')}`],
    ['as a map', 'path = { "a/*" = { capabilities = ["read", "list"] } }'],
    [
      'in two blocks',
      'path "a/*" { capabilities = ["read"] } path "a/*" { capabilities = ["list"] }',
    ],
    ['in the older form', 'path "a/*" { policy = "read" }'],
    ['with escapes', 'path "\\x61\\u002f\\U0000002a" { capabilities = ["read", "list"] }'],
    ['in JSON', '{"path": {"a\\/*": {"capabilities": ["read", "list"]}}}'],
    ['in JSON with lists', '{"path": [{"a/*": [{"capabilities": ["read", "list"]}]}]}'],
  ])('%s', (_name, text) => {
    expect(parsePolicy(text)).toEqual(parsePolicy(PLAIN));
    expect(parsePolicy(text).wildcards[0]!.grant.capabilities).toEqual(new Set(['read', 'list']));
  });
});

test('a key that JSON repeats does not lose a denial', () => {
  const text = '{"path": {"a": {"capabilities": ["deny"]}, "a": {"capabilities": ["read"]}}}';
  expect(parsePolicy(text).exact.get('a')!.grant.capabilities).toEqual(new Set(['deny']));
});

test('reads heredocs', () => {
  const values = parseHcl('a = <<EOT\n x "y"\nEOT\nb = <<-EOT\n  x\n   y\n  EOT').map(
    (e) => e.node,
  );
  expect(values).toMatchObject([{ value: ' x "y"\n' }, { value: 'x\n y\n', line: 4 }]);
});

test('takes base64, and leaves other text alone', () => {
  expect(policyTextOf(`${Buffer.from(PLAIN).toString('base64')}\n`)).toBe(PLAIN);
  for (const text of [PLAIN, 'path', '\n']) expect(policyTextOf(text)).toBe(text);
});

test.each([
  ['path "a" {\n capabilities = ["raed"]\n}', 'line 2: invalid capability "raed"'],
  ['path "a" {\n\n capabilites = []\n}', 'line 3: invalid key "capabilites"'],
  ['paths "a" {}', 'line 1: invalid key "paths"'],
  ['path "a" {\n capabilities = "read"\n}', 'line 2: "capabilities" must be a list of strings'],
  [
    'path "a" {\n capabilities = [read]\n}',
    'line 2: expected a value (text goes in double quotes)',
  ],
  ['path "a" { capabilities = ["read" "list"] }', 'line 1: expected "," or "]", found a string'],
  ['path "a" {\n', 'line 2: expected a name or "}", found the end of the text'],
  ['path "a {\n}', 'line 1: the string is never closed'],
  ['path “a” {}', 'line 1: unexpected character "“" (text goes in straight double quotes)'],
  ['path "a\\q" {}', 'line 1: unknown escape'],
  ['\n/* path "a" {}', 'line 2: the comment is never closed'],
  ['path = "a"', 'line 1: "path" must be a block in braces'],
  ['path "a/+*" {}', "('+*' is forbidden)"],
  ['path "a/{{identity.entity.id" {}', 'unbalanced templating characters'],
  ['path "a" { policy = "all" }', 'invalid policy "all"'],
  ['path "a" { max_wrapping_ttl = "soon" }', '"max_wrapping_ttl": expected a duration'],
  ['path "a" { min_wrapping_ttl = 9, max_wrapping_ttl = 1 }', 'cannot be less than'],
  ['path "a" { allowed_parameters = { x = "y" } }', '"x" must be a list of values'],
  ['path "a" { denied_parameters = { x = [], X = [1] } }', '"X" is listed twice'],
  ['{"path": {}} path "a" {}', 'expected the end of the text'],
  [`a = ${'['.repeat(100)}`, 'nested deeper than 32 levels'],
  ['a '.repeat(100), 'nested deeper than 32 levels'],
])('refuses %j', (text, message) => {
  expect(() => parsePolicy(text)).toThrow(message);
});

describe('properties', () => {
  const rule = fc.record({
    path: fc.string({ unit: 'binary' }).filter((path) => !/\+\*|[{}\0]/.test(path)),
    capabilities: fc.subarray([...CAPABILITIES]),
    values: fc.array(fc.oneof(fc.string({ unit: 'binary' }), fc.integer(), fc.boolean())),
  });
  const rules = fc.uniqueArray(rule, { selector: ({ path }) => path });
  const gap = fc.constantFrom(' ', '\n', '\r\n', '\t', ' # "c" }\n', ' // {\n', '/* \n " */');
  const json = JSON.stringify;

  const lexemesOf = ({ path, capabilities, values }: any): string[] => [
    ...['path', json(path), '{', 'capabilities', '=', json(capabilities)],
    ...['allowed_parameters', '=', '{', 'x', '=', json(values), '}', '}'],
  ];

  test('HCL, however it is spaced, means what the same rules in JSON mean', () => {
    fc.assert(
      fc.property(rules, fc.infiniteStream(gap), (all, gaps) => {
        const hcl = all.flatMap(lexemesOf).map((lexeme) => lexeme + gaps.next().value);
        const path = all.map(({ path, capabilities, values }) => ({
          [path]: { capabilities, allowed_parameters: { x: values } },
        }));
        const policy = parsePolicy(hcl.join(''));
        expect(policy).toEqual(parsePolicy(json({ path }, undefined, 1)));
        const distinct = new Set(all.map((each) => each.path.replace(/^\//, '')));
        expect(policy.exact.size + policy.wildcards.length).toBe(distinct.size);
      }),
      SEEDED,
    );
  });

  test('any string comes back as JSON.parse gives it', () => {
    fc.assert(
      fc.property(fc.string({ unit: 'binary' }), (value) => {
        expect(parseHcl(`a = ${json(value)}`)[0]!.node).toMatchObject({ value });
      }),
      SEEDED,
    );
  });

  test('a damaged policy parses, or is refused with a line that it has', () => {
    const junk = fc.string({ unit: fc.constantFrom(...'{}[]=:,"\\#/*<\n-1ae+') });
    fc.assert(
      fc.property(rules, fc.nat(), fc.nat(5), junk, (all, at, cut, inserted) => {
        const whole = all.flatMap(lexemesOf).join('\n');
        const start = at % (whole.length + 1);
        const text = whole.slice(0, start) + inserted + whole.slice(start + cut);
        try {
          parsePolicy(text);
        } catch (error: any) {
          expect(error).toBeInstanceOf(HclError);
          const line = Number(/^line (\d+): /.exec(error.message)![1]);
          expect(line).toBeLessThanOrEqual(text.split('\n').length);
        }
      }),
      SEEDED,
    );
  });
});
