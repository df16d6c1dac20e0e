import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { DAY, DurationError, formatDuration, parseDuration } from '../../../common/duration.js';

const SEEDED = { seed: 1, numRuns: 2000 };
const UNITS = { ns: 1, us: 1e3, µs: 1e3, ms: 1e6, s: 1e9, m: 6e10, h: 36e11, d: 864e11 };

const term = fc.tuple(fc.nat(10_000), fc.constantFrom(...Object.entries(UNITS)));

describe('parseDuration', () => {
  test.each([
    ['100', 100_000],
    ['60h', 216_000_000],
    ['1.5h', 5_400_000],
    ['50d', 50 * DAY],
    ['100ms', 100],
    ['50ns', 0.00005],
    ['-1h30m', -5_400_000],
    ['+.5', 500],
    ['-0', 0],
  ])('reads %s', (text, milliseconds) => {
    expect(parseDuration(text)).toBe(milliseconds);
  });

  test.each(['', '-', 'h', '.', '1w', '1H', '1 h', '1h30', '1h-5m', '1e3', '0x10', '1.2.3s', '١s'])(
    'refuses "%s"',
    (text) => {
      expect(() => parseDuration(text)).toThrow(/expected a duration such as/);
    },
  );

  test('stops where a Go client could no longer read the value', () => {
    expect(parseDuration('2562047h47m16s')).toBe(9_223_372_036_000);
    expect(() => parseDuration('2562047h47m17s')).toThrow(/at most 292 years/);
  });

  test('adds its terms, in any order, under one sign', () => {
    fc.assert(
      fc.property(fc.array(term, { minLength: 1, maxLength: 6 }), (terms) => {
        const text = terms.map(([count, [unit]]) => count + unit).join('');
        const sum = terms.reduce((total, [n, [, size]]) => total + BigInt(n) * BigInt(size), 0n);
        expect(parseDuration(text)).toBeCloseTo(Number(sum) / 1e6, 2);
        expect(parseDuration(`-${text}`) + parseDuration(text)).toBe(0);
      }),
      SEEDED,
    );
  });

  test('reads whole milliseconds exactly, however many', () => {
    fc.assert(
      fc.property(fc.bigInt(0n, 9_223_372_036_000n), (count) => {
        expect(parseDuration(`${count}ms`)).toBe(Number(count));
      }),
      SEEDED,
    );
  });

  test('gives a finite number or a DurationError for any text', () => {
    const likely = fc.string({ unit: fc.constantFrom(...'0123456789.+-nuµmshd e') });
    fc.assert(
      fc.property(fc.oneof(likely, fc.string({ unit: 'binary' })), (text) => {
        let outcome: unknown;
        try {
          outcome = parseDuration(text);
        } catch (error) {
          outcome = error;
        }
        expect(Number.isFinite(outcome) || outcome instanceof DurationError).toBe(true);
      }),
      SEEDED,
    );
  });
});

describe('formatDuration', () => {
  test.each([
    ['0s', '0s'],
    ['50ns', '50ns'],
    ['1500ns', '1.5µs'],
    ['100ms', '100ms'],
    ['10s', '10s'],
    ['90', '1m30s'],
    ['1h', '1h0m0s'],
    ['32d', '768h0m0s'],
    ['-1h0.25s', '-1h0m0.25s'],
  ])('writes %s as %s', (text, written) => {
    expect(formatDuration(parseDuration(text))).toBe(written);
  });

  test('writes what parseDuration reads back', () => {
    const milliseconds = fc.bigInt(-9_000_000_000_000n, 9_000_000_000_000n).map(Number);
    const nanoseconds = fc.bigInt(0n, 10n ** 14n).map((count) => Number(count) / 1e6);
    fc.assert(
      fc.property(fc.oneof(milliseconds, nanoseconds), (duration) => {
        expect(parseDuration(formatDuration(duration))).toBe(duration);
      }),
      SEEDED,
    );
  });
});
