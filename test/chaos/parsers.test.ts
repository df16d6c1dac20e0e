import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DurationError, formatDuration, parseDuration } from '../../common/duration.js';
import { JsonError, parseJson, stringifyJson } from '../../common/json.js';
import { generatePassword } from '../../common/password.js';
import { FUNCTIONS } from '../../common/template/functions/index.js';
import { parseTemplate } from '../../common/template/index.js';
import { TemplateError } from '../../common/template/limits.js';
import { HclError } from '../../operator/engine/core/hcl/lexer.js';
import { parsePasswordPolicy } from '../../operator/engine/core/password-policies.js';
import { parsePolicy } from '../../operator/engine/core/policies/parse.js';
import { render, withData } from '../support/template.js';
import { anyText, damaged, runs, swollen } from './fuzz/text.js';
import { TIMEOUT } from './settings.js';

const TEMPLATES = [
  '{{- range $k, $v := $d.map }}{{ $k }}={{ $v | toJSON }}{{ if eq $k "b" }}{{ break }}{{ end }}{{ end -}}',
  '{{ template "t" (index $d.list 0) }}',
  "{{/* c */}}{{ with $x := $d.user }}{{ $x = `a` }}{{ slice $x 0 1 }}{{ else }}{{ '\\n' }}{{ end }}",
].map((body) => `{{ define "t" }}{{ . | printf "%-8.3q %x" 1.5e3 }}{{ end }}${withData(body)}`);

interface Parser {
  samples: string[];
  /** The most that it is ever given. */
  size: number;
  /** Throws as the parser does, and checks what the parser gives. */
  use(text: string): unknown;
  refusals: unknown[];
}

const PARSERS: Record<string, Parser> = {
  policy: {
    samples: [
      '# c\npath "secret/+/a*" {\n  capabilities = ["read", "deny"] // d\n  min_wrapping_ttl = "1h"\n}\n',
      'path "a/{{identity.entity.metadata.x}}/*" { policy = "write" /* c */ required_parameters = ["a"] }',
      'path "a" { allowed_parameters = { "k" = [1, true, "\\u00e9*", {a = 0x1f}] }\ncomment = <<-E\n x\n E\n}',
      '{"path": [{"a/*": {"capabilities": ["list"], "denied_parameters": {"*": []}}}], "name": null}',
    ],
    size: 2 ** 19,
    use: parsePolicy,
    refusals: [HclError],
  },
  'password policy': {
    samples: [
      'length = 20\nrule "charset" { charset = "abcé😀" min-chars = 2 }\nrule "charset" { charset = "01" }',
      '{"length": 8, "rule": [{"charset": {"charset": "xyz", "min-chars": 1}}]}',
    ],
    size: 2 ** 19,
    use(text) {
      const { length, rules } = parsePasswordPolicy(text);
      if (length <= 100) expect([...generatePassword(length, rules)]).toHaveLength(length);
    },
    refusals: [HclError, Error],
  },
  template: { samples: TEMPLATES, size: 2 ** 16, use: parseTemplate, refusals: [TemplateError] },
  duration: {
    samples: ['90', '-1h30m', '1.5d', '+.5µs', '2562047h47m16.854775807s'],
    size: 2 ** 20,
    use(text) {
      const duration = parseDuration(text);
      expect(duration).not.toBeNaN();
      expect(formatDuration(duration)).toMatch(/^-?(\d+(\.\d+)?(h|m|s|ms|µs|ns))+$/);
    },
    refusals: [DurationError],
  },
  JSON: {
    samples: [
      '{"a": [1, -0, 1.10, 9007199254740993, 1e400], "__proto__": {"b": "\\\\\\"\\ud800"}, "c": null}',
      '[[[{"1": true}]], "1.0", ""]',
    ],
    size: 2 ** 20,
    use(text) {
      const written = stringifyJson(parseJson(text, 300, 1_000_000));
      expect(JSON.stringify(JSON.parse(written)) === JSON.stringify(JSON.parse(text))).toBe(true);
    },
    refusals: [JsonError],
  },
};

describe.each(Object.entries(PARSERS))('%s', { timeout: TIMEOUT }, (_name, parser) => {
  const accepts = (text: string) => {
    try {
      parser.use(text);
      return true;
    } catch (error) {
      if (!parser.refusals.includes((error as Error).constructor)) throw error;
      return false;
    }
  };

  test('damaged input is read, or refused with an error of its own', () => {
    expect(parser.samples.filter(accepts)).toEqual(parser.samples);
    const outcomes = new Set<boolean>();
    fc.assert(
      fc.property(damaged(parser.samples), (text) => void outcomes.add(accepts(text))),
      runs(3000),
    );
    expect(outcomes.size).toBe(2);
  });

  test('the largest input comes to an end', () => {
    fc.assert(
      fc.property(swollen(parser.samples, parser.size), ({ before, piece, copies, after }) => {
        const parse = () => accepts(before + piece.repeat(copies) + after);
        // The test's own timeout cannot stop a loop that never yields.
        runInNewContext('parse()', { parse }, { timeout: 60_000 });
      }),
      { ...runs(40), endOnFailure: true },
    );
  });
});

test('a template renders, or fails with an error of its own', { timeout: TIMEOUT }, async () => {
  const operand = fc.oneof(
    fc.constantFrom(
      ...'$d $d.list $d.map $d.none $d.unicode $d.big $d.nothing $d.absent'.split(' '),
    ),
    fc.constantFrom(...'0 1 -1 1.5 1e308 99999999 9223372036854775807 true nil'.split(' ')),
    anyText.map((text) => JSON.stringify(text)),
  );
  const call = fc
    .tuple(fc.constantFrom(...FUNCTIONS.keys()), fc.array(operand, { maxLength: 3 }))
    .map(([name, operands]) => [name, ...operands].join(' '));
  const pipeline = fc
    .array(call, { minLength: 1, maxLength: 2 })
    .map((calls) => withData(`{{${calls.join(' | ')}}}`));
  let rendered = 0;
  await fc.assert(
    fc.asyncProperty(fc.oneof(damaged(TEMPLATES), pipeline, pipeline), (source) =>
      render(source).then(
        () => void rendered++,
        (error) => {
          if (!(error instanceof TemplateError)) throw error;
        },
      ),
    ),
    runs(6000),
  );
  expect(rendered).toBeGreaterThan(100);
});
