import { inspect } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ExactNumber } from '../../../common/json.js';
import { concealedJson, hmacOf } from '../../../operator/engine/core/audit/conceal.js';
import { settingsOf } from '../../../operator/engine/core/audit/devices.js';
import { EntryFormat, openEntry } from '../../../operator/engine/core/audit/entry.js';

const KEY = Buffer.alloc(32, 7);
const hmac = (text: string) => hmacOf(KEY, text);
const copyOf = (value: unknown, plain?: string[]) => JSON.parse(concealedJson(value, hmac, plain));

class Role {
  constructor(readonly permissions: unknown) {}
}

/** A value, and what an entry must show of it. */
type Pair = [value: unknown, shown: unknown];

const name = fc.oneof(fc.string(), fc.constantFrom('__proto__', 'constructor', 'toJSON', 'chain'));
const { pair } = fc.letrec<{ pair: Pair }>((tie) => {
  const inner = tie('pair');
  const members = fc.uniqueArray(fc.tuple(name, inner), { selector: ([key]) => key, maxLength: 4 });
  const side = (all: [string, Pair][], at: 0 | 1) => all.map(([key, p]) => [key, p[at]] as const);
  const keyed = (make: (entries: (readonly [string, unknown])[]) => unknown) =>
    members.map((all): Pair => [make(side(all, 0)), Object.fromEntries(side(all, 1))]);
  const leaf = fc.oneof(
    fc.string({ unit: 'binary' }).map((text): Pair => [text, hmac(text)]),
    fc.oneof(fc.integer(), fc.boolean(), fc.constant(null)).map((value): Pair => [value, value]),
    fc.bigInt().map((value): Pair => [value, Number(value)]),
    fc.date().map((date): Pair => [date, date.toJSON()]),
    fc.uint8Array().map((bytes): Pair => {
      const buffer = Buffer.from(bytes);
      return [bytes.length % 2 ? bytes : buffer, hmac(buffer.toString('base64'))];
    }),
  );
  return {
    pair: fc.oneof(
      { maxDepth: 5 },
      leaf,
      fc
        .array(inner, { maxLength: 4 })
        .map((all): Pair => [all.map(([v]) => v), all.map(([, s]) => s)]),
      keyed(Object.fromEntries),
      keyed((entries) => new Map(entries)),
      keyed((entries) => Object.freeze(Object.fromEntries(entries))),
      keyed((entries) => Object.setPrototypeOf(Object.fromEntries(entries), null)),
      inner.map(([value, shown]): Pair => [new Role(value), { permissions: shown }]),
      inner.map(([value, shown]): Pair => [new Set([value]), [shown]]),
      inner.map(([value, shown]): Pair => [
        { one: value, other: value },
        { one: shown, other: shown },
      ]),
    ),
  };
});

const format = new EntryFormat(
  KEY.toString('base64'),
  settingsOf({ type: 'file', options: { file_path: 'discard' } }),
);

/** Gives the entry's data, and fails if making the entry changed the response. */
function audit(value: unknown): unknown {
  const body = { wrap_info: null, data: { value } } as any;
  const picture = () => inspect(body, { depth: null, maxArrayLength: null, showHidden: true });
  const before = picture();
  const request = { operation: 'read', namespace: '', path: 'a', data: {} } as const;
  const entry = openEntry('response', 0, format.response(request, {}, { body }), undefined);
  expect(picture()).toBe(before);
  expect(entry).not.toMatch(/[\n\r$`<]/);
  return JSON.parse(`${entry}}`).response.data?.value;
}

test('a response of any shape is shown with its strings hashed, and stays as it was', () => {
  fc.assert(
    fc.property(pair, ([value, shown]) => {
      expect(JSON.stringify(audit(value))).toBe(JSON.stringify(shown));
    }),
    { numRuns: 500 },
  );
});

test('no value at all makes auditing throw or change it', () => {
  const anything = fc.anything({
    withBigInt: true,
    withBoxedValues: true,
    withDate: true,
    withMap: true,
    withNullPrototype: true,
    withObjectString: true,
    withSet: true,
    withSparseArray: true,
    withTypedArray: true,
    withUnicodeString: true,
  });
  fc.assert(
    fc.property(anything, (value) => void audit(value)),
    { numRuns: 500 },
  );
});

test('what cannot be read is marked, and the rest is kept', () => {
  const loop: any = { name: 'a' };
  loop.self = loop;
  const broken = {
    get value() {
      throw new Error('secret');
    },
  };
  expect(copyOf({ loop, broken, count: 1 })).toEqual({
    loop: { name: hmac('a'), self: '[unreadable]' },
    broken: '[unreadable]',
    count: 1,
  });
  let deep: unknown = 'secret';
  for (let depth = 0; depth < 100_000; depth++) deep = [deep];
  expect(concealedJson(deep, hmac)).toMatch(/^\[+"\[unreadable]"]+$/);
});

test('hashes boxed strings and the result of toJSON, and keeps numbers as written', () => {
  expect(copyOf([new String('a'), new URL('https://u:p@db.test/')])).toEqual([
    hmac('a'),
    hmac('https://u:p@db.test/'),
  ]);
  expect(concealedJson([new ExactNumber('1.10'), 2n ** 64n], hmac)).toBe(
    '[1.10,18446744073709551616]',
  );
});

test('leaves a timestamp, but nothing that only contains or resembles one', () => {
  const time = '2030-01-01T00:00:00.123456789+01:00';
  const others = [`${time} secret`, `${time}\n`, '2030-01-01', '4111-11-11T11:11:99Z'];
  expect(copyOf([time, ...others])).toEqual([time, ...others.map(hmac)]);
});

test('a listed name spares its own strings, and not those of the objects under it', () => {
  expect(copyOf({ user: ['a', { pin: 'b' }], deep: { user: 'c' } }, ['user'])).toEqual({
    user: ['a', { pin: hmac('b') }],
    deep: { user: 'c' },
  });
});
