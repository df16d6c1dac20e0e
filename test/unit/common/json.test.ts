import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  ExactNumber,
  INPUT_LIMITS,
  JsonError,
  leastJsonLength,
  MAX_JSON_DEPTH,
  measureJson,
  member,
  parseJson,
  stringifyJson,
} from '../../../common/json.js';

const SEEDED = { seed: 1, numRuns: 2000 };

const number = fc.stringMatching(/^-?(0|[1-9]\d{0,25})(\.\d{1,25})?([eE][+-]?\d{1,3})?$/);
const string = fc
  .oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...'"\\[]{}-1.0e,$&', '\ud800') }),
    fc.constantFrom('__proto__', 'constructor', 'toJSON', 'text', '9007199254740993'),
  )
  .map((text) => JSON.stringify(text));

/** Compact JSON. No key is an index, because JavaScript moves those to the front. */
const { document } = fc.letrec<{ document: string }>((tie) => ({
  document: fc.oneof(
    { depthSize: 'small' },
    number,
    string,
    fc.constantFrom('null', 'true', 'false'),
    fc.array(tie('document'), { maxLength: 5 }).map((items) => `[${items.join(',')}]`),
    fc
      .uniqueArray(
        fc.tuple(
          string.filter((key) => !/^"\d+"$/.test(key)),
          tie('document'),
        ),
        {
          maxLength: 5,
          selector: ([key]) => key,
        },
      )
      .map((members) => `{${members.map((pair) => pair.join(':')).join(',')}}`),
  ),
}));

function attempt(parse: (text: string) => unknown, text: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    return error;
  }
}

test('the least length counts every name and text, and is never above the real one', () => {
  expect(leastJsonLength({ ab: ['cde', new ExactNumber('1.10')], gone: undefined })).toBe(9);
  fc.assert(
    fc.property(document, (text) => leastJsonLength(parseJson(text)) <= text.length),
    SEEDED,
  );
});

test('gives any document back as it was written', () => {
  fc.assert(
    fc.property(document, (text) => {
      expect(stringifyJson(parseJson(text))).toBe(text);
      expect(stringifyJson(parseJson(stringifyJson(parseJson(text), 2)))).toBe(text);
    }),
    SEEDED,
  );
});

test('accepts and refuses what JSON.parse does, when a document is damaged', () => {
  const noise = fc.string({ unit: fc.constantFrom(...'"\\[]{}-+01.e,: '), maxLength: 2 });
  fc.assert(
    fc.property(document, fc.nat(), fc.nat(2), noise, (whole, at, cut, inserted) => {
      const start = at % whole.length;
      const text = whole.slice(0, start) + inserted + whole.slice(start + cut);
      const [ours, native] = [attempt(parseJson, text), attempt(JSON.parse, text)];
      if (native instanceof Error) expect(ours).toBeInstanceOf(JsonError);
      else expect(JSON.stringify(JSON.parse(stringifyJson(ours)))).toBe(JSON.stringify(native));
    }),
    SEEDED,
  );
});

test('keeps a number exact only where a double would change it', () => {
  const exact = ['9007199254740993', '1.10', '1e400', '-0', '1E2'];
  expect(parseJson(`[${exact}]`)).toEqual(exact.map((text) => new ExactNumber(text)));
  expect(parseJson('[9007199254740991,-1.5,0]')).toEqual([9007199254740991, -1.5, 0]);
});

test.each(['1', '1.0'])('reads __proto__ as a plain member, beside the number %s', (number) => {
  const value: any = parseJson(`{"__proto__":{"admin":${number}}}`);
  expect(Object.keys(value)).toEqual(['__proto__']);
  expect(value.admin).toBeUndefined();
  expect(member(value, 'constructor')).toBeUndefined();
});

test('measures values, keys and the widest object, and not what is in strings', () => {
  const text = '{"a":{"b":1,"c":"x:y,{","d":[{"e":1}]},"f":2}';
  expect(measureJson(text, INPUT_LIMITS)).toMatchObject({ values: 7, keys: 6, widest: 3 });
  expect(() => measureJson(text, { ...INPUT_LIMITS, keys: 5 })).toThrow('more than 5 keys');
});

test('limits nesting, and does not count brackets in strings', () => {
  const nested = (depth: number): string => `${'['.repeat(depth)}"[[["${']'.repeat(depth)}`;
  expect(stringifyJson(parseJson(nested(MAX_JSON_DEPTH)))).toBe(nested(MAX_JSON_DEPTH));
  expect(() => parseJson(nested(MAX_JSON_DEPTH + 1))).toThrow(/nested deeper than 300/);
  expect(() => parseJson('['.repeat(1_000_000))).toThrow(JsonError);
});

test.each(['{"password":hunter2}', 'hunter2', '{"hunter2"}', '"hunter2', '["hunter2",]'])(
  'does not quote %s in its error',
  (text) => {
    expect(() => parseJson(text)).toThrow(/^invalid JSON( at position \d+)?$/);
  },
);
