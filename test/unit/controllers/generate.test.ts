import { expect, test } from 'vitest';
import { generateValue } from '../../../operator/controllers/kv-secret/generate.js';

const many = (how) => Array.from({ length: 500 }, () => generateValue(how));

test('by default a value is letters and digits, and never repeats', () => {
  const values = many({ length: 32 });
  expect(values.filter((value) => !/^[a-z\d]{32}$/i.test(value))).toEqual([]);
  expect(new Set(values).size).toBe(500);
  expect(new Set(values.join('')).size).toBe(62);
});

test('every rule is met, counting whole characters, at no fixed place', () => {
  const rules = [
    { charset: 'a', minChars: 3 },
    { charset: '🔑', minChars: 1 },
  ];
  expect(new Set(many({ length: 4, rules }))).toEqual(
    new Set(['🔑aaa', 'a🔑aa', 'aa🔑a', 'aaa🔑']),
  );
});
