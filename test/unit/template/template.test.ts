import { describe, expect, test } from 'vitest';
import { parseJson } from '../../../common/json.js';
import { FUNCTIONS } from '../../../common/template/functions/index.js';
import { parseTemplate } from '../../../common/template/index.js';
import { TemplateError } from '../../../common/template/limits.js';
import { render, SAMPLE, withData } from '../../support/template.js';

const text = async (body: string, data = SAMPLE) => String(await render(withData(body), data));

test.each([
  ['a\n{{ if 1 }}\n', 'line 2: this block has no {{end}}'],
  ['\n\n{{ .Data.db-host }}', 'line 3: unexpected "-" after .db; read such a key with: index'],
  ['{{ "a" | b64dec }}', 'function b64dec is not defined; did you mean sprig_b64dec?'],
  ['{{ file "a" }}', 'function file is not defined'],
  ['{{ secret “a” }}', 'unexpected "“" (U+201C)'],
  ['{{ secret "a }}', 'a quote is not closed'],
  ['{{ $x }}', 'variable $x is not defined'],
])('%j is refused before it runs', (source, message) => {
  expect(() => parseTemplate(source)).toThrow(message);
});

describe('a missing key', () => {
  test.each([
    '{{ .absent }}',
    '{{ .absent.deeper }}',
    '{{ index . "absent" }}',
    '{{ printf "%s" .absent }}',
    '{{ .absent | toJSON }}',
    '{{ .absent | base64Encode }}',
    '{{ sprig_list .absent }}',
    '{{ range .absent }}{{ end }}',
    '{{ $x := .absent }}{{ $x }}',
    '{{ or .empty .absent }}',
    '{{ block "t" .absent }}{{ . }}{{ end }}',
  ])('fails %s by name', async (body) => {
    await expect(text(`\n${body}`)).rejects.toThrow(/^line 2: at <.+>: key "absent" is missing$/);
  });

  test.each([
    '{{ if .absent }}a{{ else }}b{{ end }}',
    '{{ with .absent.deeper }}a{{ else }}b{{ end }}',
    '{{ or .absent "b" }}',
    '{{ .absent | sprig_default "b" }}',
  ])('may be tested in %s, unless the template is strict', async (body) => {
    expect(await text(body)).toBe('b');
    await expect(render(withData(body), SAMPLE, { strict: true })).rejects.toThrow('"absent"');
  });

  test('is not found on the prototype of anything', async () => {
    await expect(text('{{ .constructor }}')).rejects.toThrow('key "constructor" is missing');
    expect(await text('{{ .__proto__ }}', parseJson('{"__proto__": "own"}') as any)).toBe('own');
  });
});

test('no function puts a value in an error, whatever it is given', async () => {
  const host = {
    secret: async (path: string, label: string) => {
      if (path === 'x') return { s: 'hunter2{', n: 31337, l: ['hunter2'], m: { hunter2: 31337 } };
      throw new TemplateError(label);
    },
  };
  const operands = ['.s', '.n', '.l', '.m', '1'];
  const pairs = operands.flatMap((a) => operands.map((b) => `${a} ${b}`));
  const calls = [...operands, ...pairs, ...pairs.map((pair) => `${pair} .s`)];
  let failures = 0;
  for (const name of [...FUNCTIONS.keys(), 'scratch.Get', 'scratch.MapSet', '.s', '.m.absent']) {
    for (const args of calls) {
      await render(withData(`{{ ${name} ${args} }}`), SAMPLE, { host }).catch((error) => {
        failures++;
        expect(error).toBeInstanceOf(TemplateError);
        expect(error.message).not.toMatch(/hunter2|31337/);
      });
    }
  }
  expect(failures).toBeGreaterThan(1000);
});

test('binary data and long numbers pass through unchanged', async () => {
  const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  const data = { store: bytes.toString('base64') };
  expect(await render(withData('{{ base64Decode .store }}'), data)).toEqual(bytes);
  expect(await text('{{ .big }} {{ toJSON .big }} {{ toYAML .big }}')).toBe(
    '9007199254740993 9007199254740993 9007199254740993',
  );
  await expect(text('{{ base64Decode "not base64!!" }}')).rejects.toThrow('is not base64');
});

test('a long render lets other work run', async () => {
  let ran = false;
  setImmediate(() => (ran = true));
  const host = { env: () => String(ran) };
  const source = '{{ env "" }}{{ range 9000 }} {{- 1 | not | not | and "" }}{{ end }} {{ env "" }}';
  expect(String(await render(source, SAMPLE, { host }))).toBe('false true');
});

const LARGE = '{{ $s := printf "%1000000s" "" }}';
test.each([
  ['at most 64 KiB', 'x'.repeat(65_537)],
  ['nested deeper than 100', `{{ ${'('.repeat(5000)} }}`],
  ['nested deeper than 100', '{{ if 1 }}'.repeat(5000)],
  ['nested deeper than 100', '{{ define "a" }}{{ template "a" }}{{ end }}{{ template "a" }}'],
  ['nested deeper', '{{ define "a" }}{{ executeTemplate "a" }}{{ end }}{{ template "a" }}'],
  [
    'nested deeper',
    '{{ scratch.MapSet "m" "a" 1 }}{{ $m := scratch.Get "m" }}{{ scratch.MapSet "m" "a" $m }}{{ $m }}',
  ],
  ['more than 200000 steps', '{{ range 9223372036854775807 }}{{ end }}'],
  ['larger than 4 MiB', `${LARGE}{{ range 5 }}{{ $s }}{{ end }}`],
  ['larger than 4 MiB', '{{ $s := "x" }}{{ range 99 }}{{ $s = print $s $s }}{{ end }}'],
  [
    'larger than 4 MiB',
    '{{ $l := 1 }}{{ range 60 }}{{ $l = sprig_list $l $l }}{{ end }}{{ toJSON $l }}',
  ],
  ['larger than 4 MiB', `${LARGE}{{ replaceAll " " $s $s }}`],
  ['larger than 4 MiB', '{{ printf "%9999999999d" 1 }}'],
  ['larger than 4 MiB', '{{ indent 9999999999 "a" }}'],
  ['more than 64 MiB', `${LARGE}{{ range 999 }}{{ $_ := sha256Hex $s }}{{ end }}`],
])('a template that costs too much is stopped: %s (%#)', async (message, source) => {
  await expect(render(source)).rejects.toThrow(message);
});
